"""Results as plain values that JSON can hold."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

from pimcqr.reliability.estimates import Estimate


def plain(value: Any) -> Any:
    """Dictionaries, lists and finite numbers. Infinity is the text `inf`, to tell it from an undefined None."""
    if isinstance(value, Estimate):
        return value.as_dict()
    if is_dataclass(value):
        items = ((field.name, getattr(value, field.name)) for field in fields(value))
        found = {name: plain(item) for name, item in items if item is not None or not name.startswith("joint")}
        unresolved = found.pop("unresolved", [])
        return found | dict.fromkeys(unresolved) | ({"unresolved": unresolved} if unresolved else {})
    if hasattr(value, "_asdict"):
        return value._asdict()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return "inf" if value == math.inf else value
