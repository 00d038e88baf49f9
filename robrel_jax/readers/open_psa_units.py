"""The units of Open-PSA parameters and of the mission time, and how a model's own unit meets them.

The format's built-ins work in hours, so a rate or a time that has no unit is taken to be in hours.
"""

from collections.abc import Callable, Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

from robrel_jax.errors import InputError, listing, warn
from robrel_jax.readers import units
from robrel_jax.structure.expressions import Expression, apply, mission

DEFAULT_MISSION_HOURS = 8760.0
TIMES = ("hours", "years")
RATES = ("hours-1", "years-1", "fit")
UNITS = (*TIMES, *RATES, "bool", "int", "float", "demands")
YEARLY = ("years", "years-1")
# For each built-in and number of arguments: which of them are rates (r) and times (t).
DIMENSIONS = {
    ("exponential", 2): "rt",
    ("GLM", 4): "-rrt",
    ("Weibull", 4): "t-tt",
    ("periodic-test", 4): "rttt",
    ("periodic-test", 5): "rrttt",
    ("periodic-test", 11): "rrrtt-t---t",
}


class Use(Enum):
    """Says where the files use a parameter."""

    RATE = auto()  # as a built-in's own argument
    TIME = auto()
    PROBABILITY = auto()  # as the whole of an event's
    COLLECTED = auto()  # anywhere in an expression that an event tree collects
    ARITHMETIC = auto()


class Quantity(NamedTuple):
    """Holds an argument, with the name and the unit of the parameter that it refers to, if it does."""

    value: Expression
    name: str = ""
    unit: str | None = None

    @property
    def is_measured(self) -> bool:
        """This says whether its unit is one of time or of a rate."""
        return self.unit in (*TIMES, *RATES)


def as_written(quantity: Quantity, place: str) -> Expression:
    """Gives a value unconverted. Outside a built-in, the file's own arithmetic may already convert it."""
    if quantity.unit in (*YEARLY, "fit"):
        warn(
            f"{place}: {quantity.name} has the unit {quantity.unit}, but is no rate or time of a built-in, so it is "
            "used as written. Check that the expression converts it."
        )
    return quantity.value


