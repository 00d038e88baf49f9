"""Bounds on a system of Weibull types, against a SciPy loop that integrates and searches at each time."""

import itertools

import jax
import numpy as np
from scipy import integrate, optimize, special

import robrel_jax as rr
from benchmarks.system import TYPES, structure
from benchmarks.timing import MODELS, compare, once, show, warm

SHAPES = {"A": 2.0, "B": 1.5, "C": 3.0, "D": 0.8}
STRENGTHS = (1.0, 50.0)


def problem(count):
    random = np.random.default_rng(0)
    lives = {name: np.array([0.8, 1.3]) * (2 + k) for k, name in enumerate(TYPES)}
    tests = {name: (2 + k) * random.weibull(SHAPES[name], 4) for k, name in enumerate(TYPES)}
    return np.linspace(0.01, 3, count), lives, tests


def ours(times, lives, tests):
    priors = {name: rr.wear.Weibull(rr.Interval(*lives[name]), rr.Interval(*STRENGTHS), SHAPES[name]) for name in TYPES}
    found = rr.wear.analyse(structure(), TYPES, times, priors, tests).unreliability
    return found.lower, found.upper


def by_gauss_rule(a, exposure, size):
    """Survivors tilt the Gamma law, and the failures are integrated over it."""
    (nodes, weights), working = special.roots_genlaguerre(24, a - 1), np.arange(size + 1)
    tilts = 1 + working * exposure
    failing = (-np.expm1(-np.outer(exposure / tilts, nodes))) ** (size - working[:, None]) @ weights / weights.sum()
    return special.binom(size, working) * tilts**-a * failing


def by_quad(a, exposure, size):
    log_gamma = special.gammaln(a)

    def one(working):
        def integrand(g):
            return np.exp((a - 1) * np.log(g) - g - working * exposure * g - log_gamma) * (
                -np.expm1(-exposure * g)
            ) ** (size - working)

        return special.binom(size, working) * integrate.quad(integrand, 0, 3 * a + 50, epsabs=0, epsrel=1e-9)[0]

    return np.array([one(working) for working in range(size + 1)])


def scipy_loop(times, lives, tests, chances):
    """It takes the mean lives at their ends, and computes a type again only if its strength moves."""
    signature, found, box = rr.system.signature(structure(), TYPES), np.zeros((2, times.size)), [np.log(STRENGTHS)] * 4
    totals = {name: np.sum(tests[name] ** k) for name, k in SHAPES.items()}
    for (i, time), (side, sign) in itertools.product(enumerate(times), enumerate((1, -1))):
        known = {}

        def value(logs, time=time, side=side, sign=sign, known=known):
            table = signature.complement
            for name, log in reversed(list(zip(TYPES, logs, strict=True))):
                if (name, log) not in known:
                    k, n = SHAPES[name], np.exp(log)
                    scale = n * (lives[name][1 - side] / special.gamma(1 + 1 / k)) ** k + totals[name]
                    known[name, log] = chances(n + 1 + tests[name].size, time**k / scale, len(TYPES[name]))
                table = table @ known[name, log]
            return sign * np.log(table)

        corner = min(itertools.product(*box), key=value)
        ends = (optimize.minimize(value, start, bounds=box, tol=1e-11).fun for start in (corner, np.mean(box, axis=1)))
        found[side, i] = np.exp(sign * min(ends))
    return found


def run():
    """Under jit only the curve is computed. In a plain call the lives of the types are too."""
    case = problem(301)
    fast, compiled = warm(lambda: ours(*case), 9), jax.jit(ours)
    jitted = warm(lambda: compiled(*case), 9)
    for name, chances in (("quad", by_quad), ("a Gauss rule", by_gauss_rule)):
        slow = once(lambda chances=chances: scipy_loop(*case, chances))
        for how, own in (("under jit", jitted), ("in a plain call", fast)):
            np.testing.assert_allclose(own.value, slow.value, rtol=1e-6)
            compare(f"4 types at 301 times {how}, against SciPy with {name}", own, slow, at_least=100 * (own is jitted))

    count, random = 100, np.random.default_rng(0)
    now = random.uniform(5, 30, count)
    fleet = {"state.now": now, "state.failed.pump_a": np.where(random.random(count) < 0.3, now / 2, np.inf)}
    batch = warm(lambda: rr.run_batch(MODELS / "worn-pumps", fleet), 1)
    assert sorted(set(batch.value["rank"])) == list(range(1, count + 1))
    single = warm(lambda: rr.run(MODELS / "worn-pumps"), 3)
    detail = f"a single run {single.seconds:.2f} s; compiling {batch.compiling:.0f} s"
    show("each skid of a fleet of worn-pumps, with its spares and costs", batch.seconds / count, " s", detail=detail)
