# The comment in each command lets `--list-changes code` see an edit of the code that it runs.


rule aggregate:
    """Add the shards up, and write the parts of the kept trials side by side."""
    input:
        lambda wildcards: study.tasks_after_checkpoints(checkpoints),
        study.trigger("tables"),
    output:
        study.stamp("tables"),
    log:
        study.log("aggregate"),
    threads: study.threads("aggregate")
    resources:
        mem_mb=lambda wildcards, threads, attempt: (1500 + 500 * threads) * attempt,
        runtime=study.minutes("aggregate"),
    params:
        job=study.command,
    shell:
        "{params.job} aggregate {threads} 2>&1 | tee {log:q} # code " + study.code_digest()


rule hdf5:
    """Copy the tables into results.h5."""
    input:
        study.stamp("tables"),
        study.trigger("hdf5"),
    output:
        study.stamp("hdf5"),
    log:
        study.log("hdf5"),
    threads: study.threads("hdf5")
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=study.minutes("hdf5"),
    params:
        job=study.command,
    shell:
        "{params.job} hdf5 2>&1 | tee {log:q} # code " + study.plan.code["tables"]


rule report:
    """Make the page, the figures and the tables that a person reads."""
    input:
        study.stamp("tables"),
        study.trigger("report"),
    output:
        study.stamp("report"),
    log:
        study.log("report"),
    threads: study.threads("report")
    resources:
        mem_mb=lambda wildcards, threads, attempt: (1500 + 500 * threads) * attempt,
        runtime=study.minutes("report"),
    params:
        job=study.command,
    shell:
        "{params.job} report {threads} 2>&1 | tee {log:q} # code " + study.plan.code["report"]


checkpoint published:
    """Let a user's rule wait for the tables, and only then ask whether their numbers moved."""
    localrule: True
    input:
        study.stamp("tables"),
    output:
        touch(study.stamp("published")),
