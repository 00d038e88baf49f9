"""The reliability of a system over time."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax._checks import MAX_TIMES, NON_NEGATIVE, PROBABILITY
from robrel_jax.errors import InputError, listing, warn
from robrel_jax.numerics.arrays import entry, library_for
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.report.charts import Band, Chart, Curves, Marks
from robrel_jax.report.result import Row
from robrel_jax.report.text import brief
from robrel_jax.study import wording
from robrel_jax.study.base import Block, Label, Study
from robrel_jax.study.job import Outcome, Output
from robrel_jax.study.kinds import _system_files as files
from robrel_jax.study.kinds._conjugate import SIDES, random_prior
from robrel_jax.study.schema import PriorSpec
from robrel_jax.study.trials import Probe, Trial, Twin
from robrel_jax.system._api import rising_mean, stack_tests, step_times
from robrel_jax.system._evidence import Tests, gather
from robrel_jax.system._kernels import first_crossing, imprecision_shares, just_after, system_bounds

_CHECKED_TIMES = 3


class Kind(Study):
    schema = files.Schema

    def _times(self) -> np.ndarray:
        given = self.spec.times
        if not 0 < (count := len(given) if isinstance(given, list) else given.count) <= MAX_TIMES:
            raise InputError(f"times has {count:,} points; it needs from 1 to {MAX_TIMES:,}.")
        if isinstance(given, list):
            return self.inputs.each("times", list(dict.fromkeys(given)), NON_NEGATIVE)
        if not (NON_NEGATIVE.holds([given.start, given.stop]).all() and (given.start < given.stop or count == 1)):
            raise InputError(
                f"times runs from {given.start:g} to {given.stop:g}; it must rise from 0 or more to a finite end."
            )
        # 0.30000000000000004 would fall just past a failure or a prior's row at 0.3.
        return self.inputs.unnamed([float(f"{time:.14g}") for time in np.linspace(given.start, given.stop, count)])

    def prepare(self) -> None:
        spec, inputs = self.spec, self.inputs
        self.signature, times = files.read_signature(spec, self.source), self._times()
        self.times, self.names = inputs.vector[times], list(self.signature.types)
        levels = inputs.each("reliability_levels", spec.reliability_levels, PROBABILITY)
        priors, tables, lifetimes, records = {}, {}, [], files.read_tests(spec, self.source)
        for i, name in enumerate(self.names):
            own = spec.types[name]
            lifetimes.append(inputs.each(f"types.{name}.lifetimes", own.lifetimes, NON_NEGATIVE))
            if isinstance(own.prior, PriorSpec):
                priors[i] = inputs.prior(f"types.{name}.prior", own.prior, PROBABILITY)
                continue
            tables[i] = files.read_prior(own.prior, spec, self.source)
            first = tables[i].times.min()
            start = f"The prior table of {name} starts at time {first:g}"
            inputs.rule(lambda x, first=first: x[times] >= first, f"{start}, so it says nothing of time ", times, ".")  # type: ignore[misc]
            if levels.size and first > 0:
                raise InputError(f"{start}; reliability_levels needs it from time 0.")
            if message := rising_mean(name, tables[i].times, tables[i].mean):
                warn(message)
        self.slots = (times, levels, priors, lifetimes)
        self.settings = spec.censoring == "independent"
        self.data = self.signature, tables, [records.get(name, Tests(*np.zeros((3, 0)))) for name in self.names]
        self.cost = min(times.size, 64) * (1 + self.signature.probability.size / 50)
        over_time = {"at": self.times.tolist(), "slots": times}
        self.blocks = [
            Block("reliability", **over_time),
            Block("unreliability", **over_time),
            Block("reliability", self.names, **over_time),
            Block("prior_reliability", **over_time),
            Block("prior_reliability", self.names, **over_time),
            Block("imprecision_share", self.names),
            Block("time_to_reliability", at=spec.reliability_levels, unit=spec.unit, slots=levels),
        ]

    @staticmethod
    def kernel(independent: Any, numbers: Any, data: Any, seed: Any) -> Output:
        (times, levels, own_priors, lifetimes), (signature, tables, records) = numbers, data
        priors = [(own_priors | tables)[i] for i in range(len(records))]
        tests = stack_tests([_joined(*pair) for pair in zip(records, lifetimes, strict=True)])
        steps, count = step_times(priors, tests) if levels.size else times[:0], times.size
        evidence = gather(jnp.concatenate([times, times, just_after(steps)]), priors, tests, independent)
        # One search serves the posterior, the prior and the steps, so that it is compiled once.
        tested = (np.arange(2 * count + steps.size) // count != 1)[:, None]
        seen = jax.tree.map(lambda counts: jnp.where(tested, counts, 0.0), evidence[1:])
        found = system_bounds(signature, evidence._replace(survivors=seen[0], failures=seen[1]), independent)
        now, before, later = (
            entry(found, slice(start, end)) for start, end in ((0, count), (count, 2 * count), (2 * count, None))
        )
        shares = imprecision_shares(now.imprecision)
        bounds = [
            now.reliability,
            now.unreliability,
            now.type_reliability,
            dataclasses.replace(before.reliability, method="optimised"),
            dataclasses.replace(before.type_reliability, method="exact"),
            Bounds(shares, shares, method="approximate"),
            first_crossing(steps, later.reliability, levels) if levels.size else Bounds(levels, levels),
        ]
        return Output(bounds, {wording.CONFLICT: jnp.any(now.conflict)}, (now.conflict, entry(evidence, slice(count))))

    def _tests(self) -> list[Tests]:
        return [_joined(*pair) for pair in zip(self.data[2], self.numbers[3], strict=True)]

    def review(self, outcome: Outcome) -> None:
        for name, conflict in zip(self.names, outcome.output.details[0].T, strict=True):
            if conflict.any():
                when = list(map(brief, np.sort(self.times[conflict]).tolist()))
                times = listing(when) if len(when) < 7 else f"{len(when)} times from {when[0]} to {when[-1]}"
                times = f"time {times}" if len(when) == 1 else times
                warn(f"Prior-data conflict for {name}, at {times}: the tests lie outside what the prior expects.")

    def _telling_times(self, outcome: Outcome, count: int) -> list[int]:
        """The time at which reliability is nearest 0.9, and others spread over the range."""
        order = np.argsort(self.times)
        spread = order[np.linspace(0, order.size - 1, count + 1).round().astype(int)[::-1]]
        chief = order[::-1][np.argmin(np.abs(outcome.table[0, order[::-1]] - 0.9))]
        return list(dict.fromkeys([int(chief), *spread[1:].tolist(), int(spread[0])]))[:count]

    def headline(self, outcome: Outcome) -> list[int]:
        return self._telling_times(outcome, 3)

    def answer(self, rows: list[Row], outcome: Outcome) -> Iterator[str]:
        unit = f" ({self.spec.unit})" if self.spec.unit else ""
        for row in sorted((rows[i] for i in self.headline(outcome)), key=lambda row: row.at or 0):
            yield f"The chance that a new system outlives time {brief(row.at)}{unit} is {wording.between(row)}."
        for row in (rows[i] for i in self.places("time_to_reliability")):
            yield f"The time at which its reliability falls to {brief(row.at)} is {wording.between(row)}."
        chief = max((rows[i] for i in self.places("imprecision_share")), key=lambda row: row.upper)
        if len(self.names) > 1 and chief.upper > 0:
            yield f"Type {chief.of} causes the largest share of the imprecision, {chief.upper:.0%}."

    def assumptions(self) -> Iterator[str]:
        yield (
            "The system is coherent and is not repaired. "
            "Components of one type are exchangeable, and types are independent."
        )
        yield (
            "At each time, a type's chance of still working has any Beta prior in its set. "
            "The bounds hold time by time."
        )
        if self.spec.censoring == "independent":
            yield "Censoring says nothing of how long a unit would have lasted."
        else:
            yield "A censored unit may have failed at any later time, or never."
        if any(one.upper is not None for one in self.data[2]):
            yield "A unit that failed within an interval may have done so at any time in it, its ends included."

    def charts(self, outcome: Outcome) -> list[Chart]:
        order = np.argsort(self.times)
        system, _, types, prior, prior_types, *_ = outcome.output.bounds

        def bands(before: Bounds, after: Bounds, column: Any = ...) -> list[Any]:
            return [
                Band(
                    label,
                    self.times[order],
                    one.lower[order, column],
                    one.upper[order, column],
                    order.size > 40,
                    label == "prior",
                )
                for label, one in (("prior", before), ("posterior", after))
            ]

        charts: list[Chart] = [Curves("Reliability of the system", self.time_axis, "reliability", bands(prior, system))]
        for i, (name, tests) in list(enumerate(zip(self.names, self._tests(), strict=True)))[:8]:
            times = _failure_times(tests, "upper")
            shown = (times >= self.times.min()) & (times <= self.times.max()) & (tests.counts > 0)
            sorts = ("failed", 1, times == tests.times), ("found failed", 1, times > tests.times), ("censored", 0, True)
            marks = [
                Marks(label, np.unique(times[shown & (tests.failed == flag) & own]), hollow=not flag)
                for label, flag, own in sorts
            ]
            parts = bands(prior_types, types, i) + [mark for mark in marks if mark.x.size]
            charts.append(Curves(f"Reliability of one {name}", self.time_axis, "reliability", parts))
        return charts

    def is_step(self, label: Label, path: str) -> bool:
        return label.quantity == "time_to_reliability" or path.startswith("times.") or ".lifetimes." in path

    def trials(self, outcome: Outcome, rng: np.random.Generator) -> tuple[Twin, list[Trial]]:
        from robrel_jax import mcmc

        count, kinds, evidence = self.times.size, len(self.names), outcome.output.details[1]
        system, _, types, prior, prior_types, *_ = outcome.output.bounds

        def seen(time: int, side: str) -> tuple[np.ndarray, np.ndarray]:
            """Counted afresh from the records, except for Kaplan and Meier's effective counts."""
            if self.settings:
                return evidence.survivors.lower[time], evidence.failures.lower[time]
            t, tests = self.times[time], self._tests()
            alive = np.array(
                [
                    one.counts
                    @ np.where(one.failed, _failure_times(one, side) > t, (one.times >= t) | (side == "upper"))
                    for one in tests
                ]
            )
            return alive, np.array([one.counts.sum() for one in tests]) - alive

        def of_types(first: int, time: int, side: str) -> list[Probe]:
            return [Probe(first + time * kinds + k, side, "type_reliability", (k,)) for k in range(kinds)]

        trials, nothing = [], (np.zeros(kinds),) * 2
        for rank, time in enumerate(self._telling_times(outcome, _CHECKED_TIMES)):
            inside = [Probe(time, "inside", "reliability"), Probe(count + time, "inside", "unreliability")]
            own = random_prior(entry(evidence.prior, time), rng)
            trials.append(
                Trial((self.signature, *seen(time, "lower"), own), inside + of_types(2 * count, time, "inside"))
            )
            for (side, attained), other in zip(SIDES, ("upper", "lower"), strict=True):
                cases = [
                    (
                        system,
                        seen(time, side),
                        [Probe(time, side, "reliability"), Probe(count + time, other, "unreliability")],
                    ),
                    (types, seen(time, side), of_types(2 * count, time, side)),
                    (prior, nothing, [Probe((2 + kinds) * count + time, side, "reliability")]),
                    (prior_types, nothing, of_types((3 + kinds) * count, time, side)),
                ]
                for bounds, counts, probes in cases[: 2 if rank else 4]:
                    trials.append(Trial((self.signature, *counts, entry(getattr(bounds, attained), time)), probes))
        return Twin(mcmc.system, costly=self.signature.probability.size > 200), trials


def _failure_times(tests: Tests, side: str) -> np.ndarray:
    return tests.upper if side == "upper" and tests.upper is not None else tests.times


def _joined(record: Tests, lifetimes: Any) -> Tests:
    xp = library_for(record, lifetimes)
    ones = np.ones(lifetimes.size)
    upper = None if record.upper is None else xp.append(record.upper, lifetimes)
    return Tests(
        xp.append(record.times, lifetimes), xp.append(record.failed, ones), xp.append(record.counts, ones), upper
    )
