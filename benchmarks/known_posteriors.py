"""NumPyro models whose bounds are known without sampling, from a closed form or from quadrature."""

import itertools
from functools import cache

import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import optimize, special, stats

import robrel_jax as rr
from robrel_jax.mcmc.bounded._api import _fitted
from robrel_jax.mcmc.bounded.sampler import Sampler

# Ten pumps, in thousands of hours (Gaver and O'Muircheartaigh, 1987).
HOURS = np.array([94.3, 15.7, 62.9, 126, 5.24, 31.4, 1.05, 1.05, 2.1, 10.5])
FAILURES = np.array([5, 1, 5, 14, 3, 19, 1, 1, 4, 22])
PUMP_RANGES = {"spread_rate": (0.2, 5.0), "scale_shape": (0.1, 5.0)}


def intervals(ranges):
    return {name: rr.Interval(*ends) for name, ends in ranges.items()}


def grid(ranges, count):
    axes = [np.linspace(*ends, count) for ends in ranges.values()]
    return [dict(zip(ranges, point, strict=True)) for point in itertools.product(*axes)]


def extremes(function, ranges):
    """The least and the greatest value, by SciPy from the best point of a grid."""
    points = grid(ranges, 21 if len(ranges) <= 2 else 5)
    values, found = np.array([function(**point) for point in points]), []
    for sign in (1, -1):
        end = optimize.minimize(
            lambda point, sign=sign: sign * function(**dict(zip(ranges, point, strict=True))),
            list(points[np.argmin(sign * values)].values()),
            bounds=list(ranges.values()),
            tol=1e-12,
        )
        found.append(sign * end.fun)
    return np.array(found)


def normal(seen, mean=0.0, scale=1.0):
    numpyro.sample("seen", dist.Normal(numpyro.sample("level", dist.Normal(mean, scale)), 1.0), obs=seen)


def normal_posterior(seen, mean=0.0, scale=1.0):
    precision = 1 + scale**-2.0
    return stats.norm((seen + mean / scale**2) / precision, precision**-0.5)


def pumps(hours, failures, spread_rate=1.0, scale_shape=0.1, spread_shape=1.0, scale_rate=1.0):
    alpha = numpyro.sample("alpha", dist.Gamma(spread_shape, spread_rate))
    beta = numpyro.sample("beta", dist.Gamma(scale_shape, scale_rate))
    with numpyro.plate("pump", len(hours)):
        rate = numpyro.sample("rate", dist.Gamma(alpha, beta))
        numpyro.sample("failures", dist.Poisson(rate * hours), obs=failures)


@cache
def _pump_nodes():
    """α and β, even in their logarithms, with the log likelihood once the rates are integrated out."""
    alpha, beta = (axis.reshape(-1, 1) for axis in np.meshgrid(np.geomspace(5e-3, 40, 80), np.geomspace(1e-5, 80, 120)))
    gammas = special.gammaln(alpha + FAILURES) - special.gammaln(alpha)
    logs = np.sum(gammas + alpha * np.log(beta) - (alpha + FAILURES) * np.log(beta + HOURS), axis=1, keepdims=True)
    return alpha, beta, logs, np.hstack([alpha, beta, (alpha + FAILURES) / (beta + HOURS)])


def pump_means(spread_rate=1.0, scale_shape=0.1, spread_shape=1.0, scale_rate=1.0):
    """Of α, β and the ten rates."""
    alpha, beta, logs, values = _pump_nodes()
    logs = logs + spread_shape * np.log(alpha) - spread_rate * alpha + scale_shape * np.log(beta) - scale_rate * beta
    return special.softmax(logs.ravel()) @ values


def pump_bounds(column, ranges):
    return extremes(lambda **prior: pump_means(**prior)[column], ranges)


def separate_pumps(hours, failures, means, strengths):
    """Each pump has a conjugate prior of its own."""
    with numpyro.plate("pump", len(hours)):
        rate = numpyro.sample("rate", dist.Gamma(means * strengths, strengths))
        numpyro.sample("failures", dist.Poisson(rate * hours), obs=failures)


def separate_pump_ranges(count):
    """So many hyperparameters, of the last pumps, have a range. The others are 1."""
    ranged = np.arange(10) >= 10 - count // 2
    ends = {"means": (0.3, 1.5), "strengths": (0.5, 2.0)}
    return {name: rr.Interval(*np.where(ranged, np.c_[list(own)], 1.0)) for name, own in ends.items()}


def total_rate(sites):
    return sites["rate"].sum()


def total_rate_bounds(count):
    each = rr.conjugate.failure_rate(FAILURES, HOURS, rr.PriorSet(*separate_pump_ranges(count).values()))
    return float(each.lower.sum()), float(each.upper.sum())


def errors_off(bounds, truth):
    """How many stated errors each bound lies from the truth, as [side, ...]. Above 0, the bounds are too narrow."""
    return np.array([(bounds.lower - truth[0]) / bounds.lower_error, (truth[1] - bounds.upper) / bounds.upper_error])


def refitted(fit, seed):
    """Does all that `rr.mcmc.bound` did for this fit again, from this seed, with the code that it compiled."""
    return _fitted(Sampler(fit._sampler.posterior, fit._sampler.sizes, seed), fit._settings)
