"""Formulas for the error of the article's pulse, and the bandwidth that they suggest."""
