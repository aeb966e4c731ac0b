"""The search for a flow model's files, which serves both `read_modflow` and `read_gwt`.

The model's name file says which files are its output. If there is no name file, or a file is not
where it says, we take the only file of that kind. A file's kind shows in its first bytes, so it
may have any name. If a folder has several files of a kind, they must differ in their sizes, folders
or names in a way that tells which one belongs to the budget file. Otherwise the folder is refused.
"""

import filecmp
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path

from .ages import clearly_newer, files_behind, some_names
from .binary import HOW_TO_SAVE, BudgetFile, HeadFile
from .inputs import Inputs, SimulationFile, inputs_of, periods_in
from .model_grid import ModelGrid, count_connections, read_grid
from .timing import Tdis


@dataclass
class Listing:
    """The files of a folder and of its subfolders, one level down, by their kind."""

    grids: list[Path] = field(default_factory=list)
    budgets: list[Path] = field(default_factory=list)
    heads: list[Path] = field(default_factory=list)
    texts: list[Path] = field(default_factory=list)  # all other files

    @classmethod
    def of(cls, folder: Path) -> "Listing":
        """List the files of that folder."""
        listing = cls()
        for path in sorted([*folder.glob("*"), *folder.glob("*/*")]):
            if path.is_file():
                listing._add(path)
        return listing

    @property
    def simulations(self) -> list[Path]:
        """The name files of simulations."""
        return [path for path in self.texts if path.name == "mfsim.nam"]

    def _add(self, path: Path) -> None:
        with path.open("rb") as file:
            start = file.read(64)
        # A record of heads begins with two integers and two times, and one of a budget with two
        # integers. Both go on with a label of 16 characters.
        if start.startswith(b"GRID "):
            self.grids.append(path)
        elif start[24:40].strip() == b"HEAD":
            self.heads.append(path)
        elif re.fullmatch(rb"(?s).{1,3}\0.{3}\0[ A-Z0-9_-]{16}", start[:24]):
            self.budgets.append(path)
        else:
            self.texts.append(path)


