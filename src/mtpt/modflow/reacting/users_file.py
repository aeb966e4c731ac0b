"""Running a user's Python file, which may import the modules that lie beside it."""

import functools
import importlib
import pkgutil
import runpy
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any


def run_file(path: Path) -> dict[str, Any]:
    """Run a file, and return its `react` and its `IMMOBILE`, which may be None."""
    neighbours = _Neighbours(path.resolve().parent)
    try:
        with neighbours.importable():
            defined = runpy.run_path(str(path.resolve()))
    except Exception as error:  # It is the user's code.
        raise ValueError(f"{path} cannot be run: {type(error).__name__}: {error}") from error
    if not callable(defined.get("react")):
        raise ValueError(f"{path} must define a function react(concentrations, dt).")
    immobile = defined.get("IMMOBILE")
    if isinstance(immobile, Mapping):
        immobile = {
            name: neighbours.lent_to(amount) if callable(amount) else amount
            for name, amount in immobile.items()
        }
    return {"react": neighbours.lent_to(defined["react"]), "IMMOBILE": immobile}


class _Neighbours:
    """The neighbours are the modules in a file's folder. Only that file's code gets to see them.

    Python keeps each module by its name. Two models that each have a rates.py would therefore get
    the same one, and a rates.py that was edited between two runs would keep its old values.
    """

    def __init__(self, folder: Path) -> None:
        importlib.invalidate_caches()
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}
        names = {module.name for module in pkgutil.iter_modules([str(folder)])}
        # A folder without an __init__.py is a package too, unless another has that name.
        folders = {path.parent.name for path in folder.glob("*/*.py")}
        names |= folders - sys.modules.keys()
        # The user's own program may have imported a neighbour, to set a rate in it.
        self._names = {
            name
            for name in names - sys.stdlib_module_names - {"__main__"}
            if not self._is_imported_from_here(name)
        }

    def _is_imported_from_here(self, name: str) -> bool:
        file = getattr(sys.modules.get(name), "__file__", None)
        return bool(file) and Path(str(file)).resolve().parent in (
            self._folder,
            self._folder / name,
        )

    def _put_aside(self) -> dict[str, ModuleType]:
        """Take the modules that have a neighbour's name out of Python's table, and return them."""
        imported = tuple(f"{name}." for name in self._names if name in sys.modules)
        if not imported:
            return {}
        names = [name for name in list(sys.modules) if f"{name}.".startswith(imported)]
        return {name: sys.modules.pop(name) for name in names}

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Let imports find the neighbours first, as they would if Python had run the file."""
        namesakes = self._put_aside()
        sys.modules.update(self._modules)
        sys.path.insert(0, str(self._folder))
        # Python takes its bytecode for current after any edit within the same second.
        wrote_no_bytecode = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        try:
            yield
        finally:
            sys.dont_write_bytecode = wrote_no_bytecode
            if str(self._folder) in sys.path:
                sys.path.remove(str(self._folder))
            self._modules = self._put_aside()
            sys.modules.update(namesakes)

    def lent_to(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a function of the file, which may also import neighbours when it is called."""

        @functools.wraps(function)
        def with_neighbours(*arguments: Any, **keywords: Any) -> Any:
            with self.importable():
                return function(*arguments, **keywords)

        return with_neighbours
