"""What MCMC compares for a risk model."""

import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.bis.routes import tail_probability
from robrel_jax.kinds.risk.problem import SolvedRisk, block_name
from robrel_jax.study import Probe, Trial, Trials, Twin

_MOST_CELLS = 240


def _pooled(values: Array, counts: Array, marks: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives the distinct values or, if they are many, narrow cells at their means.

    Values next to a mark stay on their own.
    """
    values, group = np.unique(values[counts > 0], return_inverse=True)
    counts = np.bincount(group, counts[counts > 0])
    most = max(_MOST_CELLS // parts, 24)
    if values.size <= most:
        return values, counts
    by_width = np.searchsorted(values, np.linspace(values[0], values[-1], most // 2))
    by_count = np.linspace(0, values.size, most // 3).astype(int)
    near = (np.searchsorted(values, marks)[:, None] + np.arange(-1, 3)).ravel()
    starts = np.unique(np.clip(np.concatenate([by_width, by_count, near]), 0, values.size - 1))
    totals = np.add.reduceat(counts, starts)
    alone = np.diff(starts, append=values.size) == 1
    return np.where(alone, values[starts], np.add.reduceat(values * counts, starts) / totals), totals


def trials(solved: SolvedRisk, rng: np.random.Generator) -> Trials:
    """Plans one run of NUTS on the Dirichlet weights, which serves every row."""
    from robrel_jax.mcmc.statistics import Part, model, stacked

    problem, spec, statistics = solved.problem, solved.problem.spec, solved.problem.fixed.statistics
    arguments = np.array([float(statistic.argument) for statistic in statistics])
    shares = problem.numbers.shares or [1.0]
    parts = []
    for sample, share in zip(problem.numbers.samples(), shares, strict=True):
        marks = arguments if problem.strata else np.append(solved.outcome.table[:2], arguments)
        values, counts = _pooled(sample.values, sample.counts, marks, len(shares))
        middle = rng.choice(values) if values.size else np.clip(0.0, sample.low, sample.high)
        parts.append(Part(values, counts, np.array([sample.low, sample.high, middle]), share))
    missing = 1 - sum(shares)
    if missing > 1e-12:
        parts.append(Part(np.zeros(0), np.zeros(0), np.array([*spec.support, np.clip(0.0, *spec.support)]), missing))
    tail = float(tail_probability(spec.level, spec.sides)[0])
    probes = []
    for i in range(len(statistics)):
        strata = [(block_name(i, k), "parts", (k,)) for k in range(len(problem.strata))]
        for name, site, index in [(block_name(i), "total", ()), *strata]:
            for place, (side, p) in enumerate((("lower", tail), ("upper", 1 - tail))):
                wanted = ((side, place), ("inside", 2)) if spec.sides in ("both", side) else ()
                probes += [
                    Probe(problem.place(name), probed_side, site, (*index, at, i), p) for probed_side, at in wanted
                ]
    names = tuple(statistic.name for statistic in statistics)
    seen = tuple(i for i, part in enumerate(parts) if part.values.size)
    twin = Twin(model, (("names", names), ("seen", seen)), emphasise=False)
    return Trials(twin, [Trial((stacked(parts), arguments, problem.numbers.prior_weight), probes)])
