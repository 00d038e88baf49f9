"""What MCMC compares for a power-law model."""

import jax
import numpy as np

from robrel_jax.kinds.power_law.problem import SolvedPowerLaw, arguments
from robrel_jax.study import Probe, Trial, Trials, Twin


def _counts(means: np.ndarray) -> np.ndarray:
    return np.asarray(1.0 * np.random.default_rng(0).poisson(np.minimum(means, 1e15)))


def trials(solved: SolvedPowerLaw, rng: np.random.Generator) -> Trials:
    """Plans NUTS at both edges of the band, and at two priors within it."""
    from robrel_jax import mcmc

    problem = solved.problem
    place = solved.problem.place
    tail = (1 - solved.problem.spec.level) / 2
    record, prior, band, horizons = jax.device_get(arguments(problem.numbers, problem.fixed))

    def trial(edge: float, side: str) -> Trial:
        probes = [Probe(place(name), side, name) for name in ("count", "shape")]
        probes.append(Probe(place("deteriorating"), side, "shape", transform=lambda shape: 1.0 * (shape > 1)))
        for i, mean in enumerate(solved.rows("expected_failures")):
            if np.isfinite(mean.upper):
                probes.append(Probe(place("expected_failures", i), side, "expected_failures", (i,)))
            levels = [p for end, p in (("lower", tail), ("upper", 1 - tail)) if side in (end, "inside")]
            probes += [
                Probe(place("predicted_failures", i), side, "expected_failures", (i,), p, _counts) for p in levels
            ]
        return Trial((record.failures[record.failures > 0], record.ends, prior, band, edge, horizons), probes)

    edges = (-1.0, "lower"), (1.0, "upper"), (-rng.uniform(), "inside"), (rng.uniform(), "inside")
    return Trials(Twin(mcmc.power_law), [trial(*edge) for edge in edges])