@dataclass(frozen=True)
class FlowFiles:
    """One flow model's budget file and input, from which its other files are found."""

    budget: BudgetFile
    inputs: Inputs
    listing: Listing
    linked: Mapping[str, Path]  # the HEAD and GRID files that a transport model's FMI names
    as_saved: bool  # whether the output is taken even if it cannot be the flow of the input

    def check_age(self) -> None:
        """Refuse the flow if any of its input has been changed since the model was run."""
        newer = self._newer_input(self.budget.path)
        if newer:
            raise ValueError(
                f"The flow's input in {some_names(newer)} is newer than its output"
                f" {self.budget.path}. Run mf6 in {self.inputs.folder.resolve()} again. If the"
                " files were only copied, and the flow is the same, touch its budget and heads."
            )

    def grid(self) -> ModelGrid:
        """Read the model's grid."""
        # Without a grid file of this run, any that is there is an earlier run's or another model's.
        writes_grid = self.inputs.option("NOGRB", "DIS6", "DISV6") is None
        candidates = self.listing.grids if writes_grid else []
        path = self._find("GRID", ".grb", candidates, self._fits_budget)
        if path is None or (not writes_grid and self._newer_input(path)):
            raise ValueError(
                f"{self.budget.path.parent} holds no binary grid file (.grb) for"
                f" {self.budget.path.name}. Run the model with MODFLOW 6, without the option NOGRB."
            )
        return read_grid(path)

    def other_grids(self, grid: ModelGrid) -> Iterator[ModelGrid]:
        """Read the grids of other models, with which this one may exchange water."""
        for path in self.listing.grids:
            if not path.samefile(grid.path):
                with suppress(ValueError):  # It may be of a type that we cannot read.
                    yield read_grid(path)

    def heads(self, n_cells: int) -> HeadFile | None:
        """Open the model's heads, if its last run has saved any."""
        fits = partial(_has_cells, n_cells)
        candidates = [path for path in self.listing.heads if not self._is_of_another_run(path)]
        path = self._find("HEAD", ".hds", candidates, fits)
        if path is None or self._newer_input(path) or not fits(path):
            return None
        return HeadFile(path)

    @cached_property
    def duration(self) -> float:
        """The total time of the TDIS file that is the flow's, or else of any that lies beside it.

        It ends the flow's last period. That flow goes on for ever, so the time changes no result.
        But it is part of the digest by which a saved run knows its flow.
        """
        periods = self.inputs.periods
        if self.inputs.simulation is None or periods is None:
            periods = _periods_beside(self.budget, self.listing.texts)
        return sum(periods.lengths) if periods else 0.0

    @cached_property
    def _input_files(self) -> set[Path]:
        return set() if self.as_saved else files_behind(self.inputs)

    def _newer_input(self, output: Path) -> list[Path]:
        return clearly_newer(self._input_files, output)

    def _fits_budget(self, grid: Path) -> bool:
        return self.budget.n_connections in (None, count_connections(grid))

    def _is_of_another_run(self, heads: Path) -> bool:
        """Tell whether a file of heads is named after another budget file than ours."""
        names = heads.stem, Path(heads.stem).stem
        if self.budget.path.stem in names:
            return False
        rivals = [path for path in self.listing.budgets if path.stem in names]
        return any(not _are_equal(path, self.budget.path) for path in rivals)

    def _find(
        self, kind: str, suffix: str, candidates: list[Path], fits: Callable[[Path], bool]
    ) -> Path | None:
        """Return the file of that kind which the input names, or else the only one that fits."""
        named = self.inputs.output(kind)
        for path in (self.linked.get(kind), named):
            if path is not None and path.is_file():
                return path
        fitting = [path for path in candidates if _may_fit(path, fits)]
        if not fitting:
            return None
        moved = [path for path in fitting if named is not None and path.name == named.name]
        best, *rivals = _most_alike(moved or fitting, self.budget)
        if not all(_are_equal(best, path) for path in rivals):
            raise ValueError(
                f"The {kind.lower()} file of {self.budget.path} could be any of"
                f" {', '.join(map(str, [best, *rivals]))}. Put the right one beside the budget"
                f" file, and name it {self.budget.path.stem}{suffix}."
            )
        return best


def find_flow(path: Path, as_saved: bool) -> FlowFiles:
    """Find the only flow model in a folder. A budget file stands for the model that wrote it."""
    if not path.exists():
        raise ValueError(f"There is no folder {path}.")
    folder = path if path.is_dir() else path.parent
    listing = Listing.of(folder)
    if path in listing.budgets:
        return find_flow_of(path, None, {}, as_saved)
    models = _flow_models(listing.simulations, listing.texts)
    budget = _only_flow(_named_budgets(models, folder) or listing.budgets, folder)
    return FlowFiles(budget, _writer_of(budget, models, listing), listing, {}, as_saved)


def find_flow_of(
    path: Path, inputs: Inputs | None, linked: Mapping[str, Path], as_saved: bool
) -> FlowFiles:
    """Find the flow model that wrote a budget file.

    A transport model may already know the flow's `inputs`, or some of its `linked` files.
    """
    listing = Listing.of(path.parent)
    budget = _only_flow([path], path)
    # Output often has a folder of its own, but MODFLOW writes the grid beside the input.
    above = path.parent.resolve().parent
    listing.grids = listing.grids or sorted(above.glob("*.grb"))
    if inputs is None:
        simulations = [*listing.simulations, above / "mfsim.nam"]
        if "GRID" in linked:
            simulations.append(linked["GRID"].with_name("mfsim.nam"))
        inputs = _writer_of(budget, _flow_models(simulations, listing.texts), listing)
    return FlowFiles(budget, inputs, listing, linked, as_saved)


def _flow_models(simulations: list[Path], texts: list[Path]) -> list[Inputs]:
    """Return the flow models of those simulations, and then any other name file of a flow."""
    models = [model for path in simulations for model in SimulationFile.of(path).flows()]
    listed = [model.name_file for model in models]
    models += [inputs_of(path, path.parent) for path in texts if path not in listed]
    return [model for model in models if model.all("NPF6")]


