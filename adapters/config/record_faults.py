"""Words pydantic's complaints about a TOML table for the person who typed it."""

import re
from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ...models.errors import SiteKeyError, suggestion
from .secrets import Key

_WANTED = {
    "float": "a number",
    "finite": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "path": "a path in quotes",
    "tuple": "a list in [ ]",
    "list": "a list in [ ]",
    "dict": "a table",
    "model": "a table",
}


def first_fault(record: type[BaseModel], error: ValidationError) -> SiteKeyError:
    # A misspelt key also shows as a missing one, and the misspelling is the more use.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    # Pydantic adds the name of each type that it tried for a union.
    key = tuple(p for p in fault["loc"] if not re.match(r"(function-\w+|literal|tuple)\[|\[key", str(p)))
    if fault["type"] == "extra_forbidden":
        return SiteKeyError(key, f"unknown key. {_where_it_belongs(record, key)}")
    if fault["type"] == "missing" and isinstance(key[-1], int):
        return SiteKeyError(key[:-1], "has too few values. Write it like [low, high].")
    return SiteKeyError(key, _problem(fault))


def _problem(fault: ErrorDetails) -> str:
    kind, typed, context = fault["type"], fault["input"], fault.get("ctx", {})
    shown = f'"{typed[:60]}"' if isinstance(typed, str) else str(typed)[:60]
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        return fault["msg"].removeprefix("Value error, ")
    if kind == "literal_error" and (choices := re.findall("'([^']*)'", context["expected"])):
        return f"{shown} is not one of its choices. {suggestion(str(typed), choices)}"
    if kind == "too_long" and isinstance(typed, list):
        return f"takes {context['max_length']} values, not {len(typed)}. Decimals take a point, as in 20.5."
    if kind.endswith("too_short") and not typed:
        return "is empty. Fill it in."
    if kind == "less_than_equal" and context["le"] == 1 and isinstance(typed, int | float) and typed <= 100:
        return f"is a share from 0 to 1, not {shown}. For {shown}%, write {typed / 100:g}."
    if (wanted := _WANTED.get(kind.partition("_")[0])) and not kind.startswith(("string_p", "string_too")):
        if "number" in wanted and isinstance(typed, str):
            return f"must be {wanted}, not {shown}. Write it with no quotes or unit, and a decimal point."
        return f"must be {wanted}, not {shown}. Change it."
    return f"{fault['msg'].replace('Input should', 'must', 1)}, not {shown}. Change it."


def _where_it_belongs(record: type[BaseModel], key: Key) -> str:
    """A key that is spelt right may only stand under the wrong heading."""
    name, known = str(key[-1]), _fields(_table_at(record, key[:-1]))
    homes = [place for place, table in _tables(record, "") if name in _fields(table)]
    if homes and name.casefold() not in map(str.casefold, known):
        home = min(homes, key=lambda place: (place.count("."), bool(place)))
        return f"Move it under [{home}]." if home else "Move it to the top, above the first [table]."
    return suggestion(name, known)


def _fields(table: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in table.model_fields.items()}


def _tables(table: type[BaseModel], place: str) -> Iterator[tuple[str, type[BaseModel]]]:
    yield place, table
    for name, annotation in _fields(table).items():
        if inner := _table_in(annotation):
            named = ".NAME" if get_origin(annotation) is dict else ""
            yield from _tables(inner, f"{place}.{name}{named}".lstrip("."))


def _table_at(table: type[BaseModel], place: Key) -> type[BaseModel]:
    parts = iter(place)
    for part in parts:
        annotation = _fields(table).get(str(part))
        if inner := _table_in(annotation):
            table = inner
            if get_origin(annotation) is dict:
                next(parts, None)
    return table


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
