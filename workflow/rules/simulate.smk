JOB = "{params.job:q} {output:q} 2>&1 | tee {log:q}"


rule inputs:
    """Draw or load some blocks of channels and starts."""
    output:
        study.stamp("{batch,inputs-[0-9a-f-]+}"),
    log:
        study.log("{batch}"),
    resources:
        mem_mb=study.batch_mb,
        runtime=study.batch_minutes,
    params:
        job=study.job,
    shell:
        JOB


rule shard:
    """Make some shards: beamform, equalize, measure and detect. Each is kept as it is finished."""
    input:
        study.inputs_of_shard,
    output:
        study.stamp("{batch,shard-[0-9a-f-]+}"),
    log:
        study.log("{batch}"),
    resources:
        mem_mb=study.batch_mb,
        runtime=study.batch_minutes,
    params:
        job=study.job,
    shell:
        JOB


checkpoint review:
    """Decide which points have reached their `min_errors` and `precision`."""
    input:
        study.to_make,
    output:
        study.review_file,
    log:
        study.log("review-{round}"),
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=study.reading_minutes,
    params:
        job=study.job,
    shell:
        JOB
