"""The error whose message is all that a user needs to see."""

import difflib
from collections.abc import Collection


class Refusal(ValueError):
    """Bad settings or files. The message names the cause and the cure."""


def suggestion(word: object, choices: Collection[str]) -> str:
    """Return a sentence that offers the choice nearest to a mistyped word, or else all choices."""
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(choices)}."
