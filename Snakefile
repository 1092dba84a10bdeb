"""Run a study: `snakemake --cores N [--configfile study.yaml]`."""

from pathlib import Path

from fairstream.run import Run

study = Run(workflow, default_study=Path(workflow.basedir, "config", "paper.yaml"))


rule all:
    input:
        study.report_stamp,
        study.report,
        # Named here too, so that they do not wait for the reviews of `min_errors`.
        study.to_make,


include: "workflow/rules/simulate.smk"
include: "workflow/rules/publish.smk"


onstart:
    study.begin()
