"""A user's own NumPyro model: its sites, the quantities made of them, and a plain fit."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from numpyro import handlers
from numpyro.infer import MCMC, NUTS

from robrel_jax.arguments import as_scalar
from robrel_jax.arrays import Numeric
from robrel_jax.checks import DRAWS, SEED, Domain
from robrel_jax.errors import InputError, listing, suggest

CHAINS = Domain("a whole number from 2 to 1,000", low=2, high=1000, whole=True)

Quantity = str | Callable[[dict[str, jax.Array]], Numeric]
Sites = dict[str, dict[str, Any]]  # a NumPyro trace


def value_of(quantity: Quantity, values: dict[str, jax.Array]) -> jax.Array:
    """Gives a quantity in one draw, from the values of the sites."""
    if isinstance(quantity, str) and quantity not in values:
        raise InputError(f"The model has no site {quantity!r}. {suggest(quantity, values)}")
    value: object = values[quantity] if isinstance(quantity, str) else quantity(values)
    if value is None or isinstance(value, Mapping | str):
        raise InputError(f"A quantity must give a number or an array, not {type(value).__name__}.")
    return jnp.asarray(value, dtype=float)


def latent_sites(model: Callable[[], object]) -> Sites:
    """Runs the model once, and gives its latent sites."""
    with handlers.substitute(substitute_fn=numpyro.infer.init_to_feasible):
        sites = handlers.trace(handlers.seed(model, 0)).get_trace()
    return {name: site for name, site in sites.items() if site["type"] == "sample" and not site["is_observed"]}


def refuse_discrete(latent: Sites) -> None:
    """Refuses a discrete latent site, which NUTS cannot sample."""
    if discrete := [repr(name) for name, site in latent.items() if site["fn"].support.is_discrete]:
        raise InputError(
            f"NUTS cannot sample the discrete latent site {listing(discrete)}. Sum it out of the model, as "
            "numpyro.distributions.MixtureSameFamily does, or give its value as obs."
        ) from None


def fit(
    model: Callable[..., object],
    *args: object,
    seed: int = 0,
    warmup: int = 1000,
    draws: int = 2000,
    chains: int = 4,
    **kwargs: object,
) -> MCMC:
    """Runs NUTS on a NumPyro model with these arguments. The MCMC object that comes back is ready for ArviZ."""
    sizes = {
        "num_warmup": int(as_scalar("warmup", warmup, DRAWS)),
        "num_samples": int(as_scalar("draws", draws, DRAWS)),
    }
    chains = int(as_scalar("chains", chains, CHAINS))
    mcmc = MCMC(
        NUTS(model, target_accept_prob=0.9), **sizes, num_chains=chains, chain_method="vectorized", progress_bar=False
    )
    try:
        mcmc.run(jax.random.key(int(as_scalar("seed", seed, SEED))), *args, extra_fields=("diverging",), **kwargs)
    except (ImportError, RuntimeError):
        # NumPyro can sum some discrete sites out, if funsor is installed, so they are refused only once it has failed.
        refuse_discrete(latent_sites(lambda: model(*args, **kwargs)))
        raise
    return mcmc
