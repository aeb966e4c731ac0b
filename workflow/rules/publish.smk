# Only the article's own settings write to data/, figures/ and paper/.

# The script needs nothing but Python, so it starts at once.
COPY = untracked([sys.executable, "-IS", str(PROJECT / "workflow/publish.py")])

if REQUEST.is_article:

    rule publish:
        input:
            "results/article/{file}",
        output:
            "{file}",
        log:
            "results/article/logs/publish/{file}.log",
        wildcard_constraints:
            file=any_of([*REQUEST.products(), *FOLLOW_UP_FILES, *WITNESS_FILES.values()]),
        localrule: True
        conda:
            ENVIRONMENT
        params:
            script=COPY,
        message:
            "publishing {output}"
        shell:
            "{params.script:q} {input:q} {output:q} 2> {log:q}"
