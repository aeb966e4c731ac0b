"""MODFLOW 6's files, and `mtpt transport`, which runs a transport (GWT) model on particles.

Start with `case.py`, which has the whole course of a run. `reading` turns a simulation into a
`Site`, and has `flow_model` read the flow. `reacting` reads the user's reactions. `planning` sorts
the species into groups, and makes trial runs to choose a `Plan` for each. `running` carries out a
plan with the processes of `mtpt.particles`. `jobs` shares the groups among the cores. `reporting`
turns the outcomes into `Results` and files. `command.py` does the same from the command line.
"""
