"""NUTS at any point of the set, from one compilation. Its chains can be continued, and are kept."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from robrel_jax.arrays import Numeric
from robrel_jax.errors import InputError, listing
from robrel_jax.mcmc import estimates
from robrel_jax.mcmc.bounded.posterior import Posterior, latent_at
from robrel_jax.runtime.closures import staged_for_closure
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.loops import map_items

BATCHES = 16  # into which a slab is cut, to estimate errors
_ACCEPTANCES = 0.9, 0.99  # the second is for a fit that diverges at the first
_TRIED_STARTS = 100


class Sizes(NamedTuple):
    """Says how many chains there are, and how long they run."""

    chains: int
    warmup: int
    length: int  # the draws of each chain in a slab

    @staticmethod
    def of(chains: int, warmup: int, draws: int) -> "Sizes":
        """Chooses sizes so that two slabs hold the draws that were asked for."""
        return Sizes(chains, warmup, BATCHES * -(-max(draws, 400) // (2 * BATCHES)))


@dataclass(frozen=True, eq=False)
class Fit:
    """Holds the draws of NUTS at one point."""

    point: np.ndarray
    slabs: tuple[jax.Array, ...]  # each [draw, coordinate], chain after chain; all have one shape, to compile once
    divergences: int
    chains: int

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Rearranges values of [slab, draw, ...] as [chain, draw, ...]."""
        rest = values.shape[2:]
        return values.reshape(len(self.slabs), self.chains, -1, *rest).swapaxes(0, 1).reshape(self.chains, -1, *rest)

    @cached_property
    def r_hat(self) -> float:
        """This is the worst R-hat of any coordinate."""
        return estimates.worst_r_hat(self.by_chain(np.stack(self.slabs)))


def _nuts(
    density: Partial, point: Numeric, start: ParamInfo, key: Numeric, acceptance: Numeric, warmup: int
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    begin, step = hmc(lambda draw: -density(draw, point), algo="NUTS")
    return begin(start, warmup, target_accept_prob=acceptance, rng_key=key), step


@staged_for_closure("warmup")
def _begin(density: Partial, point: Numeric, draw: Numeric, key: Numeric, warmup: int) -> HMCState:
    value, gradient = jax.value_and_grad(density)(draw, point)
    return _nuts(density, point, ParamInfo(draw, -value, -gradient), key, _ACCEPTANCES[0], warmup)[0]


@staged_for_closure("sizes")
def _advance(
    density: Partial, point: Numeric, state: HMCState, acceptance: Numeric, count: int, sizes: Sizes
) -> tuple[HMCState, jax.Array, jax.Array]:
    """Advances a chain by `count` draws, a slab's length at most. It gives the draws too, and how many diverged."""
    here = ParamInfo(state.z, state.potential_energy, state.z_grad)
    step = _nuts(density, point, here, state.rng_key, acceptance, sizes.warmup)[1]

    def draw_next(
        i: jax.Array, carried: tuple[HMCState, jax.Array, jax.Array]
    ) -> tuple[HMCState, jax.Array, jax.Array]:
        state, draws, divergences = carried
        state = step(state)
        return state, draws.at[i].set(state.z), divergences + state.diverging

    empty = state, jnp.zeros((sizes.length, state.z.size)), jnp.zeros((), int)
    return cast(tuple[HMCState, jax.Array, jax.Array], lax.fori_loop(0, count, draw_next, empty))


class _Chains(NamedTuple):
    states: HMCState  # of all the chains
    slabs: tuple[jax.Array, ...]
    divergences: tuple[int, ...]


class Sampler:
    """Runs and keeps the fits.

    A fit depends only on the seed, its point and its stream, so no answer depends on what was asked before.
    """

    def __init__(self, posterior: Posterior, sizes: Sizes, seed: int) -> None:
        self.posterior, self.sizes, self._seed = posterior, sizes, seed
        self._chains: dict[tuple[bytes, int, float], _Chains] = {}
        self._fits: dict[tuple[bytes, int, int], Fit] = {}

    def fit(self, point: np.ndarray, stream: int, slabs: int, tick: Callable[[int], object]) -> Fit:
        """Gives the fit at a point.

        Fits of different streams are independent. `tick` hears of each stretch of draws.
        """
        key = (point.tobytes(), stream, slabs)
        if key not in self._fits:
            for acceptance in _ACCEPTANCES:
                chains = self._continued(point, stream, acceptance, slabs, tick)
                divergences = sum(chains.divergences[:slabs])
                if not divergences:
                    break
            self._fits[key] = Fit(point, chains.slabs[:slabs], divergences, self.sizes.chains)
        return self._fits[key]

    def _started(self, point: np.ndarray, random: np.random.Generator) -> HMCState:
        for _ in range(_TRIED_STARTS):
            draw = random.uniform(-2, 2, self.posterior.size)
            key = jax.random.PRNGKey(random.integers(2**31))
            state = _begin(self.posterior.log_density, point, draw, key, self.sizes.warmup)
            if np.isfinite(state.potential_energy) and np.isfinite(state.z_grad).all():
                return state
        names = self.posterior.undefined(draw, point)
        cause = f"the density of {listing(names)} is 0 or undefined" if names else "the gradient is not finite"
        raise InputError(
            f"At {self.posterior.space.described(point)}, {cause} wherever NUTS may start. Check that the data lie in "
            "its support, or narrow the set."
        )

    def _continued(
        self, point: np.ndarray, stream: int, acceptance: float, slabs: int, tick: Callable[[int], object]
    ) -> _Chains:
        sizes = self.sizes
        key = point.tobytes(), stream, acceptance

        def advanced(states: HMCState, count: int) -> tuple[HMCState, jax.Array, jax.Array]:
            density = self.posterior.log_density
            stretch = map_items(
                lambda state: _advance(density, point, state, acceptance, count, sizes), states, parallel=True
            )
            tick(count * sizes.chains)
            return stretch

        if key not in self._chains:
            latent_at(self.posterior.model, self.posterior.space, point)
            random = np.random.default_rng([self._seed, stream, *hashlib.sha256(key[0]).digest()[:8]])
            states = stack_trees([self._started(point, random) for _ in range(sizes.chains)])
            for done in range(0, sizes.warmup, sizes.length):
                states = advanced(states, min(sizes.length, sizes.warmup - done))[0]
            self._chains[key] = _Chains(states, (), ())
        while len((old := self._chains[key]).slabs) < slabs:
            states, draws, divergences = advanced(old.states, sizes.length)
            slab = jax.device_put(draws.reshape(-1, self.posterior.size))
            self._chains[key] = _Chains(states, (*old.slabs, slab), (*old.divergences, int(divergences.sum())))
        return old
