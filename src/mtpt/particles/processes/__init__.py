"""The built-in processes. Each reads the state of the run, and returns a change."""
