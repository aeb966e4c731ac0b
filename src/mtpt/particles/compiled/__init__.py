"""Tools for writing compiled kernels: decorators, a vector type and threads."""
