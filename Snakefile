"""Run a study: `snakemake --cores N [--configfile study.yaml] [--config seed=2]`."""

from fairstream.workflow.run import Run

study = Run(workflow, is_included=workflow.snakefile != workflow.main_snakefile)


# Snakemake deletes a job's outputs before it starts, unless the rule has no command. So these two
# rules name the published files, and the jobs that replace those give only a stamp.
rule tables:
    """Stop before the report."""
    input:
        study.tables_to_await,
    output:
        study.published,


rule all:
    name:
        "fairstream" if study.is_included else "all"
    default_target: not study.is_included
    input:
        study.if_pending(*study.published, study.report_stamp),
    output:
        study.if_pending(study.report),


include: "workflow/rules/simulate.smk"
include: "workflow/rules/publish.smk"


onstart:
    study.begin()
