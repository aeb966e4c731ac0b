"""The form of a YAML file of reactions, as pydantic's models.

pydantic is an optional dependency, so this module is imported only to read such a file.
"""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from .functions import species_named


def _known_species(name: Any, info: ValidationInfo) -> str:
    return species_named(name, info.context or ())


def _once_each(masses: Any) -> Any:
    """Refuse a species that is given twice, which differences of case would hide from YAML."""
    if isinstance(masses, Mapping) and len({str(name).lower() for name in masses}) < len(masses):
        raise ValueError(f"a species is given twice in {masses!r}.")
    return masses


def _distinct_links(links: list["LinkEntry"]) -> list["LinkEntry"]:
    seen = set()
    for link in links:
        if (link.parent, link.product) in seen:
            raise ValueError(f"the link from {link.parent} to {link.product} is given twice.")
        seen.add((link.parent, link.product))
    return links


SpeciesName = Annotated[str, BeforeValidator(_known_species)]
Amount = Annotated[float, Field(gt=0, allow_inf_nan=False)]
MassBySpecies = Annotated[dict[SpeciesName, Amount], BeforeValidator(_once_each)]


class _KnownKeys(BaseModel):
    """A mapping with known keys. A key without a value, as in `chains:`, counts as left out."""

    @model_validator(mode="before")
    @classmethod
    def _with_known_keys(cls, entry: Any) -> Any:
        """Refuse other keys and name the known ones, which pydantic's own refusal does not."""
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        if not isinstance(entry, Mapping):
            raise ValueError(f"{entry!r} should have the keys {', '.join(keys)}.")
        for key in entry:
            if key not in keys:
                raise ValueError(f"the key {key!r} is none of {', '.join(keys)}.")
        return {key: value for key, value in entry.items() if value not in (None, "")}


class LinkEntry(_KnownKeys):
    """One link of a decay chain."""

    parent: SpeciesName
    product: SpeciesName
    share: Amount = Field(alias="yield")


class InstantaneousEntry(_KnownKeys):
    """One instantaneous reaction."""

    consumes: MassBySpecies
    produces: MassBySpecies = Field(default_factory=dict)

    @model_validator(mode="after")
    def _changes_one_thing_into_another(self) -> Self:
        if not self.consumes or self.consumes.keys() & self.produces.keys():
            raise ValueError("a reaction must consume some species, and produce only others.")
        return self


class ReactionFile(_KnownKeys):
    """A whole file."""

    chains: Annotated[list[LinkEntry], AfterValidator(_distinct_links)] = []
    instantaneous: list[InstantaneousEntry] = []


def checked(content: Any, species: Collection[str]) -> ReactionFile:
    """Return the reactions among those species, or raise a ValueError for the first fault."""
    try:
        return ReactionFile.model_validate(content, context=species)
    except ValidationError as error:
        raise ValueError(_in_words(error.errors()[0])) from None


def _in_words(fault: Mapping[str, Any]) -> str:
    """Say where a fault is and what is wrong, in the terms of docs/reactions.md."""
    place, value = fault["loc"], fault["input"]
    match fault["type"]:
        case "missing":
            cause = f"{value!r} lacks the key {place[-1]!r}."
        case "list_type":
            cause = f"{place[-1]} must be a list, with a dash before each entry."
        case "dict_type":
            cause = f"{value!r} should give a mass for each species, as in {{donor: 1}}."
        case "float_type" | "float_parsing" | "finite_number" | "greater_than":
            cause = f"a yield or a mass must be a positive number; got {value!r}."
        case _:
            cause = fault["msg"].removeprefix("Value error, ")
    if len(place) < 2:
        return cause
    return f"in entry {place[1] + 1} of {place[0]}, {cause}"
