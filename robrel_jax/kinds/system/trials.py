"""What MCMC compares for a system model."""

import numpy as np

from robrel_jax.kinds.parts.priors import random_prior
from robrel_jax.kinds.system.problem import LOOSE, SolvedSystem, telling_times, tests_of
from robrel_jax.numerics.arrays import Numeric, entry
from robrel_jax.structure.chain import cells
from robrel_jax.study import SIDES, Probe, Trial, Trials, Twin


def _seen(solved: SolvedSystem, time: int, side: str) -> tuple[Numeric, Numeric]:
    """Survivors and failures, counted afresh from the records, except for Kaplan and Meier's effective counts."""
    problem, evidence = solved.problem, solved.details.evidence
    if problem.fixed.independent:
        return evidence.survivors.lower[time], evidence.failures.lower[time]
    t, tests, alive = problem.numbers.times[time], tests_of(problem.numbers, problem.fixed), []
    for one in tests:
        failing = one.upper if side == "upper" and one.upper is not None else one.times
        alive.append(one.counts @ np.where(one.failed, failing > t, (one.times >= t) | (side == "upper")))
    return np.array(alive), np.array([np.sum(one.counts) for one in tests]) - alive


def trials(solved: SolvedSystem, rng: np.random.Generator) -> Trials:
    from robrel_jax import mcmc

    place, signature, planned = solved.problem.place, solved.problem.fixed.signature, []
    types = range(len(signature.types))

    def probes(name: str, time: int, side: str) -> list[Probe]:
        if name.endswith("type_reliability"):
            return [Probe(place(name, time, k), side, "type_reliability", (k,)) for k in types]
        side = "inside" if solved.outcome.output.flags.get(LOOSE) else side
        other = {"lower": "upper", "upper": "lower"}.get(side, side)
        complement = [Probe(place("unreliability", time), other, "unreliability")] * (name == "reliability")
        return [Probe(place(name, time), side, "reliability"), *complement]

    posterior, priors = ("reliability", "type_reliability"), ("prior_reliability", "prior_type_reliability")
    for rank, time in enumerate(telling_times(solved)):
        inside = probes("reliability", time, "inside") + probes("type_reliability", time, "inside")
        own = random_prior(entry(solved.details.evidence.prior, time), rng)
        planned.append(Trial((signature, *_seen(solved, time, "lower"), own), inside))
        for side, attained in SIDES:
            for name in posterior if rank else posterior + priors:
                counts = (np.zeros(len(types)),) * 2 if name.startswith("prior") else _seen(solved, time, side)
                prior = entry(getattr(solved.bounds[name], attained), time)
                planned.append(Trial((signature, *counts, prior), probes(name, time, side)))
    return Trials(Twin(mcmc.system, costly=cells(signature) > 200), planned)
