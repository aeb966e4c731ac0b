"""Text in a table stays text when a spreadsheet opens the table's CSV file."""

import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame

# A spreadsheet takes a cell that starts like this for a formula, unless an apostrophe comes first.
# Text that has such apostrophes already gets one more, so that it can be read back as it was.
_FORMULA = r"'*\s*[=+@-]"


def with_apostrophes(table: "DataFrame") -> "DataFrame":
    """Return a table that is safe to write as CSV."""
    table = _substitute(table, "\r\n?", "\n")  # A carriage return would end the row, unquoted.
    return _substitute(table, f"^(?={_FORMULA})", "'")


def without_apostrophes(table: "DataFrame") -> "DataFrame":
    """Return a table that was read from a file, with its text as it was before it was written."""
    return _substitute(table, f"^'(?={_FORMULA})", "")


def _substitute(table: "DataFrame", pattern: str, replacement: str) -> "DataFrame":
    """Return a table in whose headings and cells of text a pattern has been replaced."""

    def substitute(value: Any) -> Any:
        if isinstance(value, str):
            return re.sub(pattern, replacement, value)
        return value

    table = table.rename(columns=substitute)
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].map(substitute)
    return table
