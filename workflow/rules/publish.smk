# Only the article's own settings write to data/, figures/ and paper/.
if IS_ARTICLE:

    rule publish:
        input:
            "results/article/{file}",
        output:
            "{file}",
        log:
            "results/article/logs/publish/{file}.log",
        wildcard_constraints:
            file="|".join(map(re.escape, products() + FOLLOW_UP_FILES)),
        localrule: True
        conda:
            ENVIRONMENT
        message:
            "publishing {output}"
        shell:
            COPY
