# The comment in each command lets `--list-changes code` see an edit of the code that it runs.


rule aggregate:
    """Add the shards up into Parquet and HDF5."""
    input:
        lambda wildcards: study.tasks_after_checkpoints(checkpoints),
        study.trigger("tables"),
    output:
        study.stamp("tables"),
    log:
        study.log("aggregate"),
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=study.minutes("aggregate"),
    params:
        job=study.command,
    shell:
        "{params.job} aggregate 2>&1 | tee {log:q} # code " + study.code_digest()


rule report:
    """Make the page, the figures and the tables that a person reads."""
    input:
        study.stamp("tables"),
        study.trigger("report"),
    output:
        study.stamp("report"),
    log:
        study.log("report"),
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=study.minutes("report"),
    params:
        job=study.command,
    shell:
        "{params.job} report 2>&1 | tee {log:q} # code " + study.plan.code["report"]


checkpoint published:
    """Let a user's rule wait for the tables, and only then ask whether their numbers moved."""
    localrule: True
    input:
        study.stamp("tables"),
    output:
        touch(study.stamp("published")),
