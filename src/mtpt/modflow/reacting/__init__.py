"""Reactions between the species: the file that gives them, and their processes."""
