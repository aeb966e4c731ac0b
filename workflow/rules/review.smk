# These rules make the claims, the theory and the paper. They run only for the article's problem.

RESULT_TABLES = expand(
    "data/{name}.csv", name=["rmse", "optimal_bandwidth", "extension", "extension_rmse"]
)


rule equivalence:
    """Judge the claims about the equations, which need no ensemble."""
    output:
        "results/{study}/equivalence.csv",
    log:
        "results/{study}/logs/equivalence.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(3 if REQUEST.quick else 16, megabytes=1000),
    params:
        task=TASK,
        identity=PLAN.identity("equivalence"),
    message:
        "testing the claims about the equations"
    shell:
        "{params.task:q} equivalence {wildcards.study:q} --output {output:q} --log {log:q}"


rule extension:
    """Join the cases beyond the article's grid into two tables."""
    input:
        PLAN.extension_tables,
    output:
        "results/{study}/data/extension.csv",
        "results/{study}/data/extension_rmse.csv",
    log:
        "results/{study}/logs/extension.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(1),
    params:
        task=TASK,
        identity=PLAN.identity("extension"),
    shell:
        "{params.task:q} extension {wildcards.study:q} --output {output:q} --log {log:q}"


rule theory:
    """Set our formulas for the RMSE beside the results."""
    input:
        within(STUDY, RESULT_TABLES),
    output:
        "results/{study}/data/theory.csv",
        "results/{study}/figures/theory.pdf",
        report(
            "results/{study}/figures/theory.png",
            caption="../report/theory.rst",
            category="Figures",
            labels={"Figure": "theory"},
        ),
    log:
        "results/{study}/logs/theory.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(4),
    params:
        task=TASK,
        identity=PLAN.identity("theory"),
    message:
        "comparing with theory"
    shell:
        "{params.task:q} theory {wildcards.study:q} --output {output:q} --log {log:q}"


rule claims:
    """Give a verdict on each of the article's claims, also under the conventions that it leaves open."""
    input:
        within(STUDY, RESULT_TABLES),
        "results/{study}/equivalence.csv",
    output:
        report("results/{study}/data/claims.csv", caption="../report/claims.rst", category="Claims"),
        report(
            "results/{study}/data/conventions.csv",
            caption="../report/conventions.rst",
            category="Claims",
        ),
    log:
        "results/{study}/logs/claims.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(3),
    params:
        task=TASK,
        identity=PLAN.identity("claims"),
    message:
        "testing the claims"
    shell:
        "{params.task:q} claims {wildcards.study:q} --output {output:q} --log {log:q}"


rule sensitivity:
    """Try the other way of each choice that the article leaves open."""
    output:
        report(
            "results/{study}/data/sensitivity.csv",
            caption="../report/sensitivity.rst",
            category="Tables",
        ),
    log:
        "results/{study}/logs/sensitivity.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(8),
    params:
        task=TASK,
        identity=PLAN.identity("sensitivity"),
    message:
        "trying the other choices"
    shell:
        "{params.task:q} sensitivity {wildcards.study:q} --output {output:q} --log {log:q}"


rule paper:
    """Typeset the replication paper."""
    input:
        within(STUDY, REQUEST.paper_inputs()),
        "results/{study}/run.json",
    output:
        report(
            "results/{study}/paper/replication.pdf",
            caption="../report/paper.rst",
            category="Papers",
        ),
    log:
        "results/{study}/logs/paper.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(2),
    params:
        task=TASK,
        identity=PLAN.identity("paper"),
    message:
        "typesetting {output}"
    shell:
        "{params.task:q} paper {wildcards.study:q} --output {output:q} --log {log:q}"
