"""Each enclosure against a dense grid of its box, and against ball arithmetic."""

import itertools
import math

import flint
import numpy as np
import pytest
from flint import acb, arb
from jax.tree_util import Partial
from scipy import special, stats

from robrel_jax.conjugate import posteriors
from robrel_jax.priors.sets import Interval
from robrel_jax.proof import common_cause, one_strength, system
from robrel_jax.proof.branching import ALLOWANCE, Seen, Work, least

COUNT = 24
SIGNS = np.tile([1.0, -1.0], COUNT // 2)
COUNTS = np.array([7.0, 0.4, 0.0])


@pytest.fixture(autouse=True)
def many_digits():
    with flint.ctx.workprec(200):
        yield


def random_cells(random, strengths=1):
    low = 10 ** random.uniform(-1, 3, (COUNT, strengths))
    return Interval(low, low * (1 + 10 ** random.uniform(-3, 1, low.shape)))


def share_by_quadrature(shapes, j):
    x = np.exp(np.linspace(-40, 12, 2001))
    logs = -shapes @ np.log1p(np.arange(1, shapes.shape[-1] + 1)[:, None] * x)
    return shapes[..., j - 1] * np.trapezoid(x * np.exp(logs) / (1 + j * x), np.log(x))


# For each: the function, its own arguments from a prior mean, and SciPy's value at that mean and at strengths n.
CASES = {
    "rate quantile": (
        Partial(posteriors.rate_quantile, 2.0, 5.0),
        lambda y: (y, 0 * y + 0.9),
        lambda y, n: stats.gamma.ppf(0.9, 2 + n * y) / (5 + n),
    ),
    "rate tail": (
        Partial(posteriors.rate_tail, 3.0, 2.0, 5.0),
        lambda y: (y, 0 * y + 2),
        lambda y, n: stats.nbinom.sf(1, 2 + n * y, (5 + n) / (8 + n)),
    ),
    "probability quantile": (
        Partial(posteriors.probability_quantile, 0.0, 10.0),
        lambda y: (y, 0 * y + 0.9),
        lambda y, n: stats.beta.ppf(0.9, n * y, 10 + n * (1 - y)),
    ),
    "probability tail": (
        Partial(posteriors.probability_tail, np.arange(9), 1.0, 10.0),
        lambda y: (y, 0 * y + 2),
        lambda y, n: stats.betabinom.sf(1, 8, 1 + n * y, 9 + n * (1 - y)),
    ),
    "share": (
        Partial(common_cause.share, COUNTS),
        lambda y: (np.stack([1 - y, y / 2, y / 2], axis=1), np.full(y.size, 2)),
        lambda y, n: share_by_quadrature(COUNTS + n[:, None] * [1 - y, y / 2, y / 2], 2),
    ),
}


def seen_in_cells(name):
    random, (function, own, _) = np.random.default_rng(0), CASES[name]
    cells, means = random_cells(random), random.uniform(0.05, 0.6, COUNT)
    return one_strength.enclose(function, SIGNS, own(means), cells), cells, means


@pytest.mark.parametrize("name", CASES)
def test_a_cell_of_one_strength_encloses_a_grid(name):
    seen, cells, means = seen_in_cells(name)
    for i in range(COUNT):
        values = SIGNS[i] * CASES[name][2](means[i], np.linspace(cells.lower[i, 0], cells.upper[i, 0], 50))
        assert seen.bound[i] < values.min() and seen.value[i] == pytest.approx(values[[0, -1]].min(), rel=1e-8)


def share_in_balls(shapes, j):
    """Past the upper limit of log x the integrand is under e^(−7 t), and before the lower one under e^t."""

    def integrand(t, analytic):
        logs = sum(a * (1 + (i + 1) * t.exp()).log(analytic=analytic) for i, a in enumerate(shapes))
        return (t - logs).exp() / (1 + j * t.exp())

    return shapes[j - 1] * (acb.integral(integrand, -60, 9, rel_tol=1e-15, abs_tol=1e-22).real + arb(0, 1e-25))


def beta_binomial_in_balls(m, a, b):
    return [math.comb(m, i) * a.rising(i) * b.rising(m - i) / (a + b).rising(m) for i in range(m + 1)]


# What is positive exactly where x exceeds the function, at a mean and a strength.
EXCEEDS = {
    "rate quantile": lambda x, y, n: (x * (5 + n)).gamma_lower(2 + n * y, regularized=1) - 0.9,
    "rate tail": lambda x, y, n: x - (3 / (8 + n)).beta_lower(2, 2 + n * y, regularized=1),
    "probability quantile": lambda x, y, n: x.beta_lower(n * y, 10 + n * (1 - y), regularized=1) - 0.9,
    "probability tail": lambda x, y, n: x - sum(beta_binomial_in_balls(8, 1 + n * y, 9 + n * (1 - y))[2:]),
    "share": lambda x, y, n: x - share_in_balls([7 + n * (1 - y), 0.4 + n * y / 2, n * y / 2], 2),
}


@pytest.mark.parametrize("name", CASES)
def test_rounding_and_quadrature_stay_far_within_the_allowance(name):
    seen, _, means = seen_in_cells(name)
    for i in range(0, COUNT, 3):
        value, at = arb(SIGNS[i] * seen.value[i]), (arb(means[i]), arb(seen.point[i, 0]))
        with flint.ctx.workprec(80 if name == "share" else 2000):
            assert (
                EXCEEDS[name](value * (1 - ALLOWANCE / 10), *at) < 0 < EXCEEDS[name](value * (1 + ALLOWANCE / 10), *at)
            )


@pytest.mark.parametrize("shared", [True, False])
def test_a_box_of_a_pair_encloses_a_grid(shared):
    random, counts, failures, exposures = np.random.default_rng(1), COUNTS[:2], np.array([9.0, 0]), np.array([3, 40.0])
    boxes, y, means = random_cells(random, 3 - shared), random.uniform(0.05, 0.9, COUNT), random.random((COUNT, 2))
    direct, pull = (
        SIGNS[:, None] * np.eye(3, 2, -1)[np.arange(COUNT) % 3],
        np.where(np.arange(COUNT) % 3, -SIGNS, SIGNS),
    )
    own = direct, pull, np.stack([1 - y, y], axis=1), means
    seen = common_cause.enclose_pair(counts, (failures, exposures), own, boxes, shared)

    def values(i, alpha, rates):
        a1, a2 = counts[0] + alpha * (1 - y[i]), counts[1] + alpha * y[i]
        share = a2 / (a1 + a2) * special.hyp2f1(1, a1, a1 + a2 + 1, 0.5) / 2
        return np.sum((direct[i] + pull[i] * share) * (failures + rates * means[i]) / (exposures + rates), axis=-1)

    for i in range(COUNT):
        grid = np.array(list(itertools.product(*np.linspace(boxes.lower[i], boxes.upper[i], 15).T)))
        assert seen.bound[i] <= values(i, grid[:, :1], grid[:, 1:]).min()
        assert seen.value[i] == pytest.approx(values(i, seen.point[i, :1], seen.point[i, 1:]), rel=1e-7)


@pytest.mark.parametrize(
    ("m", "s", "f", "low", "high"), [(4, 2, 1, 0.5, 30), (3, 0, 0, 1e-40, 5), (40, 0, 1e6, 1, 1e7)]
)
def test_control_points_equal_the_polynomials_in_ball_arithmetic(m, s, f, low, high):
    y, one = arb(0.3), flint.arb_poly([1])

    def rising(start, share, count):
        return math.prod(
            (flint.arb_poly([start + low * share + i, start + high * share + i]) for i in range(count)), start=one
        )

    columns = [(math.comb(m, k) * rising(s, y, k) * rising(f, 1 - y, m - k)).coeffs() for k in range(m + 1)]
    expected = [[float(entry / sum(row)) for entry in row] for row in zip(*columns, strict=True)]
    found = system.control_points(m, system.Types(0.3, s, f), float(low), float(high))
    np.testing.assert_allclose(found, expected, rtol=ALLOWANCE / 100, atol=1e-30 * (s + f == 0))


def test_a_box_of_a_system_encloses_a_grid():
    random = np.random.default_rng(2)
    table, boxes = random.random((1, 1, 4, 2, 3)), random_cells(random, 3)
    types = system.Types(random.random((COUNT, 3)), *random.integers(0, 3, (2, COUNT, 3)).astype(float))
    seen = system.enclose(table, np.zeros(COUNT, dtype=int), SIGNS[:, None], types, boxes)
    for i in range(COUNT):
        n, (y, s, f) = np.geomspace(boxes.lower[i], boxes.upper[i], 20), (part[i] for part in types)
        a, b = s + n * y, f + n * (1 - y)
        pmfs = [stats.betabinom.pmf(np.arange(m + 1), m, a[:, [k]], b[:, [k]]) for k, m in enumerate((3, 1, 2))]
        values = SIGNS[i] * np.einsum("abc,ia,jb,kc->ijk", table[0, 0], *pmfs)
        assert seen.bound[i] <= values.min() + 1e-10 and seen.value[i] == pytest.approx(values[::19, ::19, ::19].min())


def test_branching_finds_a_narrow_dip_and_holds_when_its_work_runs_out():
    def function(n):
        return 1 + np.minimum(np.abs(n - 123.456) - 0.5, 0.0)

    def enclose(_, cells):
        middle = (cells.lower + cells.upper) / 2
        return Seen(
            function(middle[:, 0]) - (middle - cells.lower)[:, 0], function(middle[:, 0]), middle, 1 + 0 * middle
        )

    box = Interval(np.zeros((1, 1)), np.full((1, 1), 1000.0))
    found, hurried = (least(enclose, box, np.ones((1, 1)), 1e-6, Work(most, 64, 2)) for most in (10_000, 10))
    assert 0.5 * (1 - 1e-6) <= found.outer[0] <= 0.5 <= found.attained[0]
    assert found.point[0, 0] == pytest.approx(123.456) and hurried.outer[0] < 0.5 and hurried.attained[0] == 1
