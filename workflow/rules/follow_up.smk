rule answer:
    """The table and figure that answer one open question."""
    input:
        follow_up_inputs,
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
        question="|".join(QUESTIONS),
    conda:
        ENVIRONMENT
    resources:
        **needs(10),
    params:
        **task(
            "answer",
            modules=lambda wildcards: [f"mtpt.follow_up.{wildcards.question}"],
            studies=lambda wildcards: REQUEST.studies_for(wildcards.question),
        ),
    message:
        "answering: {wildcards.question}"
    shell:
        "{params.command:q} {log:q}"


rule follow_up_paper:
    """The short paper on the open questions."""
    input:
        within(STUDY, FOLLOW_UP_FILES[:-1]),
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
        **task(
            "follow_up_paper",
            modules=lambda wildcards: [f"mtpt.follow_up.{name}.numbers" for name in QUESTIONS],
            reads=tasks.paper_source("follow_up"),
        ),
    message:
        "typesetting {output}"
    shell:
        "{params.command:q} {log:q}"