def _models_above(budget: Path) -> Iterator[Inputs]:
    """Yield the flow models in the folders around a budget file whose own budget is in place."""
    for folder in budget.resolve().parents:
        for model in SimulationFile.of(folder / "mfsim.nam").flows():
            named = model.output("BUDGET")
            if named is not None and named.exists():
                yield model


def _named_budgets(models: list[Inputs], folder: Path) -> list[Path]:
    """Return the budget files that the models which run in that folder have written."""
    named = [model.output("BUDGET") for model in models if model.folder == folder]
    return [path for path in dict.fromkeys(named) if path is not None and path.is_file()]


def _only_flow(candidates: list[Path], searched: Path) -> BudgetFile:
    """Open the only one of those budget files that is a flow model's."""
    budgets = [budget for budget in map(BudgetFile, candidates) if budget.steps]
    # A mover and the advanced packages write budgets too, without the flows between cells.
    budgets = [budget for budget in budgets if budget.n_connections] or budgets
    if not budgets:
        raise ValueError(
            f"{searched} holds no budget file (.cbc) of a flow, or an empty one. {HOW_TO_SAVE},"
            " and run it."
        )
    if len(budgets) > 1:
        names = ", ".join(str(budget.path) for budget in budgets)
        raise ValueError(f"{searched} holds several flows: {names}. Name one of them.")
    return budgets[0]


def _writer_of(budget: BudgetFile, models: list[Inputs], listing: Listing) -> Inputs:
    """Return the input of the model that wrote a budget file, as far as it is known."""
    known = chain(models, _models_above(budget.path))
    writer = next((model for model in known if model.has_written(budget.path)), Inputs())
    if writer.periods is not None:
        return writer
    # A transport model in a simulation of its own has other times than the flow may have.
    simulations = map(SimulationFile.of, listing.simulations)
    foreign = [simulation.timing for simulation in simulations if not simulation.flows()]
    candidates = [path for path in listing.texts if path not in foreign]
    return replace(writer, periods=_periods_beside(budget, candidates))


def _periods_beside(budget: BudgetFile, texts: list[Path]) -> Tdis | None:
    """Return the periods of the TDIS file among those that most likely goes with a budget file."""
    beside = [path for path in texts if path.parent in budget.path.parents]
    timings = {path: periods_in(path, path.parent) for path in beside}
    readable = [path for path, periods in timings.items() if periods is not None]
    return timings[_most_alike(readable, budget)[0]] if readable else None


def _most_alike(paths: list[Path], budget: BudgetFile) -> list[Path]:
    """Return the files that are beside the budget file, and named most like it or its model."""

    def likeness(path: Path) -> tuple[bool, int, int]:
        is_beside = path.parent == budget.path.parent
        return (
            is_beside,
            _count_shared_words(path.name, budget.path.name),
            _count_shared_words(path.name, budget.model_name),
        )

    best = max(map(likeness, paths))
    return [path for path in paths if likeness(path) == best]


def _count_shared_words(first: str, second: str) -> int:
    """Count the words with which two names both begin: two for run_1.hds and run_1.cbc."""
    first_words = re.split(r"[\W_]+", first.lower())
    second_words = re.split(r"[\W_]+", second.lower())
    count = 0
    for first_word, second_word in zip(first_words, second_words, strict=False):
        if first_word != second_word:
            break
        count += 1
    return count


def _has_cells(n_cells: int, heads: Path) -> bool:
    return HeadFile(heads).n_cells == n_cells


def _may_fit(path: Path, fits: Callable[[Path], bool]) -> bool:
    """Tell whether a file fits. A damaged one may, so that its damage is reported if it is ours."""
    try:
        return fits(path)
    except ValueError:
        return True


def _are_equal(first: Path, second: Path) -> bool:
    return filecmp.cmp(first, second, shallow=False)
