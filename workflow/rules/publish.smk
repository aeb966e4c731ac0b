# Only the article's own settings write to data/, figures/ and paper/, and only if that
# replaces no file of the user's.

COPY = untracked([sys.executable, "-IS", str(PROJECT / "workflow/publish.py")])

if REQUEST.publishes:

    rule publish:
        """Copy a result to its committed place."""
        input:
            "results/article/{file}",
        output:
            "{file}",
        log:
            "results/article/logs/publish/{file}.log",
        wildcard_constraints:
            file=any_of(REQUEST.committed_files()),
        priority: RESULT_PRIORITY
        localrule: True
        conda:
            ENVIRONMENT
        params:
            script=COPY,
        message:
            "publishing {output}"
        shell:
            "{params.script:q} {input:q} {output:q} > {log:q} 2>&1"
