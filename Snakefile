# Replication of Sole-Mari, Schmidt, Pankavich and Benson (2019). See README.md.


report: "workflow/report/overview.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/review.smk"
include: "workflow/rules/follow_up.smk"
include: "workflow/rules/publish.smk"


onstart:
    LOGS.extend(progress.follow(workflow, logger))


onsuccess:
    print(progress.summary(REQUEST, {job.rule.name for job in workflow.dag.targetjobs}, LOGS))


rule all:
    """Tables and figures and, for the article's problem, claims, paper and comparison."""
    default_target: True
    input:
        all_batches,
        all_results,


rule tables:
    """The simulations and their tables only."""
    input:
        all_batches,
        within(STUDY, table_files(STUDY)),


rule redraw:
    """Figures 1 to 7 from the archived tables, in results/archive/, without simulating."""
    input:
        within(REQUEST.archived, figure_files(REQUEST.archived)),


rule follow_up:
    """Answers to the article's open questions."""
    input:
        follow_up_results,
