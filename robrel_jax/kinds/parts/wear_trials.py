"""What MCMC compares of the rows that the wear analyses give.

A time and a cost rate are no means. Each is compared through a sum whose mean equals it only if it is right.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from robrel_jax.arrays import Numeric
from robrel_jax.bounds import Bounds
from robrel_jax.mcmc.wear import Prior, Terms, wear_model
from robrel_jax.numerics.rules import gauss_legendre
from robrel_jax.study import SIDES, Probe, Trial, Trials, Twin
from robrel_jax.study.kind import AnySolved
from robrel_jax.system.evidence import Tests
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.form import FAILS, FIRST_SPARE, WORKS
from robrel_jax.wear.kernels import Analysis
from robrel_jax.wear.model import clock_of
from robrel_jax.wear.records import Records
from robrel_jax.wear.replacement import replacement
from robrel_jax.wear.weibull import WeibullLaw

_MOST_SPARES = 6
_LIGHT_TAIL = 6.0  # the power by which a life's chances must fall, for the mean of its draws to be trusted


class _Sum(NamedTuple):
    constant: Numeric
    terms: list[tuple[int, float, Numeric, Numeric]]  # a target, the age that is known to be reached, times and weights


class _Test(NamedTuple):
    row: int
    side: str
    priors: Mapping[int, Prior]
    sum: _Sum | int  # or the type whose shape it is
    tested: bool = True


def _area(start: float, scale: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Gives nodes and weights from the start to the end, which lie closest about `scale` after the start."""
    last = np.arcsinh(np.log(min(end - start, 1e6 * scale) / scale))
    places, weights = gauss_legendre(48)
    first = min(last, 0.0) - 3.3
    v = first + (last - first) * places
    ahead = scale * np.exp(np.sinh(v))
    return start + ahead, ahead * np.cosh(v) * weights * (last - first)


class _Planner:
    def __init__(self, solved: AnySolved, analysis: Analysis) -> None:
        self.solved, self.analysis = solved, analysis
        self.now = float(analysis.system.now)
        self.place = solved.problem.place
        self.weibulls = {k: law for k, law in enumerate(analysis.laws) if isinstance(law, WeibullLaw)}

    def _sides(self, bounds: Bounds, *index: int, first: int = 0) -> Iterator[tuple[str, float, dict[int, Prior]]]:
        for side, attained in SIDES:
            at_side = jax.tree.map(lambda leaf: float(leaf[index]), (getattr(bounds, side), getattr(bounds, attained)))
            yield side, at_side[0], dict(enumerate(at_side[1], first))

    def at_a_time(self, place: int, time: float, analysis: Analysis) -> Iterator[_Test]:
        """Tests the curves at one time. Their priors are found again, since their rows may have come without them."""
        tested = analysis is self.analysis
        times = np.array([time])

        def chance(name: str, of: int, target: int, bounds: Bounds, *index: int, first: int = 0) -> Iterator[_Test]:
            row = self.place(name if tested else f"prior_{name}", place, of)
            chance_sum = _Sum(0.0, [(target, self.now, time, 1.0)])
            return (
                _Test(row, side, priors, chance_sum, tested)
                for side, _, priors in self._sides(bounds, *index, first=first)
            )

        curve = analysis.curve(times)
        yield from chance("reliability", 0, WORKS, curve.reliability, 0)
        yield from chance("unreliability", 0, FAILS, curve.unreliability, 0) if tested else ()
        if tested and (gains := self.solved.bounds.get("spare_gain")):
            for i, level in enumerate(analysis.system.layout.listed[:_MOST_SPARES]):
                yield from chance("spare_gain", i, FIRST_SPARE + level, gains, place, i)
        for k, type_curve in enumerate(analysis.type_curves(times)):
            yield from chance("type_reliability", k, -1 - k, type_curve, 0, first=k)

    def _falls_fast(self, k: int) -> bool:
        law = self.weibulls[k]
        power = (law.ends[1, 0] + 1 + law.records.failure_count) * self.solved.row(f"shape {k}").lower
        return bool(power >= _LIGHT_TAIL * (1 + law.is_shape_learned))

    def of_units(self) -> Iterator[_Test]:
        """Tests the B10 life, the shape and the mean life of each Weibull type."""
        bounds = self.solved.bounds
        for k, law in self.weibulls.items():
            for side, life, priors in self._sides(bounds[f"b10_life {k}"], first=k):
                yield _Test(self.place(f"b10_life {k}"), side, priors, _Sum(0.0, [(-1 - k, 0.0, life, life / 0.9)]))
            for side, _, priors in self._sides(bounds[f"shape {k}"], first=k) if law.is_shape_learned else ():
                yield _Test(self.place(f"shape {k}"), side, priors, k)
            for side, life, priors in self._sides(bounds[f"mean_life {k}"], first=k) if self._falls_fast(k) else ():
                area = _area(0.0, life, np.inf)
                yield _Test(self.place(f"mean_life {k}"), side, priors, _Sum(0.0, [(-1 - k, 0.0, *area)]))

    def of_levels(self) -> Iterator[_Test]:
        """Tests the times at which reliability falls to each level."""
        for name in ("time_to_reliability", "remaining_life"):
            for i, row in enumerate(self.solved.rows(name)):
                for side, value, priors in self._sides(self.solved.bounds[name], i):
                    term = WORKS, self.now, value + self.now * (name == "remaining_life"), value / float(row.at or 1)
                    yield from [_Test(self.place(name, i), side, priors, _Sum(0.0, [term]))] if value < np.inf else []

    def _least_rate_of_new(self, costs: Costs, priors: Mapping[int, Prior]) -> float:
        """Finds the least cost rate as for a model with no state, and so not by the route that a running system's rows
        take.
        """
        new = self.analysis.as_new()._replace(laws=[law.at(priors[index]) for index, law in self.weibulls.items()])
        ages = np.array([self.solved.row(f"b10_life {next(iter(self.weibulls))}").lower])
        best = replacement([new], costs, ages, clock_of(new.laws)).best_cost_rate
        return float(best.upper)

    def of_costs(self, costs: Costs, ages: Mapping[int, float]) -> Iterator[_Test]:
        """Tests each cost rate, as the rate plus what a cycle costs beyond that rate, over some typical length."""
        rows: list[tuple[str, tuple[int, ...], float]] = [("cost_rate", (i,), age) for i, age in ages.items()]
        rows.append(("best_cost_rate", (), self.solved.row("best_age").lower))
        running = self.analysis.system.state is not None
        has_mean = all(map(self._falls_fast, self.weibulls))
        rows = [row for row in rows if self.now < row[2] < np.inf and (has_mean or not running)]
        rows += [("run_to_failure_cost_rate", (), np.inf)] * has_mean
        typical = float(self.analysis.remaining_life(np.array([0.5])).lower[0])
        whole_life, of_whole_life = _area(self.now, typical, np.inf)
        for name, index, age in rows:
            length = typical if running else min(typical, age)
            times, weights = _area(self.now, typical, age)
            for side, rate, priors in self._sides(self.solved.bounds[name], *index):
                first, more = (costs.planned, costs.failure - costs.planned) if age < np.inf else (costs.failure, 0.0)
                terms: list[tuple[int, float, Numeric, Numeric]] = [
                    (FAILS, self.now, age if more else times[-1], more / length)
                ]
                if running and age < np.inf:
                    of_new = self._least_rate_of_new(costs, priors)
                    terms.append((WORKS, self.now, whole_life, (of_new - rate) * of_whole_life / length))
                    terms.append((WORKS, self.now, times, -of_new * weights / length))
                else:
                    terms.append((WORKS, self.now, times, -rate * weights / length))
                yield _Test(self.place(name, *index), side, priors, _Sum(rate + first / length, terms))


