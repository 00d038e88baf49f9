"""The shapes that values in a model file may take. Their ranges are checked as inputs, in `inputs`."""

import datetime
import math
import numbers
import re
import typing
from typing import Annotated, Any, Literal, TypeVar

import pydantic
from pydantic import BaseModel, ConfigDict, PlainValidator
from pydantic_core import ErrorDetails

from robrel_jax.errors import InputError, suggest

FORMAT = 1
Document = dict[str, Any]  # what a model file holds, before it is checked


QUOTED = re.compile(r"\s*[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf)\s*", re.ASCII)


def _unquoted(value: object) -> Any:
    """A number in quotation marks as that number."""
    if not isinstance(value, str) or not QUOTED.fullmatch(value):
        return value
    return int(value) if len(value) < 20 and value.strip().lstrip("+-").isdecimal() else float(value)


def _is_number(value: object) -> bool:
    return isinstance(_unquoted(value), numbers.Real) and not isinstance(value, bool)


def number(value: object) -> float:
    if not _is_number(value):
        raise ValueError("a number, such as 1234.5" if isinstance(value, str) else "a number")
    found = _unquoted(value)
    return float(found) if abs(found) < 1e308 else math.inf if found > 0 else -math.inf if found < 0 else math.nan


def _whole(value: object) -> int:
    found = _unquoted(value)
    if not _is_number(found) or not abs(found) < 2**63 or found != int(found):
        raise ValueError("a whole number")
    return int(found)


def _pair(value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2 or not all(map(_is_number, value)):
        raise ValueError("a pair of numbers")
    return number(value[0]), number(value[1])


def _span(value: object) -> float | tuple[float, float]:
    try:
        return number(value) if _is_number(value) else _pair(value)
    except ValueError:
        raise ValueError("a number or [lower, upper]") from None


def _name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("a name")
    return str(value)


def _moment(value: object) -> float | datetime.datetime:
    try:
        # Eight digits in quotation marks are a date in ISO's short form.
        dated = not _is_number(value) or (isinstance(value, str) and re.fullmatch(r"[12]\d{3}[01]\d[0-3]\d", value))
        value = datetime.datetime.fromisoformat(str(value)) if dated else number(value)
    except ValueError:
        raise ValueError("a number, or a date such as 2024-01-31") from None
    return value.replace(tzinfo=value.tzinfo or datetime.UTC) if isinstance(value, datetime.datetime) else value


def _flag_values(value: object) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not items or not all(isinstance(item, str | numbers.Real) for item in items):
        raise ValueError('a list of one or more values, such as ["F"]')
    return tuple(map(str, items))


Number = Annotated[float, PlainValidator(number)]
Whole = Annotated[int, PlainValidator(_whole)]
Pair = Annotated[tuple[float, float], PlainValidator(_pair)]
Span = Annotated[float | tuple[float, float], PlainValidator(_span)]
Name = Annotated[str, PlainValidator(_name)]
Moment = Annotated[float | datetime.datetime, PlainValidator(_moment)]
FlagValues = Annotated[tuple[str, ...], PlainValidator(_flag_values)]
Flag = pydantic.StrictBool


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Sheet(Section):
    """One sheet of a workbook."""

    file: str
    sheet: Name


TableName = str | Sheet


def listed(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names


class ColumnsSpec(Section):
    """The column for each role. A kind adds the roles that it has."""

    unused: list[Name] = []

    def named(self, roles: type[Section] | None = None, **older: tuple[str, str | None]) -> dict[str, str]:
        """For all roles, or those of one part. `older` gives another key that names a role's column, and its value."""
        own = (roles or type(self)).model_fields
        found = {role: name for role, name in self if role in own and role != "unused" and name is not None}
        for role, (key, name) in older.items():
            if name is not None and found.setdefault(role, name) != name:
                raise InputError(f"{key} is {name!r}, but columns.{role} is {found[role]!r}. Remove one.")
        return found


class Spec(Section):
    kind: str
    format: Whole = FORMAT
    title: str | None = None
    seed: Whole = 0
    level: Number = 0.95
    unit: str | None = None

    @property
    def per_unit(self) -> str | None:
        return f"per {self.unit}" if self.unit else None

    @property
    def time_axis(self) -> str:
        return f"time ({self.unit})" if self.unit else "time"


class TableSpec(Spec):
    """A model that may read tables, with what settles an ambiguous one."""

    sheet: Name | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first", "serial"] | None = None
    encoding: str | None = None
    failed_values: FlagValues | None = None
    skip_empty: Flag = False


_WANTED = {
    "list_type": "a list",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "string_type": "text, in quotation marks",
    "bool_type": "true or false",
}
S = TypeVar("S", bound=Section)


def _sections(annotation: object, in_list: bool = False) -> list[tuple[type[Section], bool]]:
    """With whether each is an item of a list."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [(annotation, in_list)]
    in_list = in_list or typing.get_origin(annotation) is list
    return [found for part in typing.get_args(annotation) for found in _sections(part, in_list)]


def _keys_at(schema: type[Section], path: list[str]) -> tuple[list[str], list[str]]:
    """Those that a table may have there, and those that it may have only if it is put in a list."""
    sections = [(schema, False)]
    for key in path:
        fields = [section.model_fields[key] for section, _ in sections if key in section.model_fields]
        items = [(section, False) for section, in_list in sections if in_list and key.isdecimal()]
        sections = [inner for field in fields for inner in _sections(field.annotation)] or items or sections
    own, listed = (
        [key for section, in_list in sections if in_list == wanted for key in section.model_fields]
        for wanted in (False, True)
    )
    return own or listed, [key for key in listed if own and key not in own]


def _in_document(document: Document, error: ErrorDetails) -> list[str]:
    """An error's place, without the labels that pydantic gives to the members of a union."""
    path, value = [], document
    for key in error["loc"]:
        if (isinstance(value, dict) and key in value) or (isinstance(value, list | tuple) and isinstance(key, int)):
            path.append(str(key))
            value = value[key]
    return [*path, str(error["loc"][-1])] if error["type"] == "missing" else path


def validate(schema: type[S], document: Document) -> S:
    try:
        return schema.model_validate(document)
    except pydantic.ValidationError as failure:
        errors = [(_in_document(document, error), error) for error in failure.errors()]
    # A misspelt key also leaves one missing, and of a union's members the one that got furthest was meant.
    path, error = max(errors, key=lambda item: (item[1]["type"] == "extra_forbidden", len(item[0])))
    key = ".".join(path)
    if error["type"] == "extra_forbidden":
        own, listed = _keys_at(schema, path[:-1])
        hint = f"Write a list: {path[-2]} = [{{ {path[-1]} = … }}]." if path[-1] in listed else suggest(path[-1], own)
        raise InputError(f"{key} is not a key of this model. {hint}")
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
