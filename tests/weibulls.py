"""A system's chances under one prior, by brute force: a grid for each posterior, and a list of all the states."""

import itertools

import numpy as np
from scipy import optimize, special, stats

import robrel_jax as rr


def posterior(prior, data=()):
    """Nodes of the shape and of log(1 / λ), and their weights. A row of data is (lower, upper, count, entry).

    Its upper is infinite for a suspension, and equals its lower for an exact failure.
    """
    learned = "shape.mean" in prior
    k = np.exp(np.linspace(-5, 3.2, 220))[:, None] if learned else np.array([[prior["shape"]]])
    n, log_y = prior["strength"], k * (np.log(prior["mean_life"]) - special.gammaln(1 + 1 / k))
    ages = [row[0] for row in data if row[0] > 0]
    centre = -np.logaddexp(np.log(n) + log_y, k * np.log(max(ages)) if ages else -np.inf)
    z = centre + np.linspace(-22, 9, 260 if learned else 500)
    logs = stats.gamma.logpdf(np.exp(z + log_y), n + 1, scale=1 / n) + z + log_y
    if learned:
        weight = prior["shape.strength"]
        logs = logs + stats.gamma.logpdf(k, weight * prior["shape.mean"], scale=1 / weight) + np.log(k)
    for lower, upper, count, entry in data:
        own = -np.exp(z) * (lower**k - entry**k)
        if upper == lower:
            own = own + np.log(k) + z + (k - 1) * np.log(lower)
        elif upper < np.inf:
            own = own + np.log(-np.expm1(-np.exp(z) * (upper**k - lower**k)))
        logs = logs + count * own
    weights = np.exp(logs - logs.max()).ravel()
    kept = weights > 1e-25
    return np.broadcast_to(k, z.shape).ravel()[kept], z.ravel()[kept], weights[kept] / weights.sum()


def moments(law, time, size, now=0.0):
    """That given sets of 0, …, `size` units work and the rest fail."""
    k, z, weights = law
    hazard, working = np.exp(z) * (time**k - now**k), np.arange(size + 1)[:, None]
    return np.exp(-working * hazard) * (-np.expm1(-hazard)) ** (size - working) @ weights


def beta_moments(a, b, size):
    working = np.arange(size + 1)
    return special.poch(a, working) * special.poch(b, size - working) / special.poch(a + b, size)


def chance(works, types, each):
    """`works` takes the set of working components, and `each` holds the `moments` of every type."""
    names, total = [name for own in types.values() for name in own], 0.0
    for state in itertools.product([False, True], repeat=len(names)):
        if works(up := set(itertools.compress(names, state))):
            total += np.prod([each[name][len(up.intersection(own))] for name, own in types.items()])
    return total


def extremes(function, box, seed=0, draws=12):
    """Over a box, from its corners and some points inside it, and then downhill from the best two of each side."""
    low, high = np.array(box, dtype=float).T
    units = [*itertools.product([0.0, 1.0], repeat=low.size), *np.random.default_rng(seed).random((draws, low.size))]
    values = np.array([function(low + np.array(unit) * (high - low)) for unit in units])
    scale, found = np.abs(values).max() or 1.0, []
    for sign in (1, -1):

        def signed(unit, sign=sign):
            return sign * function(low + unit * (high - low)) / scale

        starts = [units[i] for i in np.argsort(sign * values)[:2]]
        ends = [optimize.minimize(signed, own, bounds=[(0, 1)] * low.size, tol=1e-11).fun for own in starts]
        found.append(sign * scale * min(ends))
    return found


def as_tests(data):
    lower, upper, counts, entry = np.array(data, dtype=float).T
    return rr.system.Tests(lower, upper < np.inf, counts, np.where(upper < np.inf, upper, lower), entry)
