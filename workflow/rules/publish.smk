# Only the article's own settings write to data/, figures/ and paper/.
if REQUEST.is_article:

    rule publish:
        input:
            "results/article/{file}",
        output:
            "{file}",
        log:
            "results/article/logs/publish/{file}.log",
        wildcard_constraints:
            file="|".join(map(re.escape, REQUEST.products() + FOLLOW_UP_FILES)),
        localrule: True
        conda:
            ENVIRONMENT
        params:
            # The script needs nothing but Python, so it starts at once.
            command=lambda wildcards, input: [
                sys.executable,
                "-IS",
                PROJECT / "workflow/publish.py",
            ],
        message:
            "publishing {output}"
        shell:
            "{params.command:q} {input:q} {output:q} 2> {log:q}"
