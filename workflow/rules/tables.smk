rule aggregate:
    """Mean and standard error over the realizations (Eq. 18)."""
    input:
        lambda wildcards: batches_of(study_of(wildcards), wildcards.table),
    output:
        "results/{study}/data/{table}.csv",
    log:
        "results/{study}/logs/{table}.log",
    wildcard_constraints:
        table="|".join(sorted(TABLES)),
    conda:
        ENVIRONMENT
    resources:
        **needs(1, megabytes=1000),
    params:
        **task("aggregate"),
    message:
        "averaging into {output}"
    shell:
        "{params.command:q} {log:q}"


rule refine:
    """h* with its interval (Eq. 19), from further bandwidths around the lowest."""
    input:
        experiment_batches,
    output:
        "results/{study}/optimum/{experiment}.csv",
    log:
        "results/{study}/logs/refine_{experiment}.log",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **needs(refining_seconds, megabytes=1000),
    params:
        **task("refine"),
    message:
        "{wildcards.experiment}: finding h*"
    shell:
        "{params.command:q} {log:q}"


rule optimal_bandwidth:
    """The table of h* for all experiments."""
    input:
        lambda wildcards: tasks.optimum_parts(study_of(wildcards)),
    output:
        report(
            "results/{study}/data/optimal_bandwidth.csv",
            caption="../report/optimal_bandwidth.rst",
            category="Tables",
        ),
    log:
        "results/{study}/logs/optimal_bandwidth.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(1),
    params:
        **task("optimal_bandwidth"),
    shell:
        "{params.command:q} {log:q}"


rule profiles:
    """One realization of each experiment at its h*, for Figure 1."""
    input:
        "results/{study}/data/optimal_bandwidth.csv",
    output:
        "results/{study}/data/profiles.csv",
    log:
        "results/{study}/logs/profiles.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(2, megabytes=1000),
    params:
        **task("profiles"),
    shell:
        "{params.command:q} {log:q}"


rule record:
    """What was run, with which code, and where."""
    input:
        within(STUDY, table_files(STUDY)),
    output:
        "results/{study}/run.json",
    log:
        "results/{study}/logs/record.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(1),
    params:
        **task("record"),
    shell:
        "{params.command:q} {log:q}"
