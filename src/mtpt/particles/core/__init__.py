"""The state of a run, the loop that owns it, and the interface of a process."""
