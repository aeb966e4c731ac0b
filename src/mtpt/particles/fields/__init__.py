"""Dispersion and velocity, in the forms that a user may give them."""