class Converter:
    """Converts between a model's unit and those of its files, and tells `note` of each conversion."""

    def __init__(self, model_unit: str | None, mission_unit: str | None, note: Callable[[str], None]) -> None:
        """Takes the model's unit, and `mission_unit`, which the files state for the mission time."""
        self._model_unit, self._mission_unit, self._note = model_unit, mission_unit, note
        self._file_unit = mission_unit or "hours"
        self._model_has_time = units.in_hours(model_unit) is not None

    def _converted(self, quantity: Quantity, source: str, target: str, is_rate: bool) -> Expression:
        try:
            size = units.size_in(source, target)
        except InputError:
            raise InputError(
                f"{quantity.name} is in {quantity.unit}, which cannot be converted to or from the model's unit, "
                f"{self._model_unit!r}. Give both in one unit."
            ) from None
        if size == 1:
            return quantity.value
        said = (f"per {unit}" if is_rate and unit not in RATES else unit for unit in (source, target))
        self._note(f"{quantity.name} converted from {' to '.join(said)}")
        return apply("mul", quantity.value, 1 / size if is_rate else size)

    def mission_time(self, stated: Expression | None) -> Quantity:
        """Gives the mission time in the files' unit. The number behind it is in the model's, if that is one of time."""
        model_unit = self._model_unit if self._model_has_time else None
        if stated is not None and model_unit is None:
            return Quantity(stated, "the mission time", self._mission_unit)
        source = model_unit or self._file_unit
        time = stated or mission(DEFAULT_MISSION_HOURS * units.size_in("hours", source))
        quantity = Quantity(time, "the mission time", self._file_unit)
        return quantity._replace(value=self._converted(quantity, source, self._file_unit, is_rate=False))

    def refuse_unclear_mission(self, parameters: Collection[tuple[Quantity, Collection[Use]]]) -> None:
        """Refuses a model's mission time whose unit in the files is unclear.

        It takes their parameters and the uses of each.
        """
        if self._model_unit is None:
            return
        measured = [quantity.unit for quantity, _ in parameters if quantity.is_measured]
        if not self._model_has_time and (stated := self._mission_unit or next(iter(measured), None)):
            raise InputError(
                f"mission_time is in the model's unit, {self._model_unit!r}, which cannot be converted to the files' "
                f"{stated}. Give both in one unit."
            )
        in_years = [
            quantity.name for quantity, uses in parameters if quantity.unit in YEARLY and Use.ARITHMETIC in uses
        ]
        if in_years and self._mission_unit is None and units.in_hours(self._model_unit) not in (None, 1):
            raise InputError(
                f"The files compute with {in_years[0]}, which is in years, so it is not clear in which unit they take "
                'the mission time. Say which, as in <system-mission-time unit="years"/>.'
            )

    def _unit_by_use(self, uses: Collection[Use]) -> str | None:
        return f"{self._file_unit}-1" if Use.RATE in uses else self._file_unit if Use.TIME in uses else None

    def into_file(self, quantity: Quantity, uses: Collection[Use], is_rate: bool | None) -> Quantity:
        """Puts a model's value into the unit of the parameter that it replaces, which `quantity` has."""
        unsuitable = TIMES if is_rate else (*TIMES, *RATES) if quantity.value.op == "beta-set" else ()
        if quantity.unit in unsuitable:
            raise InputError(
                f"{quantity.name} has the unit {quantity.unit}, which does not suit the records that replace it."
            )
        if quantity.is_measured and not is_rate:
            if self._model_has_time and units.size_in(quantity.unit or "", self._model_unit or "") != 1:
                self._note(f"{quantity.name} is replaced by a plain value, which is taken to be in {quantity.unit}")
            return quantity
        if self._model_unit is None and quantity.unit in ("years-1", "fit"):
            raise InputError(
                f"{quantity.name} has the unit {quantity.unit}, and the exposure that replaces it has none. "
                'Give it, as in unit = "hour".'
            )
        if not quantity.is_measured and self._model_has_time and is_rate is not False:
            is_computed_with = is_rate and Use.ARITHMETIC in uses
            unit = f"{self._file_unit}-1" if is_computed_with else self._unit_by_use(uses)
            quantity = quantity._replace(unit=unit or quantity.unit)
        if self._model_unit is None or quantity.unit is None or not quantity.is_measured:
            return quantity
        value = self._converted(quantity, self._model_unit, quantity.unit, quantity.unit in RATES)
        return quantity._replace(value=value)

    def into_model(self, quantity: Quantity, uses: Collection[Use], place: str) -> Expression:
        """Puts a parameter of the files into the model's unit."""
        if not quantity.is_measured and self._model_has_time:
            quantity = quantity._replace(unit=self._unit_by_use(uses))
        if self._model_unit is None and quantity.unit == "fit":
            raise InputError(f'{place}: {quantity.name} is in fit, and the model has no unit. Add unit = "hour".')
        if self._model_unit is None or quantity.unit is None or not quantity.is_measured:
            return as_written(quantity, place)
        return self._converted(quantity, quantity.unit, self._model_unit, quantity.unit in RATES)

    def in_one_unit(self, arguments: Sequence[Quantity], dimensions: str, place: str) -> list[Expression]:
        """Gives a built-in's arguments in hours, unless all that have a unit are in years."""
        pairs = list(zip(arguments, dimensions, strict=True))
        timed = [quantity for quantity, dimension in pairs if dimension != "-"]
        in_years = [f"{quantity.name} ({quantity.unit})" for quantity in timed if quantity.unit in YEARLY]
        in_hours = any(quantity.is_measured and quantity.unit not in YEARLY for quantity in timed)
        has_bare = any(not quantity.is_measured and quantity.value.value != 0 for quantity in timed)
        if has_bare and in_years and in_hours:
            raise InputError(
                f"{place}: {listing(in_years)} stands beside hours, and beside a rate or a time with no unit, which "
                "may be in either. Make that a parameter with a unit."
            )
        if has_bare and in_years:
            warn(
                f"{place}: nothing is converted for {listing(in_years)}, so the rates and times beside it must be in "
                'years too. If they are not, give each its unit, as in <system-mission-time unit="hours"/>.'
            )
        values = []
        for quantity, dimension in pairs:
            if quantity.is_measured and quantity.unit not in {"r": RATES, "t": TIMES}.get(dimension, ()):
                wanted = {"r": "a rate", "t": "a time"}.get(dimension, "a plain number")
                warn(
                    f"{place}: {quantity.name} has the unit {quantity.unit}, but stands where {wanted} belongs. "
                    "Check the order."
                )
            if in_hours and dimension != "-" and quantity.unit and quantity.is_measured:
                is_rate = quantity.unit in RATES
                values.append(self._converted(quantity, quantity.unit, "hours-1" if is_rate else "hours", is_rate))
            else:
                values.append(quantity.value)
        return values
