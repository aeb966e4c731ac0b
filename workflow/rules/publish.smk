# Only the article's own settings write to data/, figures/ and paper/.

COPY = untracked([sys.executable, "-IS", str(PROJECT / "workflow/publish.py")])
COMMITTED_FILES = [*REQUEST.files(), *products.FOLLOW_UP_FILES, *products.WITNESS_FILES.values()]

if REQUEST.is_article:

    rule publish:
        """Copy a result to its committed place."""
        input:
            "results/article/{file}",
        output:
            "{file}",
        log:
            "results/article/logs/publish/{file}.log",
        wildcard_constraints:
            file=any_of(COMMITTED_FILES),
        priority: RESULT_PRIORITY
        localrule: True
        conda:
            ENVIRONMENT
        params:
            script=COPY,
        message:
            "publishing {output}"
        shell:
            "{params.script:q} {input:q} {output:q} 2> {log:q}"
