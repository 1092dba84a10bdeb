# A stamp is named by the whole plan, so fixed names never pass for another study's results.


rule aggregate:
    """Add the shards up into Parquet and HDF5."""
    input:
        lambda wildcards: study.after_reviews(checkpoints.review),
    output:
        study.published,
        stamp=study.tables_stamp,
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=study.reading_minutes,
    shell:
        "{study.job:q} {output.stamp:q}"


rule report:
    """Make the page, the figures and the tables that a person reads."""
    input:
        study.tables_stamp,
        study.published,
    output:
        study.report,
        stamp=study.report_stamp,
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=study.reading_minutes,
    shell:
        "{study.job:q} {output.stamp:q}"
