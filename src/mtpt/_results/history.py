"""What a run keeps besides its states."""

from typing import Any, NamedTuple

from .._box import Box
from .._ledger import Ledger, Record


class History(NamedTuple):
    """The books at each saved time, and all that the next step would need."""

    records: tuple[Record, ...]
    ledger: Ledger
    domain: Box
    start: float
    dt: float
    steps: int  # taken since `start`
    random_state: dict[str, Any]
    runners: list[tuple[str, dict[str, float]]]  # each one's kind, and what it remembers
