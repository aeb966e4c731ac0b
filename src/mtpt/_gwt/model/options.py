"""Which of GWT's packages and options are read, which are of no account, and which are refused."""

from pathlib import Path

from mtpt._flow.modflow.inputs import block

# These choose only what GWT prints and saves, or how it solves on its own cells.
_OF_NO_ACCOUNT = """
    LIST PRINT_INPUT PRINT_FLOWS SAVE_FLOWS NETCDF_MESH2D NETCDF_STRUCTURED BOUNDNAMES OBS6
    EXPORT_ARRAY_ASCII EXPORT_ARRAY_NETCDF BUDGET BUDGETCSV CONCENTRATION CIM SORBATE DIGITS
    NOGRB GRB6 NCF6 XORIGIN YORIGIN ANGROT SCHEME ATS_PERCEL XT3D_OFF XT3D_RHS
    FLOW_IMBALANCE_CORRECTION DEPENDENT_VARIABLE_SCALING
"""
_REACTIONS, _LISTS = "FIRST_ORDER_DECAY ZERO_ORDER_DECAY SORPTION", "AUXILIARY AUX AUXMULTNAME TS6"
_HONOURED = {
    **dict.fromkeys(["NAM", "IC6", "ADV6", "DSP6", "SSM6", "FMI6", "OC6", "OBS6"], ""),
    **dict.fromkeys(["DIS6", "DISV6"], "LENGTH_UNITS CRS"),
    **dict.fromkeys(["MST6", "IST6"], _REACTIONS),
    "CNC6": _LISTS,
    "SRC6": f"{_LISTS} HIGHEST_SATURATED",
    "SPC6": "READASARRAYS",
}
_ADVANCED = "Remove it, and give that package's water its concentration in SSM."
_PER_PERIOD = "Give the concentrations by stress period, or as an auxiliary variable of the flow."
_CURES = {
    **dict.fromkeys(["LKT6", "SFT6", "MWT6", "UZT6", "MVT6"], _ADVANCED),
    **dict.fromkeys(["TS6", "TAS6"], _PER_PERIOD),
    "DISU6": "Rebuild the model with DIS or DISV.",
    "NETCDF": "Give the arrays in the packages' own files.",
}


def check_options(kind: str, path: Path) -> None:
    """Refuse a package or an option that would otherwise be passed over."""
    if kind not in _HONOURED:
        raise ValueError(
            f"The package {kind}, in {path}, cannot be run on particles."
            f" {_CURES.get(kind, 'Remove it from the name file.')}"
        )
    if not path.is_file():
        raise ValueError(f"The model's file {path} is missing.")
    known = f"{_OF_NO_ACCOUNT} {_HONOURED[kind]}".split()
    for option, *_ in block(path, "OPTIONS"):
        if (name := option.upper()) not in known:
            raise ValueError(
                f"The option {name}, in {path}, cannot be run on particles."
                f" {_CURES.get(name, 'Remove it.')}"
            )
