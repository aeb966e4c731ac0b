# These rules draw a study's tables.


rule plot:
    """Draw one of the article's figures."""
    input:
        PLAN.figure_tables,
    output:
        "results/{study}/figures/figure{number}.pdf",
        report(
            "results/{study}/figures/figure{number}.png",
            caption="../report/figure.rst",
            category="Figures",
            labels={"Figure": "{number}"},
        ),
    log:
        "results/{study}/logs/figure{number}.log",
    wildcard_constraints:
        study=f"{SIMULATED_STUDIES}|archive",
        number="[1-7]",
    priority: RESULT_PRIORITY
    conda:
        ENVIRONMENT
    resources:
        **needs(3),
    params:
        task=TASK,
        identity=PLAN.identity("plot"),
    message:
        "drawing Figure {wildcards.number}"
    shell:
        "{params.task:q} plot {wildcards.study:q} {wildcards.number:q} {input:q} --output {output:q} --log {log:q}"


rule plot_table:
    """Draw the table of an experiment that is not the article's."""
    input:
        "results/{study}/data/{table}.csv",
    output:
        "results/{study}/figures/{table}.pdf",
        report(
            "results/{study}/figures/{table}.png",
            caption="../report/table.rst",
            category="Figures",
            labels={"Figure": "{table}"},
        ),
    log:
        "results/{study}/logs/plot_{table}.log",
    wildcard_constraints:
        table=TABLES,
    conda:
        ENVIRONMENT
    resources:
        **needs(2),
    params:
        task=TASK,
        identity=PLAN.identity("plot_table"),
    message:
        "drawing {wildcards.table}"
    shell:
        "{params.task:q} plot_table {wildcards.study:q} {wildcards.table:q} --output {output:q} --log {log:q}"


rule unarchive:
    """Copy an archived table to where the rule `plot` finds it."""
    output:
        "results/archive/data/{table}.csv",
    log:
        "results/archive/logs/{table}.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(1),
    params:
        task=TASK,
        identity=PLAN.identity("unarchive"),
    shell:
        "{params.task:q} unarchive archive {wildcards.table:q} --output {output:q} --log {log:q}"
