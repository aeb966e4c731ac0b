"""Reading the output of MODFLOW 6."""
