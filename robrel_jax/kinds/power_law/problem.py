"""A power-law model as a problem, and its kernel."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import numpy as np

from robrel_jax import rules
from robrel_jax.arrays import Array, Flag, Numeric, entry, pytree, static
from robrel_jax.bounds import Bounds
from robrel_jax.checks import FRACTION, NON_NEGATIVE, POSITIVE
from robrel_jax.errors import InputError
from robrel_jax.kinds.power_law.schema import BackTestSpec, BandSpec, Schema
from robrel_jax.power_law.band import HELLINGER, WEIGHT_DOMAINS, Band, Prior, Weight, band_at
from robrel_jax.power_law.kernels import Record, back_test_bounds, power_law_bounds
from robrel_jax.report.text import EPOCH, brief, day
from robrel_jax.runtime import glue
from robrel_jax.runtime.padding import padded
from robrel_jax.runtime.stages import staged
from robrel_jax.study import Block, Label, Ledger, LongTable, Output, Problem, Solved, Source
from robrel_jax.study.schema import TableName

UNBOUNDED = "A forecast's mean is infinite: the data leave the shape too uncertain to look that far ahead."
BACK_TEST_ROWS = ("expected", "predicted", "observed")
_AMBIGUOUS = (
    "are out of order. If they are times between failures, set between_failures = true. If they are ages, set it to "
    "false."
)
_MAX_WINDOWS = 1000
_band_at = staged()(band_at)


class Log(NamedTuple):
    """Holds a repair log."""

    times: Array  # of the failures, or between them
    seen: Array  # 0 for padding
    ends: Array


class BackTest(NamedTuple):
    """Holds the cut-offs of a back-test, and how far ahead each of its windows ends."""

    cutoffs: Array
    ahead: Array


class Numbers(NamedTuple):
    """Holds all the numbers of a power-law model."""

    start: Numeric
    log: Log
    band: Band | Numeric  # its weights, or its Hellinger distance
    level: Numeric
    prior: Prior
    forecast: Array
    back_test: BackTest | None


@pytree
class Fixed:
    """Says which windows a back-test has, and whether the times lie between failures."""

    windows: tuple[Array, ...]  # of a back-test: the places of each one's cut-off, and of its length
    between_failures: bool = static()


class Arguments(NamedTuple):
    """Holds a model as the analysis takes it, with times from the start."""

    record: Record
    prior: Prior
    band: Band
    horizons: Array


PowerLawProblem = Problem[Schema, Numbers, Fixed]
SolvedPowerLaw = Solved[PowerLawProblem, None]


def _could_be_gaps(times: np.ndarray, counts: np.ndarray, span: Numeric) -> np.ndarray:
    """Says whether times along the first axis are out of order, and would fit into the record if they were added up."""
    is_early = (counts > 0) & (times < np.maximum.accumulate(times * (counts > 0), axis=0))
    return np.asarray(is_early.any(axis=0) & ((times * (counts > 0)).sum(axis=0) <= span * (1 + 1e-12)))


class _Reader:
    def __init__(self, spec: Schema, source: Source) -> None:
        self.spec = spec
        self.source = source
        self.ledger = Ledger()
        self.dated = spec.years() is not None
        self.start = self.ledger.add("start", self.time("start", spec.start or 0.0))
        self.moments = [self.start]  # the slots that hold times

    def time(self, key: str, value: float | datetime.datetime) -> float:
        """Gives a time as a number, which for a date is in days since 1970."""
        if isinstance(value, datetime.datetime) != self.dated:
            start = "a date" if self.dated else "not a date"
            raise InputError(f"{key} is {value}, but start is {start}. Use numbers or dates throughout.")
        return (value - EPOCH) / datetime.timedelta(days=1) if isinstance(value, datetime.datetime) else value

    def shown(self, time: float) -> float | str:
        """Gives a time as the model writes it."""
        return day(time) if self.dated else float(time)

    def times(self, path: str, values: Sequence[float | datetime.datetime]) -> np.ndarray:
        """Enters a list of times, and gives their slots."""
        slots = self.ledger.each(path, [self.time(f"{path}.{i}", value) for i, value in enumerate(values)])
        self.moments += slots.tolist()
        return slots

    @property
    def _may_have_gaps(self) -> bool:
        return self.spec.between_failures is None and not self.dated

    def _listed(self, data: Sequence[float | datetime.datetime]) -> np.ndarray:
        numbers = [value for value in data if not isinstance(value, datetime.datetime)]
        if self.spec.between_failures:
            if len(numbers) < len(data):
                raise InputError("data has dates, but times between failures are numbers of days.")
            return self.ledger.each("data", numbers, NON_NEGATIVE)
        return self.times("data", data)

    def _table(self, file: TableName) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, str]:
        """Reads the times of the failures, their rows, each system's end where the table gives them, and the table's
        name.
        """
        from robrel_jax.readers.repairs import read_log

        spec, shown = self.spec, self.shown
        columns = self.source.table(file, spec, spec.named(), spec.columns.unused)
        start = self.time("start", spec.start or 0.0)
        log = read_log(columns, start, spec.years(), spec.between_failures)
        self.source.account(log.account)
        name = columns.table.name
        names = log.names
        ending = ~np.isnan(log.ends)
        times = np.repeat(log.times, log.failures)
        rows = np.repeat(log.rows, log.failures)
        ends = np.full(names.size, -np.inf)
        least = np.full(names.size, np.inf)
        np.maximum.at(ends, log.system[ending], log.ends[ending])
        np.minimum.at(least, log.system[ending], log.ends[ending])
        for i in np.flatnonzero(least < ends):
            twice = f"{name} ends the record of {names[i]} twice, at {shown(least[i])} and {shown(ends[i])}"
            raise InputError(f"{twice}. If it holds several systems, name them as columns.system.")
        if not ending.any() and names.size == 1:
            return times, rows, None, name
        for i in np.flatnonzero(np.isinf(ends) & (spec.end is None)):
            raise InputError(f"{name} has no end of observation for {names[i]}. Add a row with event 0, or set end.")
        if spec.end is not None:
            stated = self.time("end", spec.end)
            ends = np.where(np.isinf(ends), stated, ends)
            if ends.max() != stated:
                raise InputError(
                    f"end is {spec.end}, but the records in {name} end at {shown(ends.max())}. Remove end."
                )
        if self._may_have_gaps:
            sorted_rows = np.argsort(log.system, kind="stable")
            first_rows = np.cumsum(np.bincount(log.system))[:-1]
            for system, places in enumerate(np.split(sorted_rows, first_rows)):
                if _could_be_gaps(log.times[places], log.failures[places], ends[system] - start):
                    raise InputError(f"{name}: the times of {names[system]} {_AMBIGUOUS}")
        for i in np.flatnonzero(log.times > ends[log.system]):
            failure = f"{name}, row {log.rows[i]}: the failure at {shown(log.times[i])}"
            raise InputError(f"{failure} is after the end of {names[log.system[i]]}'s record.")
        return times, rows, ends, name

    def log(self, capacity: int | None, gaps: bool) -> Log:
        """Enters the repair log with its rules. Given a `capacity`, it enters that many empty places for a batch."""
        spec = self.spec
        ledger = self.ledger
        start = self.start
        given = None
        if capacity is not None:
            times = ledger.unnamed(np.zeros(capacity))
            places = np.arange(capacity) + 1
            noun = "failure number "
        elif spec.data is None:
            raise InputError("data is missing. List the times of the failures, or name a table of them.")
        elif isinstance(spec.data, list):
            times = self._listed(spec.data)
            places = np.arange(len(spec.data))
            noun = "data."
        else:
            values, places, given, name = self._table(spec.data)
            times = ledger.unnamed(values)
            noun = f"{name}, row "
        seen = ledger.unnamed(np.full(times.size, capacity is None))
        if given is not None:
            ends = ledger.unnamed(given)
        elif spec.end is not None:
            ends = np.array([ledger.add("end", self.time("end", spec.end))])
        else:
            raise InputError("end is missing. Give the time at which observation ended.")
        self.moments += [*ends.tolist(), *([] if gaps else times.tolist())]
        days = " (in days from 1970)" if self.dated else ""
        ledger.keep(rules.END_AFTER_START, ends, (days, start))

        def moments(x: np.ndarray) -> Array:
            return cast(Array, x[start] + np.cumsum(x[times] * x[seen], axis=0) if gaps else x[times])

        def latest(x: np.ndarray) -> Array:
            last = x[ends].max(axis=0)
            return cast(Array, last + (1e-13 * np.abs(last) if gaps else 0.0))

        each = noun, lambda _: places[:, None]
        if gaps:
            ledger.rule(lambda x: x[times] >= 0, *each, " is ", times, "; no gap is negative.")
        ledger.keep(rules.FAILURE_AFTER_START, moments, each, seen, (days, start))
        ledger.keep(rules.FAILURE_BY_END, moments, each, seen, (days, ends[0]), latest)
        if self._may_have_gaps and given is None:
            clear = "The times of the failures " + _AMBIGUOUS
            ledger.rule(lambda x: ~_could_be_gaps(x[times], x[seen], x[ends[0]] - x[start]), clear)
        zero = ledger.constant(0.0)
        return Log(padded(times, zero), padded(seen, zero), ends)

    def band(self, band: BandSpec | None) -> Band | int:
        """Enters the band, as its two weights or as its Hellinger distance."""
        if band is not None and band.hellinger is not None:
            if band.lower or band.upper:
                raise InputError("band has both hellinger and weights. Give one or the other.")
            return self.ledger.add("band.hellinger", band.hellinger, HELLINGER)
        weights = []
        for side, domains in WEIGHT_DOMAINS.items():
            named = zip(given, domains, strict=True) if (given := getattr(band, side, None)) else ()
            slots = [self.ledger.add(f"band.{side}.{key}", value, domain) for (key, value), domain in named]
            weights.append(Weight(*(slots or self.ledger.unnamed([1, 1, 0]))))
        return Band(*weights)

    def back_test(self, spec: BackTestSpec, last: int) -> BackTest:
        """Enters the cut-offs and the windows of a back-test. `last` is the slot of the latest end."""
        cutoffs = self.times("back_test.cutoffs", spec.cutoffs)
        rule = self.ledger.rule
        ahead = self.ledger.each("back_test.ahead", spec.ahead, POSITIVE)
        cutoff = "back_test.cutoffs has ", cutoffs
        rule(lambda x: x[ahead[1:]] > x[ahead[:-1]], "back_test.ahead must rise.")
        rule(lambda x: x[cutoffs] > x[self.start], *cutoff, ", which is not after start.")
        too_late = ", which leaves no whole window before end."
        rule(lambda x: x[cutoffs] + x[ahead[:1]].sum(axis=0) <= x[last], *cutoff, too_late)
        return BackTest(cutoffs, ahead)


def read(spec: Schema, source: Source, capacity: int | None) -> PowerLawProblem:
    """Reads a power-law model."""
    reader = _Reader(spec, source)
    ledger = reader.ledger
    shown = reader.shown
    gaps = bool(spec.between_failures) and (capacity is not None or isinstance(spec.data, list))
    log = reader.log(capacity, gaps)
    band = reader.band(spec.band)
    level = ledger.add("level", spec.level, FRACTION)
    prior = Prior(*(ledger.add(f"prior.{key}", value, POSITIVE) for key, value in spec.prior))
    forecast = reader.times("forecast", spec.forecast)
    last = int(log.ends[np.argmax(ledger.vector[log.ends])])
    before = np.append(last, forecast)[:-1]
    ledger.keep(rules.FORECASTS_RISE, ("forecast", forecast), before)
    tested = reader.back_test(spec.back_test, last) if spec.back_test else None
    inputs = ledger.checked()
    count = forecast.size + (tested.cutoffs.size * tested.ahead.size if tested else 0)
    if count > _MAX_WINDOWS:
        raise InputError(f"There are {count:,} forecast windows; the limit is {_MAX_WINDOWS:,}.")
    ahead = Block("expected_failures", at=list(map(shown, inputs.vector[forecast])), slots=forecast)
    blocks = [Block("count"), Block("shape"), Block("deteriorating")]
    blocks += [ahead, ahead._replace(quantity="predicted_failures")]
    windows: tuple[Array, ...] = ()
    if tested:
        cutoffs, lengths = inputs.at(tested)
        windows = np.nonzero(cutoffs[:, None] + lengths <= inputs.vector[last])
        blocks += [
            Block(f"back_test_{name}", [f"from {brief(shown(time))}"], [shown(time + length)], key=f"{name}.{i}")
            for i, (time, length) in enumerate(zip(cutoffs[windows[0]], lengths[windows[1]], strict=True))
            for name in BACK_TEST_ROWS
        ]
    return Problem(
        spec,
        inputs,
        Numbers(reader.start, log, band, level, prior, forecast, tested),
        Fixed(windows, gaps),
        blocks,
        cost=(2 + count) * (1 + log.ends.size / 4),
        may_tie=False,
        dated=reader.moments if reader.dated else (),
        years=spec.years(),
        asset_slots=(log.times, log.seen) if capacity else (),
    )


def arguments(numbers: Numbers, fixed: Fixed) -> Arguments:
    """Turns the model's times into ages, and its band into weights."""
    (times, seen, ends) = numbers.log
    start = numbers.start
    band = numbers.band
    ages = times - start
    last = (ends - start).max()
    if fixed.between_failures:
        ages = (times * seen).cumsum()
        ages = glue.where(ages > last, last, ages)  # their sum may pass the end by a rounding error
    record = Record(glue.where(seen > 0, ages, 0.0), ends - start)
    return Arguments(
        record, numbers.prior, band if isinstance(band, Band) else _band_at(band), numbers.forecast - start
    )


