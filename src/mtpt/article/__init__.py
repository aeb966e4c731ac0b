"""The workflow's code: experiments, tables, claims, figures and papers.

It is built on the library and is not part of its public interface.
"""
