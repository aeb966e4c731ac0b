rule plot:
    """One of the article's figures."""
    input:
        table=figure_table,
        code=sources.article("figures/*.py"),
    output:
        pdf="results/{study}/figures/figure{number}.pdf",
        png=report(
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
        mem_mb=memory(600),
        runtime=minutes(5),
    params:
        study=study_settings,
    message:
        "drawing {output.pdf}"
    script:
        "../scripts/plot.py"


rule unarchive:
    """An archived table, where the plotting rule finds it."""
    input:
        str(ARCHIVE / "{table}.csv"),
    output:
        "results/archive/data/{table}.csv",
    log:
        "results/archive/logs/{table}.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        COPY
