"""A repairable system, or a fleet of them, as a power-law process."""

import datetime
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax._checks import OUT_OF_ORDER, POSITIVE
from robrel_jax.errors import InputError, warn
from robrel_jax.numerics.arrays import entry, library_for
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.power_law._band import HELLINGER, WEIGHT_DOMAINS, Band, Prior, Weight, band_at
from robrel_jax.power_law._kernels import Record, back_test_bounds, power_law_bounds
from robrel_jax.report import charts
from robrel_jax.report.result import Row
from robrel_jax.report.text import brief
from robrel_jax.study import wording
from robrel_jax.study.base import Block, Label
from robrel_jax.study.job import Outcome, Output
from robrel_jax.study.kinds._power_law_record import WithRecord
from robrel_jax.study.schema import ColumnsSpec, Flag, Moment, Name, Number, Section, TableName, TableSpec
from robrel_jax.study.trials import Probe, Trial, Twin

UNBOUNDED = "A forecast's mean is infinite: the data leave the shape too uncertain to look that far ahead."
_MAX_WINDOWS = 1000


class PriorMeans(Section):
    count: Number
    shape: Number


class WeightSpec(Section):
    a: Number = 1.0
    b: Number = 1.0
    c: Number = 0.0


class BandSpec(Section):
    lower: WeightSpec | None = None
    upper: WeightSpec | None = None
    hellinger: Number | None = None


class BackTestSpec(Section):
    cutoffs: list[Moment]
    ahead: list[Number]


class LogColumns(ColumnsSpec):
    time: Name | None = None
    system: Name | None = None
    failed: Name | None = None
    censored: Name | None = None
    count: Name | None = None
    end: Name | None = None


class Schema(TableSpec):
    data: list[Moment] | TableName | None = None
    column: str | None = None
    unit_column: str | None = None
    event_column: str | None = None
    end_column: str | None = None
    columns: LogColumns = LogColumns()
    between_failures: Flag | None = None
    start: Moment | None = None
    end: Moment | None = None
    prior: PriorMeans
    band: BandSpec | None = None
    forecast: list[Moment] = []  # noqa: RUF012
    back_test: BackTestSpec | None = None

    def named(self) -> dict[str, str]:
        return self.columns.named(
            time=("column", self.column),
            system=("unit_column", self.unit_column),
            failed=("event_column", self.event_column),
            end=("end_column", self.end_column),
        )

    def years(self) -> range | None:
        """The years that the record lies in, if its times are dates."""
        if not isinstance(self.start, datetime.datetime):
            return None
        return range(self.start.year, max(self.start.year, getattr(self.end, "year", 0)) + 1)


def _arguments(numbers: Any) -> tuple[Record, Prior, Band, Any]:
    start, band = numbers["start"], numbers["band"]
    xp = library_for(numbers)
    ages = xp.cumsum(numbers["gaps"] * numbers["seen"]) if "gaps" in numbers else numbers["times"] - start
    # The sum of the gaps may pass the end by a rounding error.
    ages = xp.where(ages > (last := xp.max(numbers["ends"] - start)), last, ages) if "gaps" in numbers else ages
    ages = xp.where(numbers["seen"] > 0, ages, 0.0)
    record = Record(ages, numbers["ends"] - start)
    return record, numbers["prior"], band if isinstance(band, Band) else band_at(band), numbers["forecast"] - start


