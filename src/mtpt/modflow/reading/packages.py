"""The blocks and options of each kind of input file, and which of them particles cannot honour."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mtpt.modflow.flow_model.text import Block, Line, blocks_of

# In a pattern, # is a number, % a whole number, * a word, and < a file to read. A bar parts
# alternatives.
_PRINTING = "PRINT_INPUT; PRINT_FLOWS; SAVE_FLOWS"
_EXPORT = "EXPORT_ARRAY_ASCII; EXPORT_ARRAY_NETCDF"
_BUDGETS = "BUDGET FILEOUT *; BUDGETCSV FILEOUT *"
_GRID = f"""LENGTH_UNITS *; NOGRB; GRB6 FILEOUT *; XORIGIN #; YORIGIN #; ANGROT #; CRS *;
    NCF6 FILEIN <; {_EXPORT}"""
_REACTIONS = """SAVE_FLOWS; FIRST_ORDER_DECAY; ZERO_ORDER_DECAY; SORBATE FILEOUT *;
    SORPTION LINEAR|FREUNDLICH|LANGMUIR"""
_LISTS = f"""AUXILIARY|AUX *; AUXMULTNAME *; BOUNDNAMES; TS6 FILEIN <; OBS6 FILEIN <; {_PRINTING}"""
_OPTIONS = {
    "SIM": """CONTINUE; NOCHECK; MEMORY_PRINT_OPTION *; PROFILE_OPTION *; MAXERRORS %; PRINT_INPUT;
        HPC6 FILEIN <""",
    "TDIS6": """TIME_UNITS UNDEFINED|UNKNOWN|SECONDS|MINUTES|HOURS|DAYS|YEARS; START_DATE_TIME *;
        ATS6 FILEIN <""",
    "GWT6": f"""LIST *; {_PRINTING}; DEPENDENT_VARIABLE_SCALING;
        NETCDF_MESH2D|NETCDF_STRUCTURED FILEOUT *""",
    "DIS6": _GRID,
    "DISV6": _GRID,
    "IC6": _EXPORT,
    "ADV6": "SCHEME UPSTREAM|CENTRAL|TVD|UTVD; ATS_PERCEL #",
    "DSP6": f"XT3D_OFF; XT3D_RHS; {_EXPORT}",
    "MST6": f"{_REACTIONS}; {_EXPORT}",
    "IST6": f"{_REACTIONS}; {_EXPORT}; {_BUDGETS}; CIM FILEOUT|PRINT_FORMAT *",
    "SSM6": "PRINT_FLOWS; SAVE_FLOWS",
    "CNC6": _LISTS,
    "SRC6": f"{_LISTS}; HIGHEST_SATURATED",
    "FMI6": "SAVE_FLOWS; FLOW_IMBALANCE_CORRECTION",
    "OC6": f"{_BUDGETS}; CONCENTRATION FILEOUT|PRINT_FORMAT *",
    "OBS6": "DIGITS %; PRINT_INPUT",
    "SPC6": "PRINT_INPUT; READASARRAYS",
    "TS6": "",
}
# The blocks after OPTIONS, in order. One with ? may be missing, and one with * may also repeat.
_BLOCKS = {
    "SIM": "TIMING MODELS EXCHANGES SOLUTIONGROUP SOLUTIONGROUP*",
    "TDIS6": "DIMENSIONS PERIODDATA",
    "GWT6": "PACKAGES",
    "DIS6": "DIMENSIONS GRIDDATA",
    "DISV6": "DIMENSIONS GRIDDATA VERTICES CELL2D",
    **dict.fromkeys(["IC6", "MST6", "IST6"], "GRIDDATA"),
    "ADV6": "",
    "DSP6": "GRIDDATA?",
    "SSM6": "SOURCES FILEINPUT?",
    **dict.fromkeys(["CNC6", "SRC6"], "DIMENSIONS PERIOD*"),
    "FMI6": "PACKAGEDATA?",
    "OC6": "PERIOD*",
    "OBS6": "CONTINUOUS*",
    "SPC6": "DIMENSIONS? PERIOD*",
    "TS6": "ATTRIBUTES TIMESERIES",
}
_SEVERAL = "CNC6", "SRC6", "IST6"
_ADVANCED = "Remove it, and give that package's water its concentration in SSM."
_PER_PERIOD = "Give the concentrations by stress period, or as an auxiliary variable of the flow."
_CURES = {
    **dict.fromkeys(["LKT6", "SFT6", "MWT6", "UZT6", "MVT6"], _ADVANCED),
    **dict.fromkeys(["TS6", "TAS6"], _PER_PERIOD),
    "DISU6": "Rebuild the model with DIS or DISV.",
    "NETCDF": "Give the arrays in the packages' own files.",
}


@dataclass(frozen=True, eq=False)
class Package:
    """One input file, whose blocks and options have been checked."""

    kind: str
    name: str
    path: Path
    blocks: list[Block]

    def lines(self, name: str) -> list[Line]:
        """Of all blocks of that name."""
        return [line for block in self.blocks if block.name == name for line in block.lines]

    def header(self, name: str) -> Line:
        """Of a block that it must have."""
        return next(block.header for block in self.blocks if block.name == name)

    @cached_property
    def options(self) -> dict[str, Line]:
        """The last line of each."""
        return {line.key(): line for line in self.lines("OPTIONS")}

    def dimensions(self, *names: str) -> list[int]:
        """Those are all that it has."""
        given = {}
        for line in self.lines("DIMENSIONS"):
            if line.key() not in names:
                raise line.error(f"{line.key()} is none of {', '.join(names)}.")
            given[line.key()] = line.integer(1, 1)
        for name in (name for name in names if name not in given):
            raise ValueError(f"{self.path} lacks {name} in its DIMENSIONS.")
        return [given[name] for name in names]


def read_package(kind: str, path: Path, folder: Path, name: str = "") -> Package:
    """Refuse a block or an option that would otherwise be passed over."""
    package = Package(kind, name, path, list(blocks_of(path, folder)))
    expected = ["OPTIONS?"] * (kind != "TS6") + _BLOCKS[kind].split()
    for block in package.blocks:
        allowed = " or ".join(dict.fromkeys(_next_blocks(expected))) or "no further block"
        while expected and expected[0][-1] in "?*" and expected[0][:-1] != block.name:
            expected.pop(0)
        if not expected or expected[0].rstrip("?*") != block.name:
            raise block.header.error(f"here MODFLOW expects {allowed}, and not {block.name}.")
        expected = expected[not expected[0].endswith("*") :]
    if kind == "OBS6" and not package.blocks:
        raise ValueError(f"{path} has no blocks; it may be cut short.")
    for missing in (own for own in expected if own[-1] not in "?*"):
        raise ValueError(f"{path} ends without the block {missing}; it may be cut short.")
    patterns = [pattern.split() for pattern in _OPTIONS[kind].split(";") if pattern]
    for line in package.lines("OPTIONS"):
        pattern = next((own for own in patterns if line.key() in own[0].split("|")), None)
        if not pattern and line.key() in _CURES:
            raise line.error(
                f"the option {line.key()} cannot be run on particles. {_CURES[line.key()]}"
            )
        if not pattern:
            raise line.error(f"the option {line.key()} is unknown. Correct it, or remove it.")
        check_words(line, pattern)
    return package


def _next_blocks(expected: list[str]) -> list[str]:
    last = next((k for k, own in enumerate(expected) if own[-1] not in "?*"), len(expected))
    return [own.rstrip("?*") for own in expected[: last + 1]]


def check_words(line: Line, pattern: list[str]) -> None:
    """Refuse a line that does not begin with that pattern."""
    readers = {"#": line.real, "%": line.integer, "*": line.word, "<": line.file}
    for k, expected in enumerate(pattern):
        if expected in readers:
            readers[expected](k)  # type: ignore[operator]
        elif line.key(k) not in expected.split("|"):
            choices = " or ".join(expected.split("|"))
            raise line.error(f"word {k + 1} should be {choices}.")


@dataclass(frozen=True, eq=False)
class GwtModel:
    """A transport model's packages, in the order of its name file."""

    name: str
    packages: list[Package]

    def all(self, *kinds: str) -> list[Package]:
        """Those of some kinds, such as "CNC6"."""
        return [package for package in self.packages if package.kind in kinds]

    def one(self, kind: str, reason: str) -> Package:
        """One that particles need for that reason."""
        if not (found := self.all(kind, "DISV6" if kind == "DIS6" else kind)):
            raise ValueError(
                f"The model {self.name} has no {kind[:-1]} package. Add one: particles need"
                f" {reason}."
            )
        return found[0]


def read_model(name: str, path: Path, folder: Path) -> GwtModel:
    """From its name file."""
    packages = list[Package]()
    for line in read_package("GWT6", path, folder).lines("PACKAGES"):
        kind = line.key()
        if kind in _CURES and kind not in ("TS6", "TAS6"):
            raise line.error(f"the package {kind} cannot be run on particles. {_CURES[kind]}")
        if kind not in _BLOCKS or kind in ("SIM", "TDIS6", "GWT6", "SPC6", "TS6"):
            raise line.error(f"the package {kind} is unknown. Correct it, or remove it.")
        earlier = [package for package in packages if package.kind == kind]
        own = line.name(2) or f"{kind[:-1].lower()}-{len(earlier) + 1}"
        if (earlier and kind not in _SEVERAL) or own in [package.name for package in earlier]:
            raise line.error(f"the model already has this {kind} package.")
        packages.append(read_package(kind, line.file(1), folder, own))
    return GwtModel(name, packages)
