"""Configuration values as people write them. Each reader takes (key, value)."""

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from typing import Any

from .errors import Refusal

Reader = Callable[[str, Any], Any]


def suggestion(word: Any, choices: Collection[str]) -> str:
    """The nearest choice, or all of them."""
    near = difflib.get_close_matches(str(word).lower(), choices, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(choices)}."


def _require_value(key: str, value: Any) -> None:
    if value is None or value in ([], {}) or not str(value).strip():
        raise Refusal(f"{key} is empty. Give it a value, or leave the key out for its default.")


def _number(key: str, value: Any) -> float:
    _require_value(key, value)
    if isinstance(value, list):
        if len(value) == 1:
            return _number(key, value[0])
        raise Refusal(f"{key} takes one number, not {value}. Run a study for each value.")
    if isinstance(value, str) and re.fullmatch(r"[-+\d.eE\s]*,[-+\d.,eE\s]*", value):
        raise Refusal(
            f"{key}: {value!r} has a comma. Write decimals with a point, as in 0.5,"
            " thousands without separator, and lists in brackets, as in [63, 127]."
        )
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise Refusal(f"{key}: {value!r} is not a number. Write it like 0.001 or 1e-3.")
    return number


def positive(most: float = 1e30) -> Reader:
    """A number above zero."""

    def read(key: str, value: Any) -> float:
        number = _number(key, value)
        if number < 1e-30:
            hint = " In a list, write decimals with a point." if number == 0 else ""
            raise Refusal(f"{key}: {value} must be above zero (at least 1e-30).{hint}")
        if number > most:
            raise Refusal(f"{key}: {value} must be at most {most:g}.")
        return number

    return read


def whole(least: int, most: int) -> Reader:
    """A whole number in a range."""

    def read(key: str, value: Any) -> int:
        number = _number(key, value)
        if not number.is_integer() or not least <= number <= most:
            raise Refusal(f"{key}: {value} must be a whole number from {least} to {most}.")
        return int(number)

    return read


def one_of(choices: Collection[str]) -> Reader:
    """One of some words."""

    def read(key: str, value: Any) -> str:
        _require_value(key, value)
        word = str(value).strip().lower()
        if "," in word:
            raise Refusal(f"{key}: {value!r} has a comma. Write a list in brackets, as in [a, b].")
        if word not in choices:
            raise Refusal(f"{key}: {value!r} is not known. {suggestion(value, choices)}")
        return word

    return read


def text(key: str, value: Any) -> str:
    """Any words."""
    _require_value(key, value)
    return str(value).strip()


def is_file(entry: Any) -> bool:
    """Whether an experiment is named by its Python file."""
    return isinstance(entry, str) and entry.strip().lower().endswith(".py")


def flag(key: str, value: Any) -> bool:
    """Yes or no."""
    return one_of(("true", "false", "yes", "no"))(key, value) in ("true", "yes")


def unless(word: str, read: Reader) -> Reader:
    """None for `word`, and otherwise as `read`."""
    return lambda key, value: (
        None if value is not None and str(value).lower() == word else read(key, value)
    )


def _refuse_split_numbers(key: str, value: Any) -> None:
    if isinstance(value, list) and any(re.match(r"0\d", str(item)) for item in value[1:]):
        raise Refusal(
            f"{key}: a comma splits a number in {value}. Write decimals with a point,"
            " and thousands without separator."
        )


def several(read: Reader, most: int) -> Reader:
    """A sorted list without repeats; a single value is a list of one."""

    def read_all(key: str, value: Any) -> list[Any]:
        _require_value(key, value)
        _refuse_split_numbers(key, value)
        items = sorted(
            {read(key, item) for item in (value if isinstance(value, list) else [value])}
        )
        if len(items) > most:
            raise Refusal(f"{key} has {len(items)} values; the figures can tell {most} apart.")
        return items

    return read_all


def name(key: str, value: Any) -> str:
    """The name of one folder."""
    _require_value(key, value)
    text = unicodedata.normalize("NFC", str(value))
    if not re.fullmatch(r"\w([\w .+-]{0,58}[\w+-])?", text):
        raise Refusal(
            f"{key}: {text!r} must be a plain name such as my-study, not a path: up to 60"
            " letters, digits, spaces and _ . + -. Results go to results/<name>/."
        )
    return text


def parameters(key: str, value: Any) -> dict[str, list[Any]]:
    """Names, each with one value or with a list of values to sweep."""
    if not isinstance(value, dict):
        raise Refusal(f"{key} must give names and their values, as in {{rate: [0.1, 1]}}.")
    read = {}
    for name, given in value.items():
        label = f"{key}: {name}"
        _require_value(label, given)
        if not str(name).isidentifier():
            raise Refusal(f"{key}: {name!r} must be a name of letters, digits and _.")
        _refuse_split_numbers(label, given)
        items = given if isinstance(given, list) else [given]
        read[name] = list(dict.fromkeys(_parameter(label, item) for item in items))
    return read


def _parameter(key: str, value: Any) -> Any:
    """A whole number, a decimal number, true or false, or else text."""
    if isinstance(value, list | dict):
        raise Refusal(f"{key} takes numbers or words, or one list of them; got {value}.")
    word = text(key, value)
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    if re.fullmatch(r"[-+]?\d+", word):
        return int(word)
    is_number = re.fullmatch(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?", word) and word.count(".") < 2
    return _number(key, word) if is_number else word