class Kind(WithRecord):
    schema, may_tie, data_columns = Schema, False, ("data", "time", "date")

    def _band(self) -> Any:
        band, inputs = self.spec.band, self.inputs
        if band is not None and band.hellinger is not None:
            if band.lower or band.upper:
                raise InputError("band has both hellinger and weights. Give one or the other.")
            return inputs.add("band.hellinger", band.hellinger, HELLINGER)
        weights = []
        for side, domains in WEIGHT_DOMAINS.items():
            given = getattr(band, side, None)
            named = zip("abc", domains, strict=True)
            slots = (
                [inputs.add(f"band.{side}.{key}", getattr(given, key), domain) for key, domain in named]
                if given
                else inputs.unnamed([1, 1, 0])
            )
            weights.append(Weight(*slots))
        return Band(*weights)

    def _back_test(self, start: int, last: int) -> int:
        """Adds the inputs and the blocks, given the slots of the start and the last end, and counts the windows."""
        inputs, spec = self.inputs, self.spec.back_test
        cutoffs = self._times("back_test.cutoffs", spec.cutoffs)
        ahead = inputs.each("back_test.ahead", spec.ahead, POSITIVE)
        cutoff = "back_test.cutoffs has ", cutoffs
        inputs.rule(lambda x: x[ahead[1:]] > x[ahead[:-1]], "back_test.ahead must rise.")
        inputs.rule(lambda x: x[cutoffs] > x[start], *cutoff, ", which is not after start.")
        inputs.rule(
            lambda x: x[cutoffs] + x[ahead[:1]].sum(axis=0) <= x[last],
            *cutoff,
            ", which leaves no whole window before end.",
        )
        self.check_inputs()
        self.slots["back_test"], vector = (cutoffs, ahead), inputs.vector
        cut, far = self.data = np.nonzero(vector[cutoffs][:, None] + vector[ahead] <= vector[last])
        self.blocks += [
            Block(f"back_test_{name}", [f"from {brief(self._shown(time))}"], [self._shown(time + length)])
            for time, length in zip(vector[cutoffs][cut], vector[ahead][far], strict=True)
            for name in ("expected", "predicted", "observed")
        ]
        return cutoffs.size * ahead.size

    def prepare(self) -> None:
        spec, inputs = self.spec, self.inputs
        self.uses_dates = isinstance(spec.start, datetime.datetime)
        start = inputs.add("start", self._time("start", spec.start or 0.0))
        self._moments = [start]
        self.slots = self._record(start) | {"start": start, "band": self._band(), "level": self.level()}
        self.slots["prior"] = Prior(
            inputs.add("prior.count", spec.prior.count, POSITIVE), inputs.add("prior.shape", spec.prior.shape, POSITIVE)
        )
        forecast = self.slots["forecast"] = self._times("forecast", spec.forecast)
        last = self.slots["ends"][np.argmax(inputs.vector[self.slots["ends"]])]
        before = np.append(last, forecast)[:-1]
        inputs.rule(
            lambda x: x[forecast] > x[before],
            "forecast has ",
            forecast,
            ", which is not after ",
            before,
            ". List rising times after end.",
        )
        self.check_inputs()
        windows: Any = {"at": [self._shown(time) for time in inputs.vector[forecast]], "slots": forecast}
        self.blocks = [
            Block("count"),
            Block("shape"),
            Block("deteriorating"),
            Block("expected_failures", **windows),
            Block("predicted_failures", **windows),
        ]
        count = forecast.size + (self._back_test(start, last) if spec.back_test else 0)
        if count > _MAX_WINDOWS:
            raise InputError(f"There are {count:,} forecast windows; the limit is {_MAX_WINDOWS:,}.")
        self.settings = self.room is not None and spec.between_failures is None and not self.uses_dates
        self.dated = self._moments if self.uses_dates else ()
        self.cost = (2 + count) * (1 + self.slots["ends"].size / 4)

    @staticmethod
    def kernel(watch_order: bool, numbers: Any, tested: Any, seed: Any) -> Output:
        record, prior, band, horizons = _arguments(numbers)
        found = power_law_bounds(record, prior, band, horizons, numbers["level"])
        bounds = [found.count, found.shape, found.deteriorating, found.expected_failures, found.predicted_failures]
        valid = jnp.asarray(True)
        if tested is not None:
            cutoffs, ahead = numbers["back_test"][0] - numbers["start"], numbers["back_test"][1]
            past = back_test_bounds(record, prior, band, cutoffs, cutoffs[:, None] + ahead, numbers["level"])
            shape, valid = past.seen.shape, jnp.all(past.seen[tested])
            three = (
                past.expected_failures,
                past.predicted_failures,
                Bounds(past.observed_failures, past.observed_failures),
            )

            def of_each_window(leaf: Any) -> jax.Array:
                """Some fields hold for a whole cut-off, or for them all."""
                return jnp.broadcast_to(jnp.reshape(leaf, jnp.shape(leaf) + (1,) * (2 - jnp.ndim(leaf))), shape)[tested]

            chosen = jax.tree.map(of_each_window, three)
            bounds += [entry(one, i) for i in range(len(tested[0])) for one in chosen]
        flags = {UNBOUNDED: jnp.any(jnp.isinf(found.expected_failures.upper))}
        if watch_order:
            ages = record.failures
            flags[f"The times are out of order. {OUT_OF_ORDER}"] = jnp.any((ages > 0) & (ages < jax.lax.cummax(ages)))
        return Output(bounds, flags, valid=valid)

    def review(self, outcome: Outcome) -> None:
        if outcome.output.flags[UNBOUNDED]:
            warn(UNBOUNDED)

    def _windows(self) -> list[tuple[int, int]]:
        """The rows of each forecast's mean and of its predictive interval."""
        return list(zip(self.places("expected_failures"), self.places("predicted_failures"), strict=True))

    def headline(self, outcome: Outcome) -> list[int]:
        return [*self.places("expected_failures")[:1], 1, 0]

    def answer(self, rows: list[Row], outcome: Outcome) -> Iterator[str]:
        yield (
            f"The probability that failures are growing more frequent is {wording.between(rows[2])}. "
            f"The mean shape is {wording.between(rows[1])}."
        )
        each = " for each system" if self.slots["ends"].size > 1 else ""
        for mean, count in self._windows()[:3]:
            yield (
                f"In the window that ends at {brief(rows[mean].at)}, the expected number of failures{each} is "
                f"{wording.between(rows[mean])}; "
                f"with {wording.percent(self.spec.level)} probability the count is {wording.between(rows[count])}."
            )

    def assumptions(self) -> Iterator[str]:
        yield (
            "Failures come as a Poisson process whose mean count grows as a power of age. "
            "A repair leaves the system as old as it was."
        )
        yield "The count and the shape have independent exponential priors" + (
            ", or any prior in the band around them." if self.spec.band else "."
        )
        if self.slots["ends"].size > 1:
            yield (
                "All the systems share one count and one shape. Forecasts are for one system, past the longest record."
            )

    def charts(self, outcome: Outcome) -> list[charts.Chart]:
        from robrel_jax.study.kinds._power_law_charts import power_law_charts

        origin = 0.0 if self.uses_dates else float(self.numbers["start"])
        axis = f"days from {self._shown(self.numbers['start'])}" if self.uses_dates else self.time_axis
        tested = None
        if self.data is not None:
            cutoffs, ahead = self.numbers["back_test"]
            first = self.data[1] == 0
            table = outcome.table[:2, -3 * first.size :].reshape(2, -1, 3)[:, first]
            tested = cutoffs[self.data[0][first]] + ahead[0] - self.numbers["start"], table
        record, prior, band, horizons = jax.device_get(_arguments(self.numbers))
        return power_law_charts(
            record, prior, band, horizons, outcome.output.bounds, tested, origin, axis, self.spec.level
        )

    def is_step(self, label: Label, path: str) -> bool:
        return "predicted" in label.quantity or "observed" in label.quantity

    def trials(self, outcome: Outcome, rng: np.random.Generator) -> tuple[Twin, list[Trial]]:
        from robrel_jax import mcmc

        record, prior, band, horizons = jax.device_get(_arguments(self.numbers))
        tail = (1 - self.spec.level) / 2

        def counts(means: np.ndarray) -> np.ndarray:
            return 1.0 * np.random.default_rng(0).poisson(np.minimum(means, 1e15))

        def trial(edge: float, side: str) -> Trial:
            probes = [
                Probe(0, side, "count"),
                Probe(1, side, "shape"),
                Probe(2, side, "shape", transform=lambda shape: 1.0 * (shape > 1)),
            ]
            for i, (mean, count) in enumerate(self._windows()):
                if np.isfinite(outcome.table[1, mean]):
                    probes.append(Probe(mean, side, "expected_failures", (i,)))
                probes += [
                    Probe(count, side, "expected_failures", (i,), p, counts)
                    for own, p in (("lower", tail), ("upper", 1 - tail))
                    if side in (own, "inside")
                ]
            return Trial((record.failures[record.failures > 0], record.ends, prior, band, edge, horizons), probes)

        return Twin(mcmc.power_law), [
            trial(-1.0, "lower"),
            trial(1.0, "upper"),
            trial(-rng.uniform(), "inside"),
            trial(rng.uniform(), "inside"),
        ]
