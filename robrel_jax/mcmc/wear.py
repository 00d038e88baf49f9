"""A system with Weibull types, or a running one, as a NumPyro model of one prior."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import gammaln

from robrel_jax.arrays import Array, Numeric
from robrel_jax.mcmc import _coordinates
from robrel_jax.numerics.special import binomial_coefficients, log1mexp
from robrel_jax.wear.form import Form, chance_of
from robrel_jax.wear.records import Records, log_exposure

Prior = Mapping[str, Numeric]  # by the keys of a model file


class Terms(NamedTuple):
    """Holds some sums. Each is a constant and some terms, and each term is a weight times a chance at a time."""

    constants: Array
    owners: Array
    weights: Array
    times: Array
    targets: Array  # of the form, or with −1 − k, that one unit of type k works
    starts: Array  # the age at which the units are known to work


def _weibull(name: str, prior: Prior, records: Records, shape_hint: Numeric) -> tuple[jax.Array, jax.Array]:
    """Samples a Weibull type, and gives its shape and the logarithm of 1 / λ."""
    survived, failed, between = records
    failures = failed.counts.sum() + between.counts.sum()
    strength = prior["strength"]
    if "shape" in prior:
        shape = jnp.asarray(prior["shape"])
    else:
        mean, weight = prior["shape.mean"], prior["shape.strength"]
        size = mean * weight + failures
        shape = jnp.exp(
            _coordinates.positive(
                f"{name}_shape", size, size / shape_hint, lambda z: jnp.multiply(weight, mean * z - jnp.exp(z))
            )
        )
    guess = jnp.log(strength) + shape * (jnp.log(prior["mean_life"]) - gammaln(1 + 1 / shape))
    exposures, widths = (log_exposure(shape, part.starts, part.ends) for part in (survived, between))
    scale = jax.nn.logsumexp(jnp.append(guess, exposures + jnp.log(jnp.maximum(survived.counts, 1e-30))))
    log_rate = _coordinates.positive(f"{name}_rate", strength + 1 + failures, 1.0, None) - scale
    numpyro.factor(f"{name}_prior", (strength + 1) * (guess + log_rate) - jnp.exp(guess + log_rate))
    hazards = jnp.log(shape) + log_rate + (shape - 1) * jnp.log(jnp.where(failed.counts > 0, failed.ends, 1.0))
    within = between.counts @ log1mexp(-jnp.exp(log_rate + widths))
    numpyro.factor(f"{name}_data", failed.counts @ hazards - survived.counts @ jnp.exp(log_rate + exposures) + within)
    return shape, log_rate


def _tested(name: str, prior: Prior) -> tuple[jax.Array, jax.Array]:
    a, b = prior["posterior.a"], prior["posterior.b"]
    return _coordinates.unit(name, a, b, lambda log_p, log_q: a * log_p + b * log_q)


def wear_model(
    form: Form,
    priors: Sequence[Prior],
    records: Mapping[int, Records],
    shape_hints: Array,
    terms: Terms,
) -> None:
    """Records the `sums`, and then each type's shape. A nonparametric type's chance serves one time only."""
    held, units, shapes = [], [], []
    for k, prior in enumerate(priors):
        if k in records:
            shape, log_rate = _weibull(f"type_{k}", prior, records[k], shape_hints[k])
            hazard = jnp.exp(jnp.minimum(log_rate + log_exposure(shape, terms.starts, terms.times), 50.0))
            works = jnp.exp(-hazard)
            fails = -jnp.expm1(-hazard)
        else:
            shape = jnp.ones(())
            works, fails = _tested(f"type_{k}", prior)
            later = (terms.times > terms.starts) | (terms.starts == 0)
            works = jnp.where(later, works, 1.0)
            fails = jnp.where(later, fails, 0.0)
        counts = np.arange(form.maps[k].shape[1])
        held.append(
            (binomial_coefficients(counts.size - 1) * works[:, None] ** counts * fails[:, None] ** counts[::-1])[
                :, None
            ]
        )
        units.append(works)
        shapes.append(shape)
    of_system = jax.vmap(partial(chance_of, form))(held, jnp.maximum(terms.targets, 0))[:, 0]
    of_unit = jnp.stack(units)[jnp.maximum(-1 - terms.targets, 0), np.arange(terms.times.size)]
    sums = (
        jnp.asarray(terms.constants)
        .at[terms.owners]
        .add(terms.weights * jnp.where(terms.targets < 0, of_unit, of_system))
    )
    numpyro.deterministic("sums", jnp.append(sums, jnp.stack(shapes)))
