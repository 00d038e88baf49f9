"""Bounds on the reliability of a Chain, from the bottom up.

Each node takes the strengths that are worst, or best, for the part of the system below it. So the bounds are sure to
hold, and one prior attains them whenever the nodes of a cut agree, as they do for modules and for single components.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import T, entry
from robrel_jax.structure.chain import Chain, Links
from robrel_jax.system.strengths import Problem, contract, extreme_strengths, working

jax.tree_util.register_dataclass(Chain, data_fields=["links", "order"], meta_fields=["types", "sizes", "modular"])


class Outer(NamedTuple):
    """Holds arrays over the problems."""

    values: jax.Array  # [problem, node, works or fails]
    errors: jax.Array  # [problem, node]
    strengths: jax.Array  # [problem, type]: of the node that depends on them most
    converged: jax.Array


def _upwards(chain: Chain, step: Callable[[Links, T], T], bottom: T) -> T:
    """Sweeps up the chain in one loop, with a branch for each shape of run. `step` takes the Links of a single run."""

    def branch(links: Links, run: jax.Array, below: T) -> T:
        return step(entry(jax.tree.map(jnp.asarray, links), run), below)

    branches = [partial(branch, links) for links in chain.links]
    return lax.scan(lambda below, turn: (lax.switch(turn[0], branches, turn[1], below), None), bottom, chain.order)[0]


def _bottom(chain: Chain) -> jax.Array:
    return jnp.eye(chain.links[0].tables.shape[1], 2)[:, ::-1]


def _sizes(run: Links) -> tuple[int, ...]:
    return tuple(length - 1 for length in run.tables.shape[2:])


def outer_bounds(chain: Chain, problems: Problem) -> Outer:
    """Bounds each problem, by letting every node of the chain take its own extreme strengths."""
    problems = jax.tree.map(jnp.asarray, problems)
    count = problems.sign.size
    bottom = _bottom(chain)
    width = len(bottom)

    def step(run: Links, below: Outer) -> Outer:
        of_run = jax.tree.map(lambda leaf: (leaf if leaf.ndim == 1 else leaf[:, run.types]).repeat(width, 0), problems)
        tables = jnp.einsum("ab...,pbv->pav...", run.tables, below.values).reshape(-1, 2, *run.tables.shape[2:])
        flat = lax.stop_gradient(tables.reshape(len(tables), 2, -1))
        swing = jnp.where(flat[:, 0, -1] < 0.5, flat[:, 0, -1] - flat[:, 0, 0], flat[:, 1, 0] - flat[:, 1, -1])
        extreme = extreme_strengths(tables, of_run, swing > 0)
        pmfs = working(_sizes(run), of_run, extreme.strength)
        chances = jax.vmap(contract)(jnp.tile(run.tables, (count, *[1] * (run.tables.ndim - 1))), pmfs)
        carried = jnp.einsum("pab,pb->pa", lax.stop_gradient(chances).reshape(count, width, width), below.errors)
        chief = jnp.arange(count) * width + jnp.argmax(swing.reshape(count, width), axis=1)
        return Outer(
            chances.reshape(count, width, width) @ below.values,
            carried + extreme.error.reshape(count, width),
            below.strengths.at[:, run.types].set(extreme.strength[chief]),
            below.converged & extreme.converged.reshape(count, width).all(axis=1),
        )

    values = jnp.broadcast_to(bottom, (count, width, 2))
    errors = jnp.zeros((count, width))
    return _upwards(chain, step, Outer(values, errors, jnp.zeros(problems.mean.shape), jnp.ones(count, dtype=bool)))


def chances(chain: Chain, pmfs: list[list[jax.Array]]) -> jax.Array:
    """Gives the chances that the system works and that it fails, from the laws of the numbers that work in each run."""
    moves = [
        jax.vmap(contract)(links.tables, distributions) for links, distributions in zip(chain.links, pmfs, strict=True)
    ]
    firsts = np.cumsum([0, *map(len, moves)])
    in_order = jnp.concatenate(moves)[jnp.asarray(firsts)[chain.order[:, 0]] + chain.order[:, 1]]
    return lax.scan(lambda below, move: (move @ below, None), _bottom(chain), in_order)[0][0]
