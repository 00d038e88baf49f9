"""What a check compares for an availability model, and what a proof encloses.

NUTS samples the rates that come from records. The chain is simulated at the rates that attain each of its bounds. Where
the figures are posterior means, `posterior_trials` takes the place of that simulation.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np

from robrel_jax.arrays import entry
from robrel_jax.availability.chain import Chain
from robrel_jax.availability.kernels import NEGLIGIBLE
from robrel_jax.availability.origins import Origin, origins
from robrel_jax.availability.rates import intervals
from robrel_jax.kinds.availability.posterior_trials import posterior_trials, random_alphas
from robrel_jax.kinds.availability.problem import HOURS_A_YEAR, AvailabilityProblem, SolvedAvailability
from robrel_jax.kinds.parts.priors import INSIDE_TRIALS, random_prior
from robrel_jax.proof.branching import Enclosed
from robrel_jax.report.rows import Row
from robrel_jax.study import SIDES, Probe, Trial, Trials, Twin
from robrel_jax.study.trials import USUAL_DRAWS

if TYPE_CHECKING:
    from robrel_jax.mcmc.processes import Apart, Joint
    from robrel_jax.mcmc.simulation import Process

_TIMES = 3
_MOST_LOAD, _MOST_COST = 2, 500  # of independent parts, for their outer rows to be simulated
_COMMON = 0.05  # a chance that needs no importance sampling
_WALKERS_A_DRAW, _FEWEST_WALKERS, _WORK_A_DRAW = 16, 2000, 1500


def _probes(solved: SolvedAvailability, rate: int, origin: Origin, side: str) -> list[Probe]:
    """Gives the probes of one rate. One that was raised to 0 gets none, since that is not what the twin gives."""
    problem, level = solved.problem, solved.problem.spec.level
    probe = Probe(problem.rate_rows[rate], side, "rates", (rate,))
    raised = solved.details.rates.unclipped[rate] < 0
    if solved.details.bounds.rates.upper[rate] == 0 and raised:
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
    sources, numbers, intervals = solved.problem.model.form.sources, solved.problem.numbers.rates, solved.details.rates
    given, counted = numbers.given, numbers.counted
    first = given.lower.size
    made_of = enumerate(origins(sources, first + counted.counts.size))
    uncertain = {i: origin for i, origin in made_of if origin.alpha or max(origin.declared) >= first}
    for turn in sorted({origin.turn for origin in uncertain.values()}):
        for upper, (side, attained) in enumerate(SIDES):
            chosen = {i: origin for i, origin in uncertain.items() if origin.turn == turn}
            high = np.full(first + counted.counts.size, bool(upper))
            alphas = random_alphas(solved, rng)
            for origin in chosen.values():
                high[list(origin.declared)] = [upper ^ falls for falls in origin.declared.values()]
                if origin.alpha and not sources.credible:
                    s, g, j = origin.alpha
                    attaining = entry(entry(getattr(intervals.alphas[s], attained), g), j)
                    alphas[s].prior.mean[g], alphas[s].prior.strength[g] = attaining.mean, attaining.strength
            prior = random_prior(counted.prior, rng)
            if counted.counts.size:
                prior = jax.tree.map(
                    partial(np.where, high[first:]), intervals.counted.argmax, intervals.counted.argmin
                )
            ends = np.where(high[:first], given.upper, given.lower)
            if probes := [probe for i, origin in chosen.items() for probe in _probes(solved, i, origin, side)]:
                yield Trial((sources, ends, counted._replace(prior=prior), alphas), probes)
    inside = [probe for i, origin in uncertain.items() for probe in _probes(solved, i, origin, "inside")]
    for _ in range(INSIDE_TRIALS if inside else 0):
        records = counted._replace(prior=random_prior(counted.prior, rng))
        yield Trial((sources, rng.uniform(given.lower, given.upper), records, random_alphas(solved, rng)), inside)


def _walkers(cost: int, draws: int) -> int:
    return min(_WALKERS_A_DRAW * draws, max(_FEWEST_WALKERS, _WORK_A_DRAW * draws // cost)) // 4 * 4


def _simulated(
    system: "Joint | Apart", worse: np.ndarray, row: Row, rare: bool, draws: int, seed: int
) -> dict[str, np.ndarray]:
    from robrel_jax.mcmc.processes import Apart
    from robrel_jax.mcmc.simulation import simulate

    process = replace(system.process, worse=worse)
    time = None if row.at is None else float(row.at)
    rng = np.random.default_rng(seed)
    downtime = row.quantity == "unavailability"
    if isinstance(system, Apart) and downtime:
        simulated = system.unavailability(process, time or np.inf, max(draws, 500), rng)
    else:
        guide = system.guide(process, downtime, time or np.inf) if rare else None
        simulated = simulate(process, guide, row.quantity, time, _walkers(process.cost, draws), rng)
    return {"value": simulated.reshape(4, -1), "hours": HOURS_A_YEAR * simulated.reshape(4, -1)}


def _rows_in_reach(solved: SolvedAvailability, process: "Process") -> list[tuple[str, int]]:
    """Gives the rows of the long run, and those of a few times up to the last that the simulation has the work for."""
    from robrel_jax.mcmc.simulation import WORK

    times = np.asarray(solved.problem.numbers.times)

    def at_times(name: str, most_jumps: float) -> list[tuple[str, int]]:
        order = [int(i) for i in np.argsort(times) if times[i] > 0 and process.jumps(times[i]) < most_jumps]
        return [
            (name, order[i]) for i in np.unique(np.linspace(0, len(order) - 1, _TIMES).round().astype(int)) if order
        ]

    most_jumps = WORK / (2 * process.cost * _walkers(process.cost, USUAL_DRAWS)) - 5
    walked = [("failure_frequency", 0), ("mean_time_to_failure", 0), *at_times("unreliability_at", most_jumps)]
    if isinstance(solved.problem.model.form.layout, Chain):
        return [("unavailability", 0), *at_times("unavailability_at", most_jumps), *walked]
    # A cycle of the whole system ends only when all its parts work at once.
    failure, repair = process.corners[1]
    load = failure.sum() / repair[repair > 0].min()
    walked = walked if load < _MOST_LOAD and process.cost < _MOST_COST else []
    return [("unavailability", 0), *at_times("unavailability_at", np.inf), *walked]


def _of_chain(solved: SolvedAvailability, rng: np.random.Generator) -> Iterator[Trial]:
    from robrel_jax.mcmc.processes import Apart, Joint

    problem, layout, rates = solved.problem, solved.problem.model.form.layout, solved.details.bounds.rates
    ends = np.stack([rates.lower, rates.upper])
    policies = solved.details.policies
    system = Joint(layout, ends) if isinstance(layout, Chain) else Apart(layout, ends)
    corners = [np.full(system.shape[-1], float(worse)) for worse in (0, 1)]
    anywhere = rng.random(system.shape)
    for name, at in _rows_in_reach(solved, system.process):
        row = solved.row(name, at)
        choices = corners[::-1] if name == "mean_time_to_failure" else corners
        if name == "failure_frequency" and policies is not None:
            choices = [1.0 * np.asarray(policy).T for policy in policies]
        # A bound that may be noticeably wide is attained by no rates.
        attained = (row.error or 0) <= NEGLIGIBLE * (row.lower or row.upper)
        sides = zip(("lower", "upper", "inside"), (*choices, anywhere), (row.lower, row.upper, row.upper), strict=True)
        for side, worse, value in sides:
            # No simulation could tell never from seldom.
            if value == 0 or (row.lower if side == "inside" else value) == np.inf:
                continue
            rare = row.at is None or (row.lower if side == "inside" else value) < _COMMON
            probe = Probe(problem.place(name, at), side if attained else "inside", "value")
            probes = [probe if rare else probe._replace(transform=np.asarray)]
            if name == "unavailability":
                probes.append(probe._replace(row=problem.place("outage_hours"), site="hours"))
            yield Trial((), probes, partial(_simulated, system, worse, row, rare))


def trials(solved: SolvedAvailability, rng: np.random.Generator) -> Trials:
    """Plans NUTS for the rates from records, and simulations for the figures."""
    from robrel_jax.mcmc.availability import rates_model

    of_figures = posterior_trials if solved.problem.model.form.drawn else _of_chain
    return Trials(Twin(rates_model), [*_of_rates(solved, rng), *of_figures(solved, rng)])


def _rows(enclosed: Enclosed, rates: list[int]) -> Enclosed:
    return Enclosed(
        enclosed.outer[:, rates], enclosed.attained[:, rates], lambda side, row: enclosed.prior(side, rates[row])
    )


def prove(problem: AvailabilityProblem, tolerance: float) -> dict[str, Enclosed]:
    """Encloses the rates that were searched for."""
    from robrel_jax.proof.availability import enclose_rates

    model, numbers = problem.model, problem.numbers.rates
    enclosed = enclose_rates(model, numbers, intervals(numbers, model.form.sources), tolerance)
    return {name: _rows(enclosed, block.places.tolist()) for name, block in problem.fixed.blocks.items()}
