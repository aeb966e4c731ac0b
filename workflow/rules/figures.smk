rule plot:
    """One of the article's figures."""
    input:
        figure_tables,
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
        study=f"{SIMULATED}|archive",
        number="[1-7]",
    conda:
        ENVIRONMENT
    resources:
        **needs(3),
    params:
        **task("plot"),
    message:
        "drawing Figure {wildcards.number}"
    shell:
        "{params.command:q} {log:q}"


rule plot_table:
    """A plot of any other experiment's table."""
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
        table="|".join(sorted(TABLES)),
    conda:
        ENVIRONMENT
    resources:
        **needs(2),
    params:
        **task("plot_table"),
    message:
        "drawing {wildcards.table}"
    shell:
        "{params.command:q} {log:q}"


rule unarchive:
    """An archived table, where the plotting rule finds it."""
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
        **task("unarchive", reads=sorted(ARCHIVE.glob("*.csv"))),
    shell:
        "{params.command:q} {log:q}"
