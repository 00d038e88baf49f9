"""NUTS for many priors of one model, compiled once."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo, log_density

from robrel_jax.arrays import Numeric
from robrel_jax.mcmc._coordinates import BRIDGE
from robrel_jax.runtime.stages import staged


class Chains(NamedTuple):
    """Holds arrays of [chain, draw, ...]."""

    sites: dict[str, np.ndarray]
    weights: np.ndarray
    free: np.ndarray
    divergences: np.ndarray


def site_shapes(
    model: Callable[..., object], arguments: Sequence[object]
) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
    """Gives the shapes of the latent sites, and those of the recorded ones."""

    def shapes(arguments: Sequence[object]) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        sites = handlers.trace(handlers.seed(model, 0)).get_trace(*arguments)
        latent = {
            name: site["value"] for name, site in sites.items() if site["type"] == "sample" and not site["is_observed"]
        }
        return latent, {name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"}

    return cast(tuple[dict[str, jax.Array], dict[str, jax.Array]], jax.eval_shape(shapes, arguments))


@staged("model", "kept", "chains", "warmup", "draws", hot=True)
def run_chains(
    model: Callable[..., object],
    arguments: Sequence[object],
    emphasis: Mapping[str, Numeric],
    seed: int,
    trial: int,
    kept: tuple[str, ...],
    chains: int,
    warmup: int,
    draws: int,
) -> Chains:
    """Samples the posterior times 1 + Σ emphasis × |site|, and gives the weights that undo this.

    A mean that rests on a rare region then has a bounded summand, and an error estimate that can be trusted.
    """
    zero, unravel = ravel_pytree(jax.tree.map(jnp.zeros_like, site_shapes(model, arguments)[0]))

    @jax.jit  # so that NUTS, which meets it many times, traces it once
    def evaluate(free: jax.Array) -> tuple[jax.Array, Numeric, dict[str, jax.Array]]:
        logs, trace = log_density(model, tuple(arguments), {}, unravel(free))
        bridges = sum(site["value"] for name, site in trace.items() if name.endswith(BRIDGE))
        stress = sum(
            jnp.sum(factor * jnp.abs(jnp.where(factor > 0, trace[name]["value"], 0.0)))
            for name, factor in emphasis.items()
        )
        tilt = 1.0 + bridges / max(1, zero.size / 4) + stress
        return -logs - jnp.log(tilt), 1 / tilt, {name: trace[name]["value"] for name in kept}

    def chain(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        start, step = hmc(lambda free: evaluate(free)[0], algo="NUTS")
        first, second = jax.random.split(key)
        # The start's energy and gradient are left to a first move of length 0, which spares compiling them twice.
        unknown = ParamInfo(jax.random.uniform(first, zero.shape, minval=-1.0), jnp.full((), 1e30, zero.dtype), zero)
        state = start(unknown, warmup, step_size=0.3, target_accept_prob=0.88, max_tree_depth=7, rng_key=second)
        state = state._replace(adapt_state=state.adapt_state._replace(step_size=jnp.zeros((), zero.dtype)))

        def advance(state: HMCState, _: None) -> tuple[HMCState, tuple[jax.Array, jax.Array]]:
            state = step(state)
            return state, (state.z, state.diverging)

        free, diverging = lax.scan(advance, state, length=warmup + draws)[1]
        return free[warmup:], diverging[warmup:]

    key = jax.random.fold_in(jax.random.key(seed), trial)
    free, diverging = jax.vmap(chain)(jax.random.split(key, chains))
    weights, sites = lax.map(jax.vmap(lambda draw: evaluate(draw)[1:]), jnp.swapaxes(free, 0, 1))
    sites, weights = jax.tree.map(lambda leaf: jnp.swapaxes(leaf, 0, 1), (sites, weights))
    return Chains(sites, weights, free, jnp.sum(diverging))  # type: ignore[arg-type]


@staged("model", "kept")
def _recorded(model: Callable[..., object], arguments: Sequence[object], kept: tuple[str, ...]) -> dict[str, jax.Array]:
    sites = handlers.trace(model).get_trace(*arguments)
    return {name: sites[name]["value"] for name in kept}


def evaluate_once(model: Callable[..., object], arguments: Sequence[object], kept: tuple[str, ...]) -> Chains:
    """Gives chains for a model with nothing to sample, in which every draw is the same."""
    values = _recorded(model, arguments, kept)
    shape = (2, 500)
    sites = {name: np.broadcast_to(value, shape + value.shape) for name, value in values.items()}
    return Chains(sites, np.ones(shape), np.zeros((*shape, 0)), np.asarray(0))
