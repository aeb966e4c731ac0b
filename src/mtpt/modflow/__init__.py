"""Running the input of MODFLOW 6's transport model, GWT, on particles."""
