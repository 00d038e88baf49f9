"""What a check compares for an availability model, and what a proof encloses.

NUTS samples the rates that come from records. The chain is simulated at the rates that attain each of its bounds.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np

from robrel_jax.availability.chain import Chain
from robrel_jax.availability.origins import Origin, origins
from robrel_jax.availability.rates import Alphas, intervals
from robrel_jax.kinds.availability.problem import HOURS_A_YEAR, AvailabilityProblem, SolvedAvailability
from robrel_jax.kinds.parts.priors import INSIDE_TRIALS, random_prior, stacked
from robrel_jax.numerics.arrays import entry
from robrel_jax.proof.branching import Enclosed
from robrel_jax.study import SIDES, Probe, Trial, Trials, Twin

if TYPE_CHECKING:
    from robrel_jax.mcmc.processes import Apart, Joint

_TIMES = 3
_COMMON = 0.05  # a chance that needs no importance sampling
_WALKERS_A_DRAW, _FEWEST_WALKERS, _AT_ONCE = 16, 2000, 2_000_000


def _random_alphas(solved: SolvedAvailability, rng: np.random.Generator) -> list[Alphas]:
    return [
        Alphas(
            own.counts, stacked([random_prior(entry(own.prior, g), rng, simplex=True) for g in range(len(own.counts))])
        )
        for own in solved.problem.numbers.rates.alphas
    ]


def _probes(solved: SolvedAvailability, rate: int, origin: Origin, side: str) -> list[Probe]:
    """A rate that was raised to 0 is not what the twin gives."""
    problem, level = solved.problem, solved.problem.spec.level
    probe, raised = Probe(problem.rate_rows[rate], side, "rates", (rate,)), solved.details.rates.unclipped[rate] < 0
    if solved.details.found.rates.upper[rate] == 0 and raised:
        return []
    if not problem.model.form.sources.credible:
        return [] if raised and side != "upper" else [probe]
    tails = {"lower": (1 - level) / 2, "upper": (1 + level) / 2}
    # No one prior attains an interval that was put together from the limits of several parts.
    probe = probe._replace(side="inside") if origin.alpha else probe
    return [
        probe._replace(p=p) for end, p in tails.items() if side in (end, "inside") and not (raised and end == "lower")
    ]


def _of_rates(solved: SolvedAvailability, rng: np.random.Generator) -> Iterator[Trial]:
    sources, numbers, found = solved.problem.model.form.sources, solved.problem.numbers.rates, solved.details.rates
    given, counted = numbers.given, numbers.counted
    first = given.lower.size
    made_of = enumerate(origins(sources, first + counted.counts.size))
    uncertain = {i: one for i, one in made_of if one.alpha or max(one.declared) >= first}
    for turn in sorted({one.turn for one in uncertain.values()}):
        for upper, (side, attained) in enumerate(SIDES):
            chosen = {i: one for i, one in uncertain.items() if one.turn == turn}
            high, alphas = np.full(first + counted.counts.size, bool(upper)), _random_alphas(solved, rng)
            for one in chosen.values():
                high[list(one.declared)] = [upper ^ falls for falls in one.declared.values()]
                if one.alpha and not sources.credible:
                    s, g, j = one.alpha
                    own = entry(entry(getattr(found.alphas[s], attained), g), j)
                    alphas[s].prior.mean[g], alphas[s].prior.strength[g] = own.mean, own.strength
            prior = random_prior(counted.prior, rng)
            if counted.counts.size:
                prior = jax.tree.map(partial(np.where, high[first:]), found.counted.argmax, found.counted.argmin)
            ends = np.where(high[:first], given.upper, given.lower)
            if probes := [probe for i, one in chosen.items() for probe in _probes(solved, i, one, side)]:
                yield Trial((sources, ends, counted._replace(prior=prior), alphas), probes)
    inside = [probe for i, one in uncertain.items() for probe in _probes(solved, i, one, "inside")]
    for _ in range(INSIDE_TRIALS if inside else 0):
        records = counted._replace(prior=random_prior(counted.prior, rng))
        yield Trial((sources, rng.uniform(given.lower, given.upper), records, _random_alphas(solved, rng)), inside)


def _simulated(
    system: "Joint | Apart", worse: np.ndarray, quantity: str, time: float | None, rare: bool, draws: int, seed: int
) -> dict[str, np.ndarray]:
    from robrel_jax.mcmc import simulation

    process, rng = system.process(worse), np.random.default_rng(seed)
    count = min(_WALKERS_A_DRAW * draws, max(_FEWEST_WALKERS, _AT_ONCE * draws // (1500 * process.cost))) // 4 * 4
    guide = partial(system.guide, process, quantity == "unavailability")
    if time is None:
        found = simulation.long_run(process, guide(), quantity, count, rng)
    else:
        found = simulation.in_time(process, guide() if rare else None, quantity == "unreliability", time, count, rng)
    return {"value": found.reshape(4, -1), "hours": HOURS_A_YEAR * found.reshape(4, -1)}


def _times_in_reach(solved: SolvedAvailability, system: "Joint | Apart") -> list[int]:
    """A few, from the first to the last that the simulation has the work for."""
    from robrel_jax.mcmc.simulation import WORK

    process, times = system.process(np.ones(system.shape[-1])), solved.problem.numbers.times
    at_once = np.clip(process.cost * _WALKERS_A_DRAW * 1500, process.cost * _FEWEST_WALKERS, None)
    jumps = 4 * process.corners[1, 0].sum() * times + 10
    within = (times > 0) & (jumps * min(at_once, max(_AT_ONCE, process.cost * _FEWEST_WALKERS)) < WORK)
    order = [int(i) for i in np.argsort(times) if within[i]]
    return [order[i] for i in np.unique(np.linspace(0, len(order) - 1, _TIMES).round().astype(int))] if order else []


def _of_chain(solved: SolvedAvailability, rng: np.random.Generator) -> Iterator[Trial]:
    from robrel_jax.mcmc.processes import Apart, Joint
    from robrel_jax.mcmc.simulation import WORK

    problem, layout, rates = solved.problem, solved.problem.model.form.layout, solved.details.found.rates
    ends = np.stack([rates.lower, rates.upper])
    system = Joint(layout, ends) if isinstance(layout, Chain) else Apart(layout, ends)
    corners, anywhere = [np.full(system.shape[-1], float(worse)) for worse in (0, 1)], rng.random(system.shape)
    if 10 * system.process(anywhere).cost * _FEWEST_WALKERS > WORK:
        return
    rows = [(name, 0) for name in ("unavailability", "failure_frequency", "mean_time_to_failure")]
    rows += [(name, at) for at in _times_in_reach(solved, system) for name in ("unavailability_at", "unreliability_at")]
    for name, at in rows:
        row, policies = solved.row(name, at), solved.details.policies
        choices = corners[::-1] if name == "mean_time_to_failure" else corners
        if name == "failure_frequency" and policies is not None:
            choices = [1.0 * np.asarray(policy).T for policy in policies]
        for side, worse, value in zip(
            ("lower", "upper", "inside"), (*choices, anywhere), (*row[3:5], None), strict=True
        ):
            # No simulation could tell 0 from rare.
            if value in (0, np.inf) or row.upper == 0 or row.lower == np.inf:
                continue
            side = side if (row.error or 0) < 1e-4 * row.upper < np.inf or not row.error else "inside"
            time = None if row.at is None else float(row.at)
            rare = time is None or (row.lower if side == "inside" else value or 0) < _COMMON
            probes = [Probe(problem.place(name, at), side, "value", transform=None if rare else np.asarray)]
            probes += [Probe(problem.place("outage_hours"), side, "hours")] * (name == "unavailability")
            yield Trial((), probes, partial(_simulated, system, worse, row.quantity, time, rare))


def trials(solved: SolvedAvailability, rng: np.random.Generator) -> Trials:
    from robrel_jax.mcmc.availability import rates_model

    return Trials(Twin(rates_model), [*_of_rates(solved, rng), *_of_chain(solved, rng)])


def _rows(found: Enclosed, rates: list[int]) -> Enclosed:
    return Enclosed(found.outer[:, rates], found.attained[:, rates], lambda side, row: found.prior(side, rates[row]))


def prove(problem: AvailabilityProblem, tolerance: float) -> dict[str, Enclosed]:
    from robrel_jax.proof.availability import enclose_rates

    model, numbers = problem.model, problem.numbers.rates
    found = enclose_rates(model, numbers, intervals(numbers, model.form.sources), tolerance)
    return {name: _rows(found, own.places.tolist()) for name, own in problem.fixed.blocks.items()}
