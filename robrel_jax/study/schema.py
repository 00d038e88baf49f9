"""The shapes that values in a model file may take. Their ranges are checked as inputs, in `inputs`."""

import datetime
import math
import numbers
import typing
from typing import Annotated, Any, Literal, TypeVar

import pydantic
from pydantic import BaseModel, ConfigDict, PlainValidator

from robrel_jax.errors import InputError, suggest

FORMAT = 1


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(value: Any) -> float:
    if not _is_number(value):
        raise ValueError("a number, with no quotation marks" if isinstance(value, str) else "a number")
    return float(value) if abs(value) < 1e308 else math.inf if value > 0 else -math.inf if value < 0 else math.nan


def _whole(value: Any) -> int:
    if not _is_number(value) or not abs(value) < 2**63 or value != int(value):
        raise ValueError("a whole number")
    return int(value)


def _pair(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2 or not all(map(_is_number, value)):
        raise ValueError("a pair of numbers")
    return number(value[0]), number(value[1])


def _span(value: Any) -> float | tuple[float, float]:
    try:
        return number(value) if _is_number(value) else _pair(value)
    except ValueError:
        raise ValueError("a number or [lower, upper]") from None


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("a name")
    return str(value)


def _moment(value: Any) -> float | datetime.datetime:
    try:
        value = datetime.datetime.fromisoformat(str(value)) if isinstance(value, str | datetime.date) else number(value)
    except ValueError:
        raise ValueError("a number, or a date such as 2024-01-31") from None
    return value.replace(tzinfo=value.tzinfo or datetime.UTC) if isinstance(value, datetime.datetime) else value


Number = Annotated[float, PlainValidator(number)]
Whole = Annotated[int, PlainValidator(_whole)]
Pair = Annotated[tuple[float, float], PlainValidator(_pair)]
Span = Annotated[float | tuple[float, float], PlainValidator(_span)]
Name = Annotated[str, PlainValidator(_name)]
Moment = Annotated[float | datetime.datetime, PlainValidator(_moment)]
Flag = pydantic.StrictBool


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Sheet(Section):
    """One sheet of a workbook."""

    file: str
    sheet: Name


TableName = str | Sheet


class PriorSpec(Section):
    mean: Span
    strength: Span


class Spec(Section):
    kind: str
    format: Whole = FORMAT
    title: str | None = None
    seed: Whole = 0
    level: Number = 0.95
    unit: str | None = None


class TableSpec(Spec):
    """A model that may read tables, with what settles an ambiguous one."""

    sheet: Name | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first", "serial"] | None = None
    encoding: str | None = None


_WANTED = {
    "list_type": "a list",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "string_type": "text, in quotation marks",
    "bool_type": "true or false",
}
S = TypeVar("S", bound=Section)


def _sections(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [section for part in typing.get_args(annotation) for section in _sections(part)]


def _keys_at(schema: type[Section], path: list[Any]) -> list[str]:
    sections = [schema]
    for key in path:
        fields = [section.model_fields[key] for section in sections if key in section.model_fields]
        sections = [inner for field in fields for inner in _sections(field.annotation)] or sections
    return [key for section in sections for key in section.model_fields]


def _in_document(document: Any, error: Any) -> list[Any]:
    """An error's place, without the labels that pydantic gives to the members of a union."""
    path, value = [], document
    for key in error["loc"]:
        if (isinstance(value, dict) and key in value) or (isinstance(value, list | tuple) and isinstance(key, int)):
            path.append(key)
            value = value[key]
    return [*path, error["loc"][-1]] if error["type"] == "missing" else path


def validate(schema: type[S], document: dict[str, Any]) -> S:
    try:
        return schema.model_validate(document)
    except pydantic.ValidationError as failure:
        errors = [(_in_document(document, error), error) for error in failure.errors()]
    # A misspelt key also leaves one missing, and of a union's members the one that got furthest was meant.
    path, error = max(errors, key=lambda item: (item[1]["type"] == "extra_forbidden", len(item[0])))
    key = ".".join(map(str, path))
    if error["type"] == "extra_forbidden":
        raise InputError(f"{key} is not a key of this model. {suggest(path[-1], _keys_at(schema, path[:-1]))}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing. Add it.")
    context = [(one["type"], one.get("ctx", {}), one["msg"]) for place, one in errors if place == path]
    wanted = [
        _WANTED.get(kind) or str(more.get("error") or more.get("expected") or text) for kind, more, text in context
    ]
    found = repr(error["input"])
    raise InputError(
        f"{key} is {found if len(found) < 60 else found[:57] + '…'}; it must be {', or '.join(dict.fromkeys(wanted))}."
    )
