"""The blocks and options of each kind of input file, and which of them particles cannot honour."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mtpt.modflow.flow_model.inputs import package_name
from mtpt.modflow.flow_model.text import Block, Line, blocks_of

# The options of each kind of file, as patterns for `Line.check`.
_PRINTING = ["PRINT_INPUT", "PRINT_FLOWS", "SAVE_FLOWS"]
_EXPORT = ["EXPORT_ARRAY_ASCII", "EXPORT_ARRAY_NETCDF"]
_BUDGETS = ["BUDGET|BUDGETCSV FILEOUT <word>"]
_GRID = [
    "LENGTH_UNITS|CRS <word>",
    "NOGRB",
    "GRB6 FILEOUT <word>",
    "XORIGIN|YORIGIN|ANGROT <number>",
    "NCF6 FILEIN <file>",
    *_EXPORT,
]
_REACTIONS = [
    "SAVE_FLOWS",
    "FIRST_ORDER_DECAY|ZERO_ORDER_DECAY",
    "SORBATE FILEOUT <word>",
    "SORPTION LINEAR|FREUNDLICH|LANGMUIR",
    *_EXPORT,
]
_LISTS = ["AUXILIARY|AUX|AUXMULTNAME <word>", "BOUNDNAMES", "TS6|OBS6 FILEIN <file>", *_PRINTING]
_OPTIONS = {
    "SIM": [
        "CONTINUE|NOCHECK|PRINT_INPUT",
        "MEMORY_PRINT_OPTION|PROFILE_OPTION <word>",
        "MAXERRORS <integer>",
        "HPC6 FILEIN <file>",
    ],
    "TDIS6": [
        "TIME_UNITS UNDEFINED|UNKNOWN|SECONDS|MINUTES|HOURS|DAYS|YEARS",
        "START_DATE_TIME <word>",
        "ATS6 FILEIN <file>",
    ],
    "GWT6": [
        "LIST <word>",
        "DEPENDENT_VARIABLE_SCALING",
        "NETCDF_MESH2D|NETCDF_STRUCTURED FILEOUT <word>",
        *_PRINTING,
    ],
    "DIS6": _GRID,
    "DISV6": _GRID,
    "IC6": _EXPORT,
    "ADV6": ["SCHEME UPSTREAM|CENTRAL|TVD|UTVD", "ATS_PERCEL <number>"],
    "DSP6": ["XT3D_OFF|XT3D_RHS", *_EXPORT],
    "MST6": _REACTIONS,
    "IST6": [*_REACTIONS, *_BUDGETS, "CIM FILEOUT|PRINT_FORMAT <word>"],
    "SSM6": ["PRINT_FLOWS|SAVE_FLOWS"],
    "CNC6": _LISTS,
    "SRC6": [*_LISTS, "HIGHEST_SATURATED"],
    "FMI6": ["SAVE_FLOWS|FLOW_IMBALANCE_CORRECTION"],
    "OC6": [*_BUDGETS, "CONCENTRATION FILEOUT|PRINT_FORMAT <word>"],
    "OBS6": ["DIGITS <integer>", "PRINT_INPUT"],
    "SPC6": ["PRINT_INPUT|READASARRAYS"],
    "TS6": [],
}
# The blocks of each kind of file, in order. One with ? may be missing, and one with * may also
# be repeated.
_BLOCKS = {
    "SIM": "OPTIONS? TIMING MODELS EXCHANGES SOLUTIONGROUP SOLUTIONGROUP*",
    "TDIS6": "OPTIONS? DIMENSIONS PERIODDATA",
    "GWT6": "OPTIONS? PACKAGES",
    "DIS6": "OPTIONS? DIMENSIONS GRIDDATA",
    "DISV6": "OPTIONS? DIMENSIONS GRIDDATA VERTICES CELL2D",
    "IC6": "OPTIONS? GRIDDATA",
    "ADV6": "OPTIONS?",
    "DSP6": "OPTIONS? GRIDDATA?",
    "MST6": "OPTIONS? GRIDDATA",
    "IST6": "OPTIONS? GRIDDATA",
    "SSM6": "OPTIONS? SOURCES FILEINPUT?",
    "CNC6": "OPTIONS? DIMENSIONS PERIOD*",
    "SRC6": "OPTIONS? DIMENSIONS PERIOD*",
    "FMI6": "OPTIONS? PACKAGEDATA?",
    "OC6": "OPTIONS? PERIOD*",
    "OBS6": "OPTIONS? CONTINUOUS*",
    "SPC6": "OPTIONS? DIMENSIONS? PERIOD*",
    "TS6": "ATTRIBUTES TIMESERIES",
}
_PACKAGES = _BLOCKS.keys() - {"SIM", "TDIS6", "GWT6", "SPC6", "TS6"}  # that a name file may list
_REPEATABLE = "CNC6", "SRC6", "IST6"

# What particles cannot honour, and what a user can do instead.
_THROUGH_SSM = "Remove it, and give that package's water its concentration in SSM."
_BY_PERIOD = "Give the concentrations by stress period, or as an auxiliary variable of the flow."
_REFUSED_PACKAGES = {
    **dict.fromkeys(["LKT6", "SFT6", "MWT6", "UZT6", "MVT6"], _THROUGH_SSM),
    "DISU6": "Rebuild the model with DIS or DISV.",
}
_REFUSED_OPTIONS = {
    "TS6": _BY_PERIOD,
    "TAS6": _BY_PERIOD,
    "NETCDF": "Give the arrays in the packages' own files.",
}


@dataclass(frozen=True, eq=False)
class Package:
    """One input file, whose blocks and options have been checked."""

    kind: str  # such as "CNC6"
    name: str
    path: Path
    blocks: list[Block]

    def lines(self, name: str) -> list[Line]:
        """Return the lines of all blocks of that name."""
        return [line for block in self.blocks if block.name == name for line in block.lines]

    def header(self, name: str) -> Line:
        """Return the first line of a block that this kind of file must have."""
        return next(block.header for block in self.blocks if block.name == name)

    @cached_property
    def options(self) -> dict[str, Line]:
        """The last line of each option, by its keyword."""
        return {line.key(): line for line in self.lines("OPTIONS")}

    def dimensions(self, *names: str) -> list[int]:
        """Return the named dimensions, and refuse any other."""
        sizes = {}
        for line in self.lines("DIMENSIONS"):
            if line.key() not in names:
                raise line.error(f"{line.key()} is none of {', '.join(names)}.")
            sizes[line.key()] = line.integer(1, least=1)
        for name in names:
            if name not in sizes:
                raise ValueError(f"{self.path} lacks {name} in its DIMENSIONS.")
        return [sizes[name] for name in names]


def read_package(kind: str, path: Path, folder: Path, name: str = "") -> Package:
    """Read a file of that kind. Any block or option that we would not honour is refused."""
    package = Package(kind, name, path, list(blocks_of(path, folder)))
    _check_blocks(package)
    for line in package.lines("OPTIONS"):
        _check_option(line, _OPTIONS[kind])
    return package


def _check_blocks(package: Package) -> None:
    """Refuse a file whose blocks are not those of its kind, in their order."""
    expected = _BLOCKS[package.kind].split()
    for block in package.blocks:
        allowed = _next_blocks(expected)
        if block.name not in allowed:
            choices = " or ".join(dict.fromkeys(allowed)) or "no further block"
            raise block.header.error(f"here MODFLOW expects {choices}, and not {block.name}.")
        expected = expected[allowed.index(block.name) :]
        if not expected[0].endswith("*"):
            expected = expected[1:]
    if package.kind == "OBS6" and not package.blocks:
        raise ValueError(f"{package.path} has no blocks; it may be cut short.")
    for name in expected:
        if not _is_optional(name):
            raise ValueError(f"{package.path} ends without the block {name}; it may be cut short.")


def _is_optional(block: str) -> bool:
    return block.endswith(("?", "*"))


def _next_blocks(expected: list[str]) -> list[str]:
    """Return the names of the blocks that may come next: all up to the first that must come."""
    names = []
    for block in expected:
        names.append(block.rstrip("?*"))
        if not _is_optional(block):
            break
    return names


def _check_option(line: Line, patterns: list[str]) -> None:
    """Refuse an option unless it fits the pattern that begins with its keyword."""
    keyword = line.key()
    for pattern in patterns:
        if keyword in pattern.split()[0].split("|"):
            line.check(pattern)
            return
    if keyword in _REFUSED_OPTIONS:
        cure = _REFUSED_OPTIONS[keyword]
        raise line.error(f"the option {keyword} cannot be run on particles. {cure}")
    raise line.error(f"the option {keyword} is unknown. Correct it, or remove it.")


@dataclass(frozen=True, eq=False)
class GwtModel:
    """A transport model's packages, in the order of its name file."""

    name: str
    name_file: Path
    packages: list[Package]

    @property
    def grid(self) -> Package:
        """The model's DIS or DISV package."""
        polygons = self.all("DISV6")
        return polygons[0] if polygons else self.one("DIS6", "a grid")

    def all(self, *kinds: str) -> list[Package]:
        """Return the packages of some kinds, such as "CNC6"."""
        return [package for package in self.packages if package.kind in kinds]

    def one(self, kind: str, need: str) -> Package:
        """Return the package of that kind. If there is none, the error says what particles need."""
        packages = self.all(kind)
        if not packages:
            raise ValueError(
                f"The model {self.name} has no {kind[:-1]} package. Add one: particles need {need}."
            )
        return packages[0]


def read_model(name: str, name_file: Path, folder: Path) -> GwtModel:
    """Read all packages that a transport model's name file lists."""
    packages: list[Package] = []
    for line in read_package("GWT6", name_file, folder).lines("PACKAGES"):
        kind = line.key()
        if kind in _REFUSED_PACKAGES:
            cure = _REFUSED_PACKAGES[kind]
            raise line.error(f"the package {kind} cannot be run on particles. {cure}")
        if kind not in _PACKAGES:
            raise line.error(f"the package {kind} is unknown. Correct it, or remove it.")
        earlier_names = [package.name for package in packages if package.kind == kind]
        new_name = package_name(line, len(earlier_names) + 1)
        if new_name in earlier_names or (earlier_names and kind not in _REPEATABLE):
            raise line.error(f"the model already has this {kind} package.")
        packages.append(read_package(kind, line.file(1), folder, new_name))
    return GwtModel(name, name_file, packages)
