"""The corners of a plant's priors, against linear programming."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

from robrel_jax.fault_tree.sets import LEVELS
from robrel_jax.plant.box import Box, corner, step_along
from robrel_jax.priors.sets import Simplex

SOURCES, GROUPS, EVENTS = 3, 2, 4
SIZE = 2 * SOURCES + GROUPS * LEVELS.size + EVENTS
traced_corner = jax.jit(corner)


def random_box(rng):
    """Some alphas are precise, and some slopes are equal."""
    centre = rng.dirichlet(np.ones(LEVELS.size), GROUPS)
    loose = rng.random(centre.shape) < 0.7
    lower, upper = centre * (1 - loose * rng.random(centre.shape)), centre + loose * rng.random(centre.shape) / 4
    return Box(Simplex(lower, upper), np.zeros((1, SIZE)), SOURCES), rng.integers(-3, 4, SIZE).astype(float)


def sums_of_alphas(box, point):
    return (box.means.lower + box.alphas_of(point) * (box.means.upper - box.means.lower)).sum(axis=1)


@pytest.mark.parametrize("seed", range(20))
def test_a_corner_is_the_best_point_in_numpy_and_in_a_graph(seed):
    box, slopes = random_box(np.random.default_rng(seed))
    room = box.means.upper - box.means.lower
    slopes = box.with_alphas(slopes, box.alphas_of(slopes) * room)
    rows = [box.with_alphas(np.zeros(SIZE), room * own[:, None]) for own in np.eye(GROUPS)]
    best = linprog(-slopes, A_eq=rows, b_eq=1 - box.means.lower.sum(axis=1), bounds=(0, 1))
    for point in corner(box, slopes), np.asarray(traced_corner(box, slopes)):
        assert ((point >= 0) & (point <= 1)).all()
        np.testing.assert_allclose(sums_of_alphas(box, point), 1, rtol=1e-14)
        assert slopes @ point == pytest.approx(-best.fun, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_keeps_to_its_sizes_and_the_alphas_keep_their_sum(seed):
    box, slopes = random_box(rng := np.random.default_rng(seed))
    start, sizes = corner(box, -slopes), rng.random(SIZE)
    move = step_along(box, way := corner(box, slopes) - start, sizes)
    assert (np.abs(move) <= sizes).all() and (np.sign(move) == np.sign(way)).all()
    np.testing.assert_allclose(sums_of_alphas(box, start + move), 1, rtol=1e-14)
