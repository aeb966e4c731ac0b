# These rules check a run, and the committed results.


rule check_engines:
    """Repeat one stored result with src/mtpt/article.py, for each experiment, N and Δt."""
    input:
        PLAN.table_batches,
    output:
        "results/{study}/data/checks/engines.csv",
    log:
        "results/{study}/logs/check_engines.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(6 if REQUEST.quick else 24, megabytes=3000),
    params:
        task=TASK,
        identity=PLAN.identity("check_engines"),
    message:
        "checking the compiled engine against article.py"
    shell:
        "{params.task:q} check_engines {wildcards.study:q} --output {output:q} --log {log:q}"


rule compare:
    """Compare the run with the archive. This comes last, so that a mismatch withholds nothing."""
    input:
        PLAN.results,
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
        **needs(1),
    params:
        task=TASK,
        identity=PLAN.identity("compare"),
    message:
        "comparing with the archive"
    shell:
        "{params.task:q} compare {wildcards.study:q} --output {output:q} --log {log:q}"


rule store_witnesses:
    """Store the results that `verify` recomputes, with the settings and the tables' hashes."""
    input:
        PLAN.witnessed,
    output:
        "results/{study}/data/checks/{group}.json",
    log:
        "results/{study}/logs/witnesses_{group}.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(10, megabytes=1000),
    params:
        task=TASK,
        identity=PLAN.identity("store_witnesses"),
    message:
        "storing the witnesses of {wildcards.group}"
    shell:
        "{params.task:q} store_witnesses {wildcards.study:q} {wildcards.group} --output {output:q} --log {log:q}"


rule verify:
    """Check that today's code gives the committed results. Having no output, this always runs."""
    log:
        "results/verify.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **needs(120, megabytes=3000),
    params:
        task=TASK,
    message:
        "recomputing the witnesses of the article and the follow-up"
    shell:
        "{params.task:q} verify article {threads} --log {log:q}"
