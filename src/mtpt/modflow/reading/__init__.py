"""Reading the input of MODFLOW's transport models."""
