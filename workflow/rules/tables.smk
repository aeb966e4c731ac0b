# These rules turn a study's batches into its tables.


rule aggregate:
    """Take the mean and its standard error over the realizations (Eq. 18)."""
    input:
        PLAN.table_batches,
    output:
        "results/{study}/data/{table}.csv",
    log:
        "results/{study}/logs/{table}.log",
    wildcard_constraints:
        table=TABLES,
    conda:
        ENVIRONMENT
    resources:
        **needs(1, megabytes=1000),
    params:
        task=TASK,
        identity=PLAN.identity("aggregate"),
    message:
        "averaging into {output}"
    shell:
        "{params.task:q} aggregate {wildcards.study:q} {wildcards.table:q} --output {output:q} --log {log:q}"


rule refine:
    """Find h* and its interval (Eq. 19), and write the rows that one experiment's figures need."""
    input:
        PLAN.experiment_batches,
    output:
        "results/{study}/parts/{experiment}/optimal_bandwidth.csv",
        "results/{study}/parts/{experiment}/rmse.csv",
    log:
        "results/{study}/logs/refine_{experiment}.log",
    priority: RESULT_PRIORITY
    conda:
        ENVIRONMENT
    resources:
        **needs(PLAN.refining_seconds, megabytes=1000),
    params:
        task=TASK,
        identity=PLAN.identity("refine"),
    message:
        "{wildcards.experiment}: finding h*"
    shell:
        "{params.task:q} refine {wildcards.study:q} {wildcards.experiment:q} --output {output:q} --log {log:q}"


rule optimal_bandwidth:
    """Join the experiments' rows into the table of h*."""
    input:
        PLAN.optimum_parts,
    output:
        report(
            "results/{study}/data/optimal_bandwidth.csv",
            caption="../report/optimal_bandwidth.rst",
            category="Tables",
        ),
    log:
        "results/{study}/logs/optimal_bandwidth.log",
    priority: RESULT_PRIORITY
    conda:
        ENVIRONMENT
    resources:
        **needs(1),
    params:
        task=TASK,
        identity=PLAN.identity("optimal_bandwidth"),
    shell:
        "{params.task:q} optimal_bandwidth {wildcards.study:q} --output {output:q} --log {log:q}"


rule profiles:
    """Run the median realization of each experiment at its h*, for Figure 1."""
    input:
        PLAN.table_batches,
        "results/{study}/data/optimal_bandwidth.csv",
    output:
        "results/{study}/data/profiles.csv",
    log:
        "results/{study}/logs/profiles.log",
    priority: RESULT_PRIORITY
    conda:
        ENVIRONMENT
    resources:
        **needs(2, megabytes=1000),
    params:
        task=TASK,
        identity=PLAN.identity("profiles"),
    shell:
        "{params.task:q} profiles {wildcards.study:q} --output {output:q} --log {log:q}"


rule record:
    """Record what was run, with which code, and on which machine."""
    input:
        within(STUDY, REQUEST.tables()),
    output:
        "results/{study}/run.json",
    log:
        "results/{study}/logs/record.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(1),
    params:
        task=TASK,
        identity=PLAN.identity("record"),
    shell:
        "{params.task:q} record {wildcards.study:q} --output {output:q} --log {log:q}"
