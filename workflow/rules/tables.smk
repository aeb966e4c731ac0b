rule aggregate:
    """Mean and standard error over the realizations (Eq. 18)."""
    input:
        batches=lambda wildcards: batches_of(wildcards, wildcards.table),
        code=sources.article("tables.py", "batches.py", "files.py"),
    output:
        "results/{study}/data/{table}.csv",
    log:
        "results/{study}/logs/{table}.log",
    wildcard_constraints:
        table="|".join(sorted(set(map(experiments.table_of, experiments.MODULES)))),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000),
        runtime=minutes(5),
    params:
        study=study_settings,
    message:
        "{wildcards.study}: averaging the batches into {wildcards.table}.csv"
    script:
        "../scripts/aggregate.py"


rule optimal_bandwidth:
    """h* with its interval (Eq. 19)."""
    input:
        batches=lambda wildcards: batches_of(wildcards, "rmse"),
        code=sources.article("optimum.py", "tables.py", "batches.py", "files.py"),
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
        mem_mb=memory(1000),
        runtime=minutes(15),
    params:
        study=study_settings,
    message:
        "{wildcards.study}: finding h*"
    script:
        "../scripts/optimal_bandwidth.py"


rule profiles:
    """One realization of each experiment at its h*, for Figure 1."""
    input:
        optimum="results/{study}/data/optimal_bandwidth.csv",
        code=sources.article("profiles.py"),
    output:
        "results/{study}/data/profiles.csv",
    log:
        "results/{study}/logs/profiles.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000),
        runtime=minutes(5),
    params:
        study=study_settings,
    script:
        "../scripts/profiles.py"


rule record:
    """What was run, with which code, and where."""
    input:
        lambda wildcards: within(STUDY, table_files(STUDY)),
    output:
        "results/{study}/run.json",
    log:
        "results/{study}/logs/record.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(600),
        runtime=minutes(5),
    params:
        study=study_settings,
        project=str(PROJECT),
        leftovers=leftovers,
    script:
        "../scripts/record.py"
