# Replication of Sole-Mari, Schmidt, Pankavich and Benson (2019). See README.md.
#
# simulate.smk, tables.smk and figures.smk make Figures 1 to 7. The method is src/mtpt/article.py.


report: "workflow/report/overview.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/review.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/follow_up.smk"
include: "workflow/rules/checks.smk"
include: "workflow/rules/publish.smk"


onstart:
    CONSOLE.begin()


onsuccess:
    CONSOLE.succeed()


onerror:
    CONSOLE.fail()


rule all:
    """Make the tables and figures. For the article's problem, add the claims, paper and checks."""
    default_target: True
    input:
        PLAN.everything,


rule tables:
    """Make only the simulations and their tables."""
    input:
        PLAN.tables,


rule redraw:
    """Draw Figures 1 to 7 from the archived tables, in results/archive/, without simulating."""
    input:
        within(REQUEST.archived, products.figure_files(REQUEST.archived)),


rule follow_up:
    """Answer the article's open questions, and typeset the follow-up paper."""
    input:
        PLAN.follow_up,
