rule aggregate:
    """Add the shards up into Parquet and HDF5."""
    input:
        lambda wildcards: study.inputs_of_aggregate(checkpoints.review),
    output:
        study.tables_stamp,
    log:
        study.log("aggregate"),
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=study.reading_minutes,
    params:
        job=study.job,
    shell:
        JOB


rule report:
    """Make the page, the figures and the tables that a person reads."""
    input:
        study.inputs_of_report,
    output:
        study.report_stamp,
    log:
        study.log("report"),
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=study.reading_minutes,
    params:
        job=study.job,
    shell:
        JOB


checkpoint published:
    """Let a user's rule wait for the tables, and only then ask whether their numbers moved."""
    localrule: True
    input:
        study.tables_stamp,
    output:
        touch(study.stamp("published-{run}")),
