"""This package has the state of a run, and the time loop that owns that state.

Start reading at `loop.py`. In each step it gives every process a read-only `Context`, and applies
the `Change` that the process returns; both are in `context.py`. The state consists of the
particles, the solids with their pools of sorbed mass, and the budget. `process.py` has the
interfaces of a user's process and of a built-in one, and `splitting.py` orders them in a step.
"""
