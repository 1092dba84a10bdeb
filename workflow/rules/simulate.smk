rule inputs:
    """Draw or load a block of channels and starts."""
    output:
        "inputs/{name}",
    group:
        lambda wildcards: study.group_of(f"inputs/{wildcards.name}")
    resources:
        mem_mb=study.inputs_mb,
        runtime=10,
    shell:
        "{study.job:q} {output:q}"


rule shard:
    """Beamform, equalize, measure and detect one cell over a range of trials."""
    input:
        study.inputs_of_shard,
    output:
        "shards/{name}",
    group:
        lambda wildcards: study.group_of(f"shards/{wildcards.name}")
    resources:
        mem_mb=study.shard_mb,
        runtime=study.shard_minutes,
    shell:
        "{study.job:q} {output:q}"


checkpoint review:
    """Decide which points have reached `min_errors`."""
    input:
        study.to_make,
    output:
        study.review_file,
    resources:
        mem_mb=1000,
        runtime=study.reading_minutes,
    shell:
        "{study.job:q} {output:q}"