def _terms(sums: Sequence[_Sum]) -> Terms:
    parts = [
        np.broadcast_arrays(owner, *map(np.atleast_1d, term))
        for owner, summed in enumerate(sums)
        for term in summed.terms
    ]
    owners, targets, starts, times, weights = map(np.concatenate, zip(*parts, strict=True))
    return Terms(np.array([summed.constant for summed in sums]), owners, weights, times, targets, starts)


def wear_trials(
    solved: AnySolved, analysis: Analysis, untested: Analysis, times: Mapping[int, float], costs: Costs | None
) -> Trials:
    """Plans NUTS for a system that wears out. `times` are those to check, by their places, the chief one first."""
    planner = _Planner(solved, analysis)
    system = analysis.system
    chief, *others = times.items()
    tests = list(planner.at_a_time(*chief, analysis))
    if len(planner.weibulls) == len(analysis.laws):
        tests += [*planner.of_levels(), *(planner.of_costs(costs, times) if costs else ())]
    tests += [*planner.of_units(), *(test for time in others for test in planner.at_a_time(*time, analysis))]
    tests += planner.at_a_time(*chief, untested)
    sums = [test.sum for test in tests if isinstance(test.sum, _Sum)]
    terms = _terms(sums)

    # The data stay in their places, so that the priors alone share the compilation.
    def uncounted(data: Records | Tests) -> Records | Tests:
        return Records(*(part._replace(counts=0 * part.counts) for part in data)) if isinstance(data, Records) else data

    bare = replace(system, data=list(map(uncounted, system.data)))
    hints = np.array(
        [solved.row(f"shape {k}").upper if k in planner.weibulls else 1.0 for k in range(len(analysis.laws))]
    )
    planned = []
    places = iter(range(len(sums)))
    for test in tests:
        # A row of one type joins a trial that has its prior already, if there is one.
        like = (other for other in tests if other.tested == test.tested and test.priors.items() <= other.priors.items())
        priors = list((dict(tests[0].priors) | dict(next(like).priors)).values())
        records = {k: (system if test.tested else bare).records(k) for k in planner.weibulls}
        probe = Probe(
            test.row, test.side, "sums", (next(places) if isinstance(test.sum, _Sum) else len(sums) + test.sum,)
        )
        planned.append(Trial((analysis.form, priors, records, hints, terms), [probe]))
    return Trials(Twin(wear_model, (), emphasise=False, costly=True), planned)
