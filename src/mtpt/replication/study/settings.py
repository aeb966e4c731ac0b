"""Every setting with its type and range, and the messages for a value that does not fit.

pydantic does the checking. The values from a file or from `--config` arrive as text.
To add a setting, give it a line in `StudySettings`, a default in config/article.yaml, a row in
docs/reference/settings.md and, if experiments read it, a field in `Problem`.
"""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    TypeAdapter,
    ValidationError,
    with_config,
)
from typing_extensions import TypedDict  # Before Python 3.12, pydantic refuses that of `typing`.

from mtpt.particles.transfer.kernels import NAMES as KERNELS
from mtpt.particles.transfer.options import NORMALIZATIONS

from .errors import Refusal, suggestion

# A layer is some settings as they were written: one file, or one argument of --config.
Layer = Mapping[str, Any]

# These keys can have a value for each experiment. One value for all is filed under the star.
PER_EXPERIMENT = ("n_particles", "dt", "realizations")
EVERY_EXPERIMENT = "*"
# Variants cannot differ in these keys, so that all have the same cases and random numbers.
PAIRED = {*PER_EXPERIMENT, "experiments", "dimension", "seed", "preset", "batch_size", "baseline"}
# The figures have this many markers for N, and this many colours for Δt.
MOST_SIZES = 12
MOST_TIME_STEPS = 8

_SYMBOLS = {"D": "dispersion", "T": "duration", "L": "length", "N": "n_particles"}
_PLAIN_NAME = re.compile(r"\w([\w .+-]{0,58}[\w+-])?")
_PLAIN_NAME_RULE = "up to 60 letters, digits, spaces and _ . + -"
_NUMBER_WITH_COMMA = re.compile(r"[-+\d.eE\s]*,[-+\d.,eE\s]*")


# pydantic calls the following functions. The message of a ValueError that they raise is a
# template, in which `_explain` fills in the key and the value.


def _not_empty(value: Any) -> Any:
    if value in (None, [], {}) or not str(value).strip():
        raise ValueError("{key} is empty. Give it a value, or leave the key out for its default.")
    return value


def _single_text(value: Any) -> str:
    """Return one value as text. A list with one entry stands for that entry."""
    _not_empty(value)
    if isinstance(value, list) and len(value) == 1:
        return _single_text(value[0])
    if isinstance(value, list | dict):
        raise ValueError("{key} takes one value, not {value}.")
    return str(value).strip()


def _word(value: Any) -> str:
    return _single_text(value).lower()


def _none_for(word: str) -> BeforeValidator:
    """Return a validator that reads one word, such as `auto`, as None."""
    return BeforeValidator(lambda value: None if _word(value) == word else value)


def _as_list(value: Any) -> list[Any]:
    _not_empty(value)
    return value if isinstance(value, list) else [value]


def _as_list_of_numbers(value: Any) -> list[Any]:
    """Return a list, unless an entry with a leading zero shows that a comma split a number."""
    entries = _as_list(value)
    if any(re.match(r"0\d", str(entry)) for entry in entries[1:]):
        raise ValueError(
            "{key}: a comma splits a number in {value}. Write decimals with a point,"
            " and thousands without separator."
        )
    return entries


def _sorted_without_repeats(values: list[Any]) -> list[Any]:
    return sorted(set(values))


