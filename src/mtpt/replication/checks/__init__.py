"""The two checks that end a run of the article's problem.

Start with `engines.py`, which compares the compiled engine with `mtpt/article.py`. `archive.py`
compares the run's tables with those in `data/archive/`. The check of the committed results without
a run, `verify`, is in `workflow/witnesses.py`.
"""
