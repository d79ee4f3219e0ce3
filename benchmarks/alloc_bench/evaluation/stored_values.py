"""Turn what JSON holds into the types that a dataclass declares, and name whatever does not fit."""

from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from alloc_env import InputError

_LARGEST = 1e100  # far beyond any revenue, and small enough to add up and to square
_IN_WORDS = {
    float: f"a number below {_LARGEST:g}",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    dict: "an object",
    list: "a list",
    tuple: "a list",
}

_types_of = cache(get_type_hints)


def as_type(value: Any, annotation: Any, place: str) -> Any:
    """Return `value`, which is from JSON, as the type `annotation`. An error names its `place`."""
    if annotation is Any:
        return value
    parts = get_args(annotation)
    if isinstance(annotation, UnionType):  # the only unions are with None
        return None if value is None else as_type(value, parts[0], place)
    if is_dataclass(annotation):
        return _as_dataclass(as_type(value, dict, place), annotation, place)

    outer = get_origin(annotation) or annotation
    if not _is_json_for(value, outer):
        raise InputError(f"{place} must be {_IN_WORDS[outer]}, not {value!r:.40}")
    if not parts:
        return value
    if outer is dict:
        return {key: as_type(value[key], parts[1], f"{place}.{key:.40}") for key in value}
    has_fixed_length = outer is tuple and ... not in parts
    if has_fixed_length and len(value) != len(parts):
        raise InputError(f"{place} must have {len(parts)} values, not {len(value)}")
    return outer(as_type(item, parts[0], f"{place}[{i}]") for i, item in enumerate(value))


def _is_json_for(value: Any, kind: type) -> bool:
    """Return whether `value` is how JSON holds a `kind`. True is no number, and nor is NaN."""
    if kind is float:
        return type(value) in (int, float) and abs(value) < _LARGEST
    return type(value) is (list if kind is tuple else kind)


def _as_dataclass(document: dict[str, Any], kind: Any, place: str) -> Any:
    """Return the dataclass `kind` with the document's values. No key may be missing or unknown."""
    for each in fields(kind):
        is_needed = each.default is MISSING and each.default_factory is MISSING
        if is_needed and each.name not in document:
            raise InputError(f"{place} lacks the key {each.name!r}")
    types = _types_of(kind)
    for key in document:
        if key not in types:
            raise InputError(f"{place} has the key {key!r:.40}, which this release does not know")
    return kind(**{key: as_type(document[key], types[key], f"{place}.{key}") for key in document})
