"""The source files behind each result. Snakemake does not follow imports, so rules list these."""

import hashlib
from pathlib import Path

from .experiments import MODULES

_ARTICLE = Path(__file__).parent
_LIBRARY = _ARTICLE.parent
ADVICE = str(_LIBRARY / "_advice.py")
_NOT_NUMERICAL = {"__init__.py", "_advice.py", "_cli.py", "_plot.py"}


def article(*patterns: str) -> list[str]:
    """Files of this package."""
    return sorted({str(path) for pattern in patterns for path in _ARTICLE.glob(pattern)})


def library() -> list[str]:
    """The library's files that can change a simulated number."""
    paths = [*_LIBRARY.glob("*.py"), *_LIBRARY.glob("_fast/*.py")]
    return sorted(str(path) for path in paths if path.name not in _NOT_NUMERICAL)


def simulation(experiment: str = "equally-spaced") -> list[str]:
    """The files that can change a realization of an experiment."""
    modules = [f"experiments/{name}.py" for name in (MODULES[experiment], "pulse", "scan")]
    return library() + article("problem.py", *modules)


def digest(experiment: str) -> str:
    """A fingerprint of that code, wherever it is installed."""
    content = b"".join(Path(path).read_bytes() for path in simulation(experiment))
    return hashlib.sha256(content).hexdigest()[:12]
