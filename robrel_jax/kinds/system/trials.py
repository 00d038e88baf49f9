"""What MCMC compares for a system model, and what a proof encloses."""

from functools import partial

import numpy as np

from robrel_jax.arrays import Numeric, entry
from robrel_jax.kinds.parts.priors import random_prior
from robrel_jax.kinds.system.problem import (
    LOOSE,
    SolvedSystem,
    SystemProblem,
    analysis_of,
    evidence_of,
    telling_times,
    tests_of,
)
from robrel_jax.proof.branching import ALLOWANCE, Enclosed
from robrel_jax.proof.system import Curve, curve
from robrel_jax.runtime.stages import solving_model
from robrel_jax.structure.chain import cells
from robrel_jax.study import SIDES, Probe, Trial, Trials, Twin


def _seen(solved: SolvedSystem, time: int, side: str) -> tuple[Numeric, Numeric]:
    """Counts the survivors and failures afresh from the records, except for Kaplan and Meier's effective counts."""
    problem, evidence = solved.problem, solved.details.evidence
    if problem.fixed.independent and evidence:
        return evidence.survivors.lower[time], evidence.failures.lower[time]
    t = problem.numbers.times[time]
    tests = tests_of(problem.numbers, problem.fixed)
    alive = []
    for record in tests:
        failing = record.upper if side == "upper" and record.upper is not None else record.times
        alive.append(record.counts @ np.where(record.failed, failing > t, (record.times >= t) | (side == "upper")))
    return np.array(alive), np.array([np.sum(record.counts) for record in tests]) - alive


def _of_wear(solved: SolvedSystem) -> Trials:
    from robrel_jax.kinds.parts.wear_trials import wear_trials

    numbers = solved.problem.numbers
    times = {place: float(numbers.times[place]) for place in telling_times(solved)}
    with solving_model():
        analysis, untested = (analysis_of(numbers, solved.problem.fixed, tested) for tested in (True, False))
        return wear_trials(solved, analysis, untested, times, numbers.costs)


def trials(solved: SolvedSystem, rng: np.random.Generator) -> Trials:
    """Plans NUTS at a few times, at the priors that attain each bound and at one inside the set."""
    from robrel_jax import mcmc

    evidence = solved.details.evidence
    if evidence is None or solved.problem.spec.spares:
        return _of_wear(solved)
    place, signature, planned = solved.problem.place, solved.problem.fixed.signature, []
    types = range(len(signature.types))

    def probes(name: str, time: int, side: str) -> list[Probe]:
        if name.endswith("type_reliability"):
            return [Probe(place(name, time, k), side, "type_reliability", (k,)) for k in types]
        side = "inside" if solved.outcome.output.flags.get(LOOSE) else side
        other = {"lower": "upper", "upper": "lower"}.get(side, side)
        complement = [Probe(place("unreliability", time), other, "unreliability")] if name == "reliability" else []
        return [Probe(place(name, time), side, "reliability"), *complement]

    posterior, priors = ("reliability", "type_reliability"), ("prior_reliability", "prior_type_reliability")
    for rank, time in enumerate(telling_times(solved)):
        inside = probes("reliability", time, "inside") + probes("type_reliability", time, "inside")
        inside_prior = random_prior(entry(evidence.prior, time), rng)
        planned.append(Trial((signature, *_seen(solved, time, "lower"), inside_prior), inside))
        for side, attained in SIDES:
            for name in posterior if rank else posterior + priors:
                counts = (np.zeros(len(types)),) * 2 if name.startswith("prior") else _seen(solved, time, side)
                prior = entry(getattr(solved.bounds[name], attained), time)
                planned.append(Trial((signature, *counts, prior), probes(name, time, side)))
    return Trials(Twin(mcmc.system, costly=cells(signature) > 200), planned)


def _prior(types: tuple[str, ...], enclosure: Curve, side: int, time: int) -> dict[str, float]:
    by_type = zip(types, enclosure.means[side, time], enclosure.strengths[side, time], strict=True)
    pairs = ({f"types.{name}.prior.mean": mean, f"types.{name}.prior.strength": n} for name, mean, n in by_type)
    return {path: value for pair in pairs for path, value in pair.items()}


def _crossings(types: tuple[str, ...], enclosure: Curve, steps: np.ndarray, levels: np.ndarray) -> Enclosed:
    """Encloses the time at which reliability falls to each level.

    A level may equal the reliability exactly, so it is moved by the allowance, whichever way favours the search.
    """
    levels = levels[:, None] * (1 + ALLOWANCE * np.array([-1.0, 1.0])[:, None, None])
    outer, attained = (
        np.where(chances[:, None] <= levels, steps, np.inf) for chances in (enclosure.outer, enclosure.attained)
    )

    def prior(side: int, row: int) -> dict[str, float]:
        """Gives the prior at the first step that is too low, or at the last that is too high."""
        first = attained[side, row].min()
        return _prior(
            types, enclosure, side, int(np.argmax(np.where(steps < first if side else steps <= first, steps, -1)))
        )

    return Enclosed(outer.min(axis=-1), attained.min(axis=-1), prior)


def prove(problem: SystemProblem, tolerance: float) -> dict[str, Enclosed]:
    """Encloses the curves of a nonparametric system, and the times at which they reach each level."""
    if problem.spec.wears:
        return {}
    known, steps = evidence_of(problem.numbers, problem.fixed)
    signature = problem.fixed.signature
    count = problem.numbers.times.size
    enclosed = {}
    for name, start in (("reliability", 0), ("unreliability", 0), ("prior_reliability", count)):
        enclosure = curve(signature, entry(known, slice(start, start + count)), name == "unreliability", tolerance)
        enclosed[name] = Enclosed(enclosure.outer, enclosure.attained, partial(_prior, signature.types, enclosure))
    if steps.size:
        later = curve(signature, entry(known, slice(2 * count, None)), False, ALLOWANCE / 2)
        enclosed["time_to_reliability"] = _crossings(
            signature.types, later, np.asarray(steps), np.asarray(problem.numbers.levels)
        )
    return enclosed
