"""Eq. 8 in one dimension, in a time that is proportional to N."""
