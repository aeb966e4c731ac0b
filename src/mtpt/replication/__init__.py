"""The replication of the article, its follow-up, and the workflow that runs any study.

The method itself is `mtpt/article.py`. Start with `ensembles/experiments.py`, which runs it, and
then read `claims/criteria.py`. A package imports only those that stand above it in this list:

- `study` has the settings, batches and tables of any experiment, ours or a user's.
- `ensembles` has the article's three experiments, and the compiled engine that computes them.
- `analysis` derives the best bandwidth and the article's other tables from the ensembles.
- `claims` gives a verdict on each of the article's claims.
- `figures` draws the article's figures.
- `checks` compares a run with `article.py` and with the archived run.
- `follow_up` answers the questions that the article leaves open.
- `papers` typesets our two papers.
- `workflow` is what the Snakefile calls: the plan of a run, its jobs, and `verify`.
"""
