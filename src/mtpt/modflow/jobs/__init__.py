"""Getting the runs of all groups done, side by side where they do not depend on each other.

Start with `team.py`, which hands out the groups. `job.py` is the work on one group, which is the
same in any process. `helper.py` has the other processes, `cores.py` says how many there may be, and
`status.py` shows the user how far each group has come.
"""
