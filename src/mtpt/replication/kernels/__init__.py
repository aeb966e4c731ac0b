"""Compiled loops that only the article's ensembles use."""
