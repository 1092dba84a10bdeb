"""Run a study: `snakemake --cores N [--configfile study.yaml]`."""

from pathlib import Path

from fairstream.workflow import Run

study = Run(workflow, default_study=Path(workflow.basedir, "config", "paper.yaml"))


# Snakemake deletes a job's outputs before it starts, unless the rule has no command. So these two
# rules name the published files, and the jobs that replace those give only a stamp.
rule tables:
    """Stop before the report."""
    input:
        study.tables_stamp,
    output:
        study.published,


rule all:
    default_target: True
    input:
        study.published,
        study.report_stamp,
    output:
        study.report,


include: "workflow/rules/simulate.smk"
include: "workflow/rules/publish.smk"


onstart:
    study.begin()
