"""Run a study: `snakemake --cores N [--configfile study.yaml]`."""

from pathlib import Path

from fairstream.workflow import Run

study = Run(workflow, default_study=Path(workflow.basedir, "config", "paper.yaml"))


rule tables:
    """Stop before the report."""
    input:
        # Snakemake remakes a lost file only if a target names it.
        study.tables_stamp,
        study.published,
        study.to_make,


rule all:
    default_target: True
    input:
        study.tables_stamp,
        study.published,
        study.to_make,
        study.report_stamp,
        study.report,


include: "workflow/rules/simulate.smk"
include: "workflow/rules/publish.smk"


onstart:
    study.begin()
