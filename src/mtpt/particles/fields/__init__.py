"""This package evaluates dispersion and velocity, in whichever form a user has given them.

Start reading at `forms.py`. It checks a number, an array, a tensor or a function, and its
`DispersionField` gives the processes their values during a run. `dispersivity.py` makes a
dispersion from a velocity and its dispersivities. `tensors.py` has the compiled loops over tensors.
"""
