rule equivalence:
    """C1 to C5, which need no simulation."""
    input:
        code=sources.article("claims/*.py") + sources.library(),
    output:
        "results/{study}/equivalence.csv",
    log:
        "results/{study}/logs/equivalence.log",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1000),
        runtime=minutes(10),
    params:
        study=study_settings,
    message:
        "testing the claims about the equations"
    script:
        "../scripts/equivalence.py"


rule claims:
    """A verdict on each of the article's claims."""
    input:
        rmse="results/{study}/data/rmse.csv",
        optimum="results/{study}/data/optimal_bandwidth.csv",
        equivalence="results/{study}/equivalence.csv",
        code=sources.article("claims/*.py", "optimum.py"),
    output:
        report("results/{study}/data/claims.csv", caption="../report/claims.rst", category="Claims"),
    log:
        "results/{study}/logs/claims.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(600),
        runtime=minutes(5),
    params:
        study=study_settings,
    message:
        "testing the claims"
    script:
        "../scripts/claims.py"


rule sensitivity:
    """The evidence for the choices that the article leaves open."""
    input:
        code=sources.article("sensitivity.py") + sources.simulation(),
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
        mem_mb=memory(600),
        runtime=minutes(5),
    params:
        study=study_settings,
    message:
        "trying the other choices"
    script:
        "../scripts/sensitivity.py"


rule paper:
    """The replication paper."""
    input:
        results=lambda wildcards: within(
            STUDY, [file for file in products() if not file.startswith("paper")]
        ),
        source=expand(str(PROJECT / "paper/source/{name}.typ"), name=["replication", "template"]),
        code=sources.article("paper.py", "typeset.py"),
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
        mem_mb=memory(600),
        runtime=minutes(5),
    params:
        study=study_settings,
        article=asdict(RUN.article),
    message:
        "typesetting {output}"
    script:
        "../scripts/paper.py"


rule compare:
    """Compare with the archive. This comes last, so a mismatch withholds nothing."""
    input:
        results=lambda wildcards: published(products()),
        archive=expand(
            str(ARCHIVE / "{name}.csv"),
            name=["rmse", "optimal_bandwidth", "profiles", "sensitivity", "claims"],
        ),
        code=sources.article("compare.py"),
    output:
        report(
            "results/{study}/comparison.txt", caption="../report/comparison.rst", category="Claims"
        ),
    log:
        "results/{study}/logs/compare.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(600),
        runtime=minutes(5),
    params:
        study=study_settings,
        article=asdict(RUN.article),
    message:
        "comparing with the archive"
    script:
        "../scripts/compare.py"
