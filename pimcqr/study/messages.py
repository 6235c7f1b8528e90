"""Pydantic's validation errors, reworded for the person who wrote the file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from pimcqr.errors import Problems
from pimcqr.listing import suggestion

Valid = TypeVar("Valid", bound=BaseModel)


def validated(model: type[Valid], raw: Any, place: Callable[[str], str], problems: Problems) -> Valid | None:
    """The model, or None with a line added to `problems` for each fault. `place` says where a key is."""
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        found: dict[str, str] = {}
        for detail in error.errors():
            key, siblings = _locate(model, detail["loc"])
            # A union fails once for each of its branches; the first says enough.
            found.setdefault(key, _explain(detail, siblings))
        problems.add(*(f"{place(key)}: {message}" for key, message in found.items()))
        return None


def _locate(model: type[BaseModel], location: Sequence[str | int]) -> tuple[str, list[str]]:
    """The dotted key, without pydantic's names for union branches, and the keys allowed beside it."""
    parts: list[str] = []
    siblings: list[str] = []
    section: type[BaseModel] | None = model
    is_named = False  # whether the next part is a name of the user's, such as a mode's
    for part in location:
        if isinstance(part, int) or is_named:
            parts.append(str(part))
            is_named = False
        elif section is not None:
            fields = {field.alias or name: field.annotation for name, field in section.model_fields.items()}
            parts.append(part)
            siblings, section = list(fields), next(_sections(fields.get(part)), None)
            is_named = get_origin(fields.get(part)) is dict
    return ".".join(parts), siblings


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _explain(detail: Any, siblings: list[str]) -> str:
    match detail["type"]:
        case "extra_forbidden":
            return f"is not a known key. {suggestion(str(detail['loc'][-1]), siblings)}"
        case "missing":
            return "is missing. Add it."
        case "value_error":
            return f"{detail['ctx']['error']}."
        case "model_type" | "dict_type":
            wanted = "should be `key: value` lines"
        case "tuple_type":
            wanted = "should be a list, in square brackets"
        case _:
            wanted = detail["msg"].removeprefix("Input ").replace("Tuple", "the list").replace(" after validation", "")
    return f"{wanted}, not {repr(detail['input'])[:60]}."
