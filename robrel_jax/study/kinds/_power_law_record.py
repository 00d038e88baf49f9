"""The failures and the ends of observation of a power-law model, as numbers or as dates."""

import datetime
from typing import Any

import numpy as np

from robrel_jax._checks import NON_NEGATIVE, OUT_OF_ORDER
from robrel_jax.errors import InputError, warn
from robrel_jax.numerics.arrays import padded
from robrel_jax.study.base import Study

_EPOCH, _DAY = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC), datetime.timedelta(days=1)


class WithRecord(Study):
    uses_dates: bool
    _moments: list[int]  # the slots that hold times

    def _time(self, key: str, value: Any) -> float:
        if isinstance(value, datetime.datetime) != self.uses_dates:
            raise InputError(
                f"{key} is {value}, but start is {'a date' if self.uses_dates else 'not a date'}. "
                "Use numbers or dates throughout."
            )
        return (value - _EPOCH) / _DAY if self.uses_dates else value

    def _shown(self, time: float) -> float | str:
        return (
            (_EPOCH + float(time) * _DAY).strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")
            if self.uses_dates
            else float(time)
        )

    def _times(self, path: str, values: list[Any]) -> np.ndarray:
        slots = self.inputs.each(path, [self._time(f"{path}.{i}", value) for i, value in enumerate(values)])
        self._moments += slots.tolist()
        return slots

    def _table(self, start: float) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, str]:
        """The times of the failures, their rows, and each unit's end where the table gives them."""
        from robrel_jax.readers.repairs import read_log

        spec = self.spec
        columns = self.source.table(spec.data, spec, spec.named(), spec.columns.unused)
        log, table = read_log(columns, start, spec.years(), spec.between_failures), columns.table
        self.source.account(log.account)
        rows, times, names, group, ending = log.rows, log.times, log.names, log.system, ~np.isnan(log.ends)
        failures = np.repeat(times, log.failures), np.repeat(rows, log.failures)
        ends, least = np.full(names.size, -np.inf), np.full(names.size, np.inf)
        np.maximum.at(ends, group[ending], log.ends[ending])
        np.minimum.at(least, group[ending], log.ends[ending])
        for i in np.flatnonzero(least < ends):
            raise InputError(
                f"{table.name} ends the record of {names[i]} twice, at {self._shown(least[i])} and "
                f"{self._shown(ends[i])}. If it holds several systems, name them as columns.system."
            )
        if not ending.any() and names.size == 1:
            return *failures, None, f"{table.name}, row "
        for i in np.flatnonzero(np.isinf(ends) & (spec.end is None)):
            raise InputError(
                f"{table.name} has no end of observation for {names[i]}. Add a row with event 0, or set end."
            )
        if spec.end is not None:
            ends = np.where(np.isinf(ends), self._time("end", spec.end), ends)
            if ends.max() != self._time("end", spec.end):
                raise InputError(
                    f"end is {spec.end}, but the records in {table.name} end at {self._shown(ends.max())}. Remove end."
                )
        for i in np.flatnonzero(times > ends[group]):
            raise InputError(
                f"{table.name}, row {rows[i]}: the failure at {self._shown(times[i])} is after the end of "
                f"{names[group[i]]}'s record."
            )
        return *failures, ends, f"{table.name}, row "

    def _listed(self, data: list[Any]) -> np.ndarray:
        dates = [value for value in data if isinstance(value, datetime.datetime)]
        if self.spec.between_failures:
            if dates:
                raise InputError(
                    f"data has the date {dates[0]:%Y-%m-%d}, but times between failures are numbers of days."
                )
            return self.inputs.each("data", data, NON_NEGATIVE)
        slots = self._times("data", data)
        if self.spec.between_failures is None and not dates and np.any(np.diff(data) < 0):
            warn(f"The times in data are out of order. {OUT_OF_ORDER}")
        return slots

    def _record(self, start: int) -> dict[str, Any]:
        spec, inputs, ends = self.spec, self.inputs, None
        gaps = spec.between_failures and (self.room is not None or isinstance(spec.data, list))
        if self.room is not None:
            times, seen = self.asset_slots = inputs.unnamed(np.zeros(self.room)), inputs.unnamed(np.zeros(self.room))
            places, noun = np.arange(self.room) + 1, "failure number "
        elif spec.data is None:
            raise InputError("data is missing. List the times of the failures, or name a table of them.")
        else:
            if isinstance(spec.data, list):
                times = self._listed(spec.data)
                places = np.arange(len(spec.data))
                noun = "data."
            else:
                values, places, ends, noun = self._table(inputs.vector[start])
                times = inputs.unnamed(values)
            seen = inputs.unnamed(np.ones(times.size))
        if ends is None and spec.end is None:
            raise InputError("end is missing. Give the time at which observation ended.")
        ends = np.array([inputs.add("end", self._time("end", spec.end))]) if ends is None else inputs.unnamed(ends)
        self._moments += [*ends.tolist(), *(times.tolist() if self.uses_dates and not gaps else [])]
        days = " (in days from 1970)" if self.uses_dates else ""
        inputs.rule(lambda x: x[ends] > x[start], "end is ", ends, ", which is not after start, ", start, f"{days}.")

        def moments(x: np.ndarray) -> np.ndarray:
            return x[start] + np.cumsum(x[times] * x[seen], axis=0) if gaps else x[times]

        def latest(x: np.ndarray) -> np.ndarray:
            return (last := x[ends].max(axis=0)) + (1e-13 * np.abs(last) if gaps else 0.0)

        if gaps:
            inputs.rule(
                lambda x: x[times] >= 0, noun, lambda _: places[:, None], " is ", times, "; no gap is negative."
            )
        failure = noun, lambda _: places[:, None], " is a failure at ", moments
        inputs.rule(
            lambda x: (x[seen] == 0) | (moments(x) > x[start]),
            *failure,
            ", not after start, ",
            start,
            f"{days}. Correct it, or start earlier.",
        )
        inputs.rule(
            lambda x: (x[seen] == 0) | (moments(x) <= latest(x)),
            *failure,
            ", after end, ",
            ends[0],
            f"{days}. Correct it, or end later.",
        )
        zero = inputs.unnamed(0.0)[0]
        return {"gaps" if gaps else "times": padded(times, zero), "seen": padded(seen, zero), "ends": ends}
