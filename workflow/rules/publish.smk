rule aggregate:
    """Add the shards up into Parquet and HDF5."""
    input:
        lambda wildcards: study.inputs_of_aggregate(checkpoints.review),
    output:
        study.tables_stamp,
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=study.reading_minutes,
    shell:
        "{study.job:q} {output:q}"


rule report:
    """Make the page, the figures and the tables that a person reads."""
    input:
        study.inputs_of_report,
    output:
        study.report_stamp,
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=study.reading_minutes,
    shell:
        "{study.job:q} {output:q}"
