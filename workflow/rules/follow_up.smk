rule answer:
    """The table and figure that answer one open question."""
    input:
        tables=lambda wildcards: follow_up_inputs(wildcards.question),
        code=sources.article("follow_up/*.py", "figures/style.py") + [sources.ADVICE],
    output:
        table="results/{study}/data/follow_up/{question}.csv",
        pdf="results/{study}/figures/follow_up/{question}.pdf",
        png=report(
            "results/{study}/figures/follow_up/{question}.png",
            caption="../report/follow_up.rst",
            category="Follow-up",
            labels={"Question": "{question}"},
        ),
    log:
        "results/{study}/logs/follow_up/{question}.log",
    wildcard_constraints:
        question="|".join(FOLLOW_UP_TABLES),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(600),
        runtime=minutes(10),
    params:
        studies=lambda wildcards: [asdict(s) for s in follow_up_studies(wildcards.question)],
    message:
        "answering: {wildcards.question}"
    script:
        "../scripts/answer.py"


rule follow_up_paper:
    """The short paper on the open questions."""
    input:
        results=within(STUDY, FOLLOW_UP_FILES[:-1]),
        source=expand(str(PROJECT / "paper/source/{name}.typ"), name=["follow_up", "template"]),
        code=sources.article("follow_up/*.py", "typeset.py"),
    output:
        report(
            "results/{study}/paper/follow_up.pdf", caption="../report/paper.rst", category="Papers"
        ),
    log:
        "results/{study}/logs/follow_up_paper.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(600),
        runtime=minutes(5),
    params:
        quick=RUN.quick,
    message:
        "typesetting {output}"
    script:
        "../scripts/follow_up_paper.py"
