"""The `unit` of Open-PSA parameters. The format's built-ins work in hours."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from robrel_jax.errors import InputError, listing, warn
from robrel_jax.structure.expressions import Expression, apply

HOURS_A_YEAR = 8760.0
TIMES = {"hours": 1.0, "years": HOURS_A_YEAR}
RATES = {"hours-1": 1.0, "years-1": 1 / HOURS_A_YEAR, "fit": 1e-9}
UNITS = (*TIMES, *RATES, "bool", "int", "float", "demands")
# For each built-in and number of arguments: which of them are rates (r) and times (t).
DIMENSIONS = {
    ("exponential", 2): "rt",
    ("GLM", 4): "-rrt",
    ("Weibull", 4): "t-tt",
    ("periodic-test", 4): "rttt",
    ("periodic-test", 5): "rrttt",
    ("periodic-test", 11): "rrrtt-t---t",
}
_FACTORS = TIMES | RATES
_YEARLY = ("years", "years-1")


class Quantity(NamedTuple):
    """An argument, with the name and the unit of the parameter that it refers to, if it does."""

    value: Expression
    name: str = ""
    unit: str | None = None


def as_written(quantity: Quantity, place: str) -> Expression:
    """Outside a built-in, the file's own arithmetic may already convert the value."""
    if _FACTORS.get(quantity.unit or "", 1.0) != 1:
        warn(
            f"{place}: {quantity.name} has the unit {quantity.unit}, but is no rate or time of a built-in, so it is "
            "used as written. Check that the expression converts it."
        )
    return quantity.value


def in_unit_of_file(rate: Quantity, hours: float | None) -> Quantity:
    """A value in the unit of the parameter that it replaces. `hours` is the length of an exposure's unit, if known."""
    if rate.unit in {"gamma-set": TIMES, "beta-set": _FACTORS}.get(rate.value.op, ()):
        raise InputError(f"{rate.name} has the unit {rate.unit}, which does not suit the records that replace it.")
    if rate.value.op != "gamma-set" or rate.unit not in RATES:
        return rate
    if hours is None and rate.unit != "hours-1":
        raise InputError(
            f"{rate.name} has the unit {rate.unit}, and the exposure that replaces it has none. "
            'Give it, as in unit = "hour".'
        )
    factor = 1 / ((hours or 1.0) * RATES[rate.unit])
    return rate if math.isclose(factor, 1) else rate._replace(value=apply("mul", rate.value, factor))


def in_one_unit(arguments: Sequence[Quantity], dimensions: str, place: str) -> list[Expression]:
    """A built-in's arguments. Years become hours only if every rate and time has a unit, as all may be years."""
    measured = [one for one, dimension in zip(arguments, dimensions, strict=True) if dimension != "-"]
    units = {one.unit if one.unit in _FACTORS else None for one in measured if one.unit or one.value.value != 0}
    converted = {"fit", *(_YEARLY if None not in units and units - set(_YEARLY) else ())}
    if None in units and (yearly := [f"{one.name} ({one.unit})" for one in measured if one.unit in _YEARLY]):
        warn(
            f"{place}: nothing is converted for {listing(yearly)}, so the rates and times beside it must be in years "
            'too. If they are not, give each its unit, as in <system-mission-time unit="hours"/>.'
        )
    values = []
    for one, dimension in zip(arguments, dimensions, strict=True):
        if one.unit in _FACTORS and one.unit not in {"r": RATES, "t": TIMES}.get(dimension, ()):
            wanted = {"r": "a rate", "t": "a time"}.get(dimension, "a plain number")
            warn(f"{place}: {one.name} has the unit {one.unit}, but stands where {wanted} belongs. Check the order.")
        if dimension != "-" and one.unit and one.unit in converted:
            warn(f"{one.name} was converted from {one.unit} to {'hours' if one.unit in TIMES else 'hours-1'}.")
            values.append(apply("mul", one.value, _FACTORS[one.unit]))
        else:
            values.append(one.value)
    return values
