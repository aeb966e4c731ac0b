"""Three plumes, each solved by mtpt and by MODFLOW's transport model, GWT.

A problem's module has `ours(n_particles, steps)` and `gwt(cell, steps, scheme)`. Both return a
`Result`. `mf6` must be on the PATH.
"""