def _without_repeats(values: list[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


def _by_experiment(value: Any) -> Mapping[str, Any]:
    if isinstance(value, Mapping) and value:
        return value
    return {EVERY_EXPERIMENT: value}


def _folder_name(value: Any) -> str:
    name = unicodedata.normalize("NFC", _single_text(value))
    if not _PLAIN_NAME.fullmatch(name):
        raise ValueError(
            "{key}: {value!r} must be a plain name such as my-study, not a path:"
            f" {_PLAIN_NAME_RULE}. Results go to results/<name>/."
        )
    return name


def _experiment_entry(value: Any) -> str:
    entry = _single_text(value)
    if is_file(entry) and not _PLAIN_NAME.fullmatch(experiment_name(entry)):
        raise ValueError(f"{{key}}: the file {{value}} needs a plain name: {_PLAIN_NAME_RULE}.")
    return entry


def _parameter_name(name: str) -> str:
    if not name.isidentifier():
        raise ValueError("{key} must be a name of letters, digits and _.")
    return name


def _parameter_value(value: Any) -> bool | int | float | str:
    """Return true or false, a whole number or a decimal number, or else the text."""
    if isinstance(value, list | dict):
        raise ValueError("{key} takes numbers or words, or one list of them; got {value}.")
    text = _single_text(value)
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    # A comma counts as part of a number here, so that 0,5 is refused and not taken for a word.
    if re.fullmatch(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?", text) and text.count(".") < 2:
        return _as_number(text)
    return text


_as_number = TypeAdapter(Annotated[FiniteFloat, BeforeValidator(_single_text)]).validate_python

T = TypeVar("T")
Word = Annotated[T, BeforeValidator(_word)]
Whole = Annotated[int, BeforeValidator(_as_number)]  # This lets 1e3 stand for 1000.
# Within these bounds, products of a few settings neither overflow nor vanish.
Positive = Annotated[float, Field(ge=1e-30, le=1e30), BeforeValidator(_as_number)]
EnsembleSize = Annotated[Whole, Field(ge=2, le=10**6)]
Grid = Annotated[
    list[T], BeforeValidator(_as_list_of_numbers), AfterValidator(_sorted_without_repeats)
]
Varied = Annotated[list[T], BeforeValidator(_as_list_of_numbers), AfterValidator(_without_repeats)]
PerExperiment = Annotated[dict[str, T], BeforeValidator(_by_experiment)]
ExperimentEntry = Annotated[str, BeforeValidator(_experiment_entry)]
ParameterName = Annotated[str, AfterValidator(_parameter_name)]
ParameterValues = Varied[Annotated[Any, BeforeValidator(_parameter_value)]]


@with_config(ConfigDict(extra="forbid"))
class StudySettings(TypedDict, total=False):
    """The keys that a layer may have. docs/reference/settings.md gives their meanings."""

    # The problem
    dispersion: Varied[Positive]
    duration: Varied[Positive]
    length: Varied[Positive]
    dimension: Annotated[Whole, Field(ge=1, le=3)]
    initial: Varied[Word[Literal["pulse", "gaussian", "step"]]]
    initial_width: Varied[Annotated[Positive | None, _none_for("auto")]]
    reference: Varied[Word[Literal["normalized", "density"]]]

    # The scheme
    kernel: Varied[Word[Literal[*KERNELS]]]  # type: ignore[valid-type]
    normalization: Varied[Word[Literal[*NORMALIZATIONS]]]  # type: ignore[valid-type]
    form: Varied[Word[Literal["kernel", "gradient"]]]
    cutoff: Varied[Annotated[Positive | None, _none_for("none")]]
    variance_correction: Varied[Word[bool]]
    transfer_share: Varied[Annotated[Positive, Field(le=1)]]
    order: Varied[Word[Literal["walk-first", "transfer-first"]]]
    source_pairs: Varied[Word[Literal["same-beta", "same-bandwidth"]]]

    # What is run
    name: Annotated[str, BeforeValidator(_folder_name)]
    experiments: Annotated[list[ExperimentEntry], BeforeValidator(_as_list)]
    n_particles: PerExperiment[Annotated[Grid[EnsembleSize], Field(max_length=MOST_SIZES)]]
    dt: PerExperiment[Annotated[Grid[Positive], Field(max_length=MOST_TIME_STEPS)]]
    realizations: PerExperiment[EnsembleSize]
    bandwidths_per_decade: Varied[Annotated[Whole, Field(ge=1, le=100)]]
    max_bandwidth: Varied[Annotated[Positive | None, _none_for("auto")]]
    parameters: dict[ParameterName, ParameterValues]
    baseline: dict[str, Any]  # This is a layer itself, and so stays as it was written.
    seed: Annotated[Whole, Field(ge=0, le=2**32 - 1)]
    preset: Word[Literal["full", "quick", "plain"]]
    engine: Varied[Word[Literal["compiled", "plain"]]]
    batch_size: Annotated[Annotated[Whole, Field(ge=1, le=10**6)] | None, _none_for("auto")]


KEYS = tuple(StudySettings.__annotations__)
# Each of these keys holds a list, and each combination of their values is a variant.
VARIABLE = tuple(key for key in KEYS if key not in {*PAIRED, "name", "parameters"})
_SETTINGS = TypeAdapter(StudySettings)


def validate(layer: Layer) -> dict[str, Any]:
    """Return the values of a layer in their proper types, or refuse the first that is wrong."""
    try:
        values = dict(_SETTINGS.validate_python(layer))
    except ValidationError as error:
        raise Refusal(_explain(error.errors()[0])) from None
    if "baseline" in layer:
        _check_baseline(layer["baseline"])
    return values


def _check_baseline(changes: Layer) -> None:
    for key in changes:
        if key in PAIRED:
            raise Refusal(f"baseline cannot change {key}: both must have the same realizations.")
    try:
        values = validate(changes)
    except Refusal as refusal:
        raise Refusal(f"baseline: {refusal}") from None
    lists = [values[key] for key in VARIABLE if key in values]
    lists += values.get("parameters", {}).values()
    if any(len(entries) > 1 for entries in lists):
        raise Refusal("baseline: its settings must have one value each, to compare all with.")


def is_file(entry: Any) -> bool:
    """Return whether an entry of `experiments` is the path of a user's Python file."""
    return isinstance(entry, str) and entry.strip().lower().endswith(".py")


def experiment_name(entry: str) -> str:
    """Return the name of the experiment that an entry means. A file gives it the file's name."""
    if is_file(entry):
        entry = unicodedata.normalize("NFC", Path(entry).stem)
    return entry.strip().lower()


def _explain(error: Mapping[str, Any]) -> str:
    """Put one of pydantic's errors into a sentence that names the key, the cause and the cure."""
    key = _key_of(error["loc"])
    value = error["input"]
    context = error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return str(context["error"]).format(key=key, value=value)
        case "extra_forbidden":
            return f"{key!r} is not a setting. {suggestion(_SYMBOLS.get(key, key), KEYS)}"
        case "literal_error" | "bool_parsing" if "," in value:
            return f"{key}: {value!r} has a comma. Write a list in brackets, as in [a, b]."
        case "literal_error":
            choices = re.findall(r"'(.*?)'", context["expected"])
            return f"{key}: {value!r} is not known. {suggestion(value, choices)}"
        case "bool_parsing":
            return f"{key}: {value!r} must be true or false."
        case "float_parsing" if _NUMBER_WITH_COMMA.fullmatch(value):
            return (
                f"{key}: {value!r} has a comma. Write decimals with a point, as in 0.5,"
                " thousands without separator, and lists in brackets, as in [63, 127]."
            )
        case "float_parsing" | "finite_number":
            return f"{key}: {value!r} is not a number. Write it like 0.001 or 1e-3."
        case "int_from_float":
            return f"{key}: {value:.12g} must be a whole number."
        case "int_parsing_size":
            return f"{key}: {value:.12g} has too many digits."
        case "greater_than_equal" if isinstance(context["ge"], float):
            # YAML reads [0,5] as two numbers, of which the first is zero.
            hint = " In a list, write decimals with a point." if value == 0 else ""
            return f"{key}: {value:.12g} must be above zero (at least {context['ge']:g}).{hint}"
        case "greater_than_equal":
            return f"{key}: {_as_number(value):.12g} must be at least {context['ge']}."
        case "less_than_equal":
            return f"{key}: {_as_number(value):.12g} must be at most {context['le']:.12g}."
        case "too_long":
            count = context["actual_length"]
            return f"{key} has {count} values; the figures can tell {context['max_length']} apart."
        case "dict_type" if key == "baseline":
            return "baseline must give the settings that differ, as in {kernel: gaussian}."
        case "dict_type":
            return f"{key} must give names and their values, as in {{rate: [0.1, 1]}}."
    return f"{key}: {error['msg']}."


def _key_of(location: tuple[str | int, ...]) -> str:
    """Name the place of an error as a user would, such as `dt of random-spaced`."""
    key = str(location[0])
    if len(location) > 1 and key == "parameters":
        return f"{key}: {location[1]}"
    if len(location) > 1 and key in PER_EXPERIMENT and location[1] != EVERY_EXPERIMENT:
        return f"{key} of {location[1]}"
    return key
