# These rules make the follow-up, from the studies in config/follow_up.yaml.


rule answer:
    """Make the table and the figure that answer one open question."""
    input:
        PLAN.question_tables,
    output:
        "results/{study}/data/follow_up/{question}.csv",
        "results/{study}/figures/follow_up/{question}.pdf",
        report(
            "results/{study}/figures/follow_up/{question}.png",
            caption="../report/follow_up.rst",
            category="Follow-up",
            labels={"Question": "{question}"},
        ),
    log:
        "results/{study}/logs/follow_up/{question}.log",
    wildcard_constraints:
        question=any_of(QUESTIONS),
    conda:
        ENVIRONMENT
    resources:
        **needs(10),
    params:
        task=TASK,
        identity=PLAN.identity("answer"),
    message:
        "answering: {wildcards.question}"
    shell:
        "{params.task:q} answer {wildcards.study:q} {wildcards.question:q} --output {output:q} --log {log:q}"


rule follow_up_paper:
    """Typeset the paper on the open questions."""
    input:
        within(STUDY, products.FOLLOW_UP_RESULTS),
    output:
        report(
            "results/{study}/paper/follow_up.pdf", caption="../report/paper.rst", category="Papers"
        ),
    log:
        "results/{study}/logs/follow_up_paper.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(2),
    params:
        task=TASK,
        identity=PLAN.identity("follow_up_paper"),
    message:
        "typesetting {output}"
    shell:
        "{params.task:q} follow_up_paper {wildcards.study:q} --output {output:q} --log {log:q}"
