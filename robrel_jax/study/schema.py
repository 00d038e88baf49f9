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
    """Reads a number in quotation marks as that number."""
    if not isinstance(value, str) or not QUOTED.fullmatch(value):
        return value
    return int(value) if len(value) < 20 and value.strip().lstrip("+-").isdecimal() else float(value)


def _is_number(value: object) -> bool:
    return isinstance(_unquoted(value), numbers.Real) and not isinstance(value, bool)


def number(value: object) -> float:
    """Reads a number, which may be in quotation marks."""
    if not _is_number(value):
        raise ValueError("a number, such as 1234.5" if isinstance(value, str) else "a number")
    unquoted = _unquoted(value)
    return (
        float(unquoted)
        if abs(unquoted) < 1e308
        else math.inf
        if unquoted > 0
        else -math.inf
        if unquoted < 0
        else math.nan
    )


def _whole(value: object) -> int:
    unquoted = _unquoted(value)
    if not _is_number(unquoted) or not abs(unquoted) < 2**63 or unquoted != int(unquoted):
        raise ValueError("a whole number")
    return int(unquoted)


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
    """A section is a table of a model file. It takes no key that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Sheet(Section):
    """Names one sheet of a workbook."""

    file: str
    sheet: Name


TableName = str | Sheet


def listed(names: str | list[str]) -> list[str]:
    """Turns one name into a list of it."""
    return [names] if isinstance(names, str) else names


class ColumnsSpec(Section):
    """Names the column for each role. A kind adds the roles that it has."""

    unused: list[Name] = []

    def named(self, roles: type[Section] | None = None, **older: tuple[str, str | None]) -> dict[str, str]:
        """Gives the column of each role that has one, for all roles or for those of one part.

        `older` gives another key that names a role's column, and its value.
        """
        fields = (roles or type(self)).model_fields
        columns = {role: name for role, name in self if role in fields and role != "unused" and name is not None}
        for role, (key, name) in older.items():
            if name is not None and columns.setdefault(role, name) != name:
                raise InputError(f"{key} is {name!r}, but columns.{role} is {columns[role]!r}. Remove one.")
        return columns


class Spec(Section):
    """Holds the keys that every kind of model has."""

    kind: str
    format: Whole = FORMAT
    title: str | None = None
    seed: Whole = 0
    level: Number = 0.95
    unit: str | None = None

    @property
    def per_unit(self) -> str | None:
        """This is the unit of a rate, if the model has a unit."""
        return f"per {self.unit}" if self.unit else None

    @property
    def time_axis(self) -> str:
        """This is the label for an axis of time."""
        return f"time ({self.unit})" if self.unit else "time"


class TableSpec(Spec):
    """Holds the keys of a model that may read tables, which settle an ambiguous one."""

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
    """Finds the sections in an annotation, and says whether each is an item of a list."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [(annotation, in_list)]
    in_list = in_list or typing.get_origin(annotation) is list
    return [section for part in typing.get_args(annotation) for section in _sections(part, in_list)]


def _keys_at(schema: type[Section], path: list[str]) -> tuple[list[str], list[str]]:
    """Gives the keys that a table may have at this path, and those that it may have only if it is put in a list."""
    sections = [(schema, False)]
    for key in path:
        fields = [section.model_fields[key] for section, _ in sections if key in section.model_fields]
        items = [(section, False) for section, in_list in sections if in_list and key.isdecimal()]
        sections = [inner for field in fields for inner in _sections(field.annotation)] or items or sections
    keys, listed = (
        [key for section, in_list in sections if in_list == wanted for key in section.model_fields]
        for wanted in (False, True)
    )
    return keys or listed, [key for key in listed if keys and key not in keys]


def _in_document(document: Document, error: ErrorDetails) -> list[str]:
    """Gives an error's place, without the labels that pydantic gives to the members of a union."""
    path, value = [], document
    for key in error["loc"]:
        if (isinstance(value, dict) and key in value) or (isinstance(value, list | tuple) and isinstance(key, int)):
            path.append(str(key))
            value = value[key]
    return [*path, str(error["loc"][-1])] if error["type"] == "missing" else path


def validate(schema: type[S], document: Document) -> S:
    """Checks a document against a schema, and turns the likeliest fault into a message that names its key."""
    try:
        return schema.model_validate(document)
    except pydantic.ValidationError as failure:
        errors = [(_in_document(document, error), error) for error in failure.errors()]
    # A misspelt key also leaves one missing, and of a union's members the one that got furthest was meant.
    path, error = max(errors, key=lambda item: (item[1]["type"] == "extra_forbidden", len(item[0])))
    key = ".".join(path)
    if error["type"] == "extra_forbidden":
        keys, listed = _keys_at(schema, path[:-1])
        hint = f"Write a list: {path[-2]} = [{{ {path[-1]} = … }}]." if path[-1] in listed else suggest(path[-1], keys)
        raise InputError(f"{key} is not a key of this model. {hint}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing. Add it.")
    context = [(detail["type"], detail.get("ctx", {}), detail["msg"]) for place, detail in errors if place == path]
    wanted = [
        _WANTED.get(kind) or str(more.get("error") or more.get("expected") or text) for kind, more, text in context
    ]
    written = repr(error["input"])
    if len(written) >= 60:
        written = written[:57] + "…"
    raise InputError(f"{key} is {written}; it must be {', or '.join(dict.fromkeys(wanted))}.")
