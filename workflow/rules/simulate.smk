# A task is some files of similar cost. Its name says what they hold, and its output is a stamp.


rule inputs:
    """Draw or load some blocks of channels and starts."""
    output:
        study.stamp("inputs/{task}"),
    log:
        study.log("inputs/{task}"),
    resources:
        mem_mb=study.megabytes("inputs"),
        runtime=study.minutes("inputs"),
    params:
        job=study.command,
    shell:
        "{params.job} inputs {wildcards.task} 2>&1 | tee {log:q}"


rule shard:
    """Make some shards: beamform, equalize, measure and detect. Each is kept as it is finished."""
    input:
        study.inputs_of_shard,
    output:
        study.stamp("shard/{task}"),
    log:
        study.log("shard/{task}"),
    resources:
        mem_mb=study.megabytes("shard"),
        runtime=study.minutes("shard"),
    params:
        job=study.command,
    shell:
        "{params.job} shard {wildcards.task} 2>&1 | tee {log:q}"


checkpoint recorded:
    """Plan again if the user's code has read more than the plan had listed."""
    localrule: True
    input:
        study.tasks,
        study.trigger("tables"),
    output:
        touch(study.recorded_file),


checkpoint review:
    """Decide which points have reached their `min_errors` and `precision`."""
    input:
        study.tasks,
        study.trigger("tables"),
    output:
        study.review_file,
    log:
        study.log("review-{digest}-{round}"),
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=study.minutes("review"),
    params:
        job=study.command,
    shell:
        "{params.job} review {wildcards.round} 2>&1 | tee {log:q}"