def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[None]:
    """Bounds the posterior and the forecasts, and those of any back-test."""
    record, prior, band, horizons = arguments(numbers, fixed)
    capacity = max(1, horizons.size, numbers.back_test.ahead.size if numbers.back_test else 0)
    posterior = power_law_bounds(record, prior, band, horizons, numbers.level, capacity)
    valid: Flag = True
    names = "count", "shape", "deteriorating", "expected_failures", "predicted_failures"
    bounds = {name: getattr(posterior, name) for name in names}
    if numbers.back_test is not None:
        cutoffs = numbers.back_test.cutoffs - numbers.start
        ends = cutoffs[:, None] + numbers.back_test.ahead
        past = back_test_bounds(record, prior, band, cutoffs, ends, numbers.level, capacity)
        valid = glue.every(past.seen[fixed.windows])

        def of_each_window(leaf: Numeric) -> Array:
            """Picks a field's value for each window. Some fields hold for a whole cut-off, or for them all."""
            columns = glue.asarray(leaf).reshape(np.shape(leaf) + (1,) * (2 - np.ndim(leaf)))
            return glue.rows_of(glue.broadcast_to(columns, past.seen.shape), fixed.windows)

        three = past.expected_failures, past.predicted_failures, Bounds(past.observed_failures, past.observed_failures)
        for name, by_window in zip(BACK_TEST_ROWS, jax.tree.map(of_each_window, three), strict=True):
            bounds |= {f"{name}.{i}": entry(by_window, i) for i in range(len(fixed.windows[0]))}
    flags = {UNBOUNDED: (posterior.expected_failures.upper == np.inf).any()}
    return Output(bounds, flags, None, valid)


def is_step(problem: PowerLawProblem, label: Label, path: str) -> bool:
    """Says whether a row is a count, which moves only in jumps."""
    return "predicted" in label.quantity or "observed" in label.quantity


def long_table(spec: Schema) -> LongTable:
    """Says how a batch table gives each asset's repair log."""
    keys = spec.named(), spec.columns.unused, spec.failed_values, spec.skip_empty
    return LongTable(
        "time", ("data", "time", "date"), *keys, repairs=True, between_failures=bool(spec.between_failures)
    )
