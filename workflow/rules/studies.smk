# Only a user's own study needs these rules. docs/studies.md describes what they make.

if REQUEST.variants.are_several:

    rule best_errors:
        """Run each realization at its variant's h*, so that the variants can be paired there."""
        input:
            PLAN.experiment_batches,
            "results/{study}/parts/{experiment}/optimal_bandwidth.csv",
        output:
            "results/{study}/parts/{experiment}/best_errors.csv",
        log:
            "results/{study}/logs/best_errors_{experiment}.log",
        priority: RESULT_PRIORITY
        conda:
            ENVIRONMENT
        resources:
            **needs(PLAN.best_errors_seconds, megabytes=SIMULATION_MEGABYTES),
        params:
            task=TASK,
            identity=PLAN.identity("best_errors"),
        message:
            "{wildcards.experiment}: running at h*"
        shell:
            "{params.task:q} best_errors {wildcards.study:q} {wildcards.experiment:q} --output {output:q} --log {log:q}"

    rule compare_variants:
        """Set the study's variants side by side, with their paired differences from the first."""
        input:
            PLAN.variant_results,
        output:
            "results/{study}/data/variants.csv",
            "results/{study}/figures/variants.pdf",
            report(
                "results/{study}/figures/variants.png",
                caption="../report/variants.rst",
                category="Figures",
                labels={"Figure": "variants"},
            ),
        log:
            "results/{study}/logs/variants.log",
        wildcard_constraints:
            study=any_of([STUDY.name]),
        priority: RESULT_PRIORITY
        conda:
            ENVIRONMENT
        resources:
            **needs(4, megabytes=2000),
        params:
            task=TASK,
            identity=PLAN.identity("compare_variants"),
        message:
            "comparing the variants"
        shell:
            "{params.task:q} compare_variants {wildcards.study:q} --output {output:q} --log {log:q}"


rule differences:
    """Take the paired differences from the study's baseline, and draw them."""
    input:
        PLAN.paired_batches,
    output:
        "results/{study}/data/{table}_differences.csv",
        "results/{study}/figures/{table}_differences.pdf",
        report(
            "results/{study}/figures/{table}_differences.png",
            caption="../report/differences.rst",
            category="Figures",
            labels={"Figure": "{table}, differences"},
        ),
    log:
        "results/{study}/logs/{table}_differences.log",
    wildcard_constraints:
        table=TABLES,
    conda:
        ENVIRONMENT
    resources:
        **needs(3, megabytes=1000),
    params:
        task=TASK,
        identity=PLAN.identity("differences"),
    message:
        "comparing {wildcards.table} with the baseline"
    shell:
        "{params.task:q} differences {wildcards.study:q} {wildcards.table:q} --output {output:q} --log {log:q}"


rule own_optimum:
    """Find h* of an experiment that names a measure in MINIMIZE, and draw its two figures."""
    input:
        PLAN.table_batches,
        "results/{study}/data/{table}.csv",
    output:
        "results/{study}/data/{table}_optimal_bandwidth.csv",
        "results/{study}/figures/{table}_error.pdf",
        report(
            "results/{study}/figures/{table}_error.png",
            caption="../report/own_optimum.rst",
            category="Figures",
            labels={"Figure": "{table}, error"},
        ),
        "results/{study}/figures/{table}_optimal_bandwidth.pdf",
        report(
            "results/{study}/figures/{table}_optimal_bandwidth.png",
            caption="../report/own_optimum.rst",
            category="Figures",
            labels={"Figure": "{table}, best bandwidth"},
        ),
    log:
        "results/{study}/logs/{table}_optimal_bandwidth.log",
    wildcard_constraints:
        table=TABLES,
    conda:
        ENVIRONMENT
    resources:
        **needs(8, megabytes=1000),
    params:
        task=TASK,
        identity=PLAN.identity("own_optimum"),
    message:
        "{wildcards.table}: finding h*"
    shell:
        "{params.task:q} own_optimum {wildcards.study:q} {wildcards.table:q} --output {output:q} --log {log:q}"
