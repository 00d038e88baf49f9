"""A user's model as pure functions of one draw and one point.

A draw is a vector in NumPyro's unconstrained coordinates. Those do not move with the hyperparameters even where a
site's support does, so any draw can be weighed under any prior. The site's value then depends on both.
"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.tree_util import Partial
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer.util import compute_log_probs, potential_energy

from robrel_jax.errors import InputError, listing, suggest, warn
from robrel_jax.mcmc.bounded.space import Space
from robrel_jax.mcmc.own_model import Quantity, Sites, latent_sites, refuse_discrete, value_of
from robrel_jax.runtime.closures import hoisted
from robrel_jax.runtime.dependence import inputs_of

Model = Callable[..., object]
_Named = dict[str, jax.Array]
_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Reader(NamedTuple):
    """Holds a quantity as a function of a draw and a point."""

    function: Partial
    shape: tuple[int, ...]
    direct: bool  # its value in one and the same draw depends on the point, as that of a non-centred site does


class _OnDevice(handlers.Messenger):  # type: ignore[misc]
    """Moves data to the device, since NumPyro cannot hold NumPy data against a support that is being traced."""

    def process_message(self, site: dict[str, object]) -> None:
        """Moves the value of one site."""
        if site["type"] == "sample" and isinstance(site["value"], np.ndarray | np.generic | float | int):
            site["value"] = jnp.asarray(site["value"])


class _Values(_Named):
    def __missing__(self, name: str) -> jax.Array:
        return value_of(name, self)


@dataclass(frozen=True)
class Posterior:
    """Holds a user's model as pure functions of a draw and a point."""

    model: Model  # takes the keys of the space, and has its other arguments already
    space: Space
    size: int  # of a draw
    whole: Partial  # gives the log density of each site, and the value of each
    log_density: Partial
    moving: Partial  # the terms of the log density that depend on the point
    _site_readers: dict[str, Reader] = field(default_factory=dict)

    def reader(self, quantity: Quantity) -> Reader:
        """Gives the reader of a quantity.

        A site's reader is kept. A function is traced each time, since what it closes over may have changed.
        """
        if callable(quantity):
            return self._new_reader(quantity)
        if not isinstance(quantity, str):
            raise InputError(f"A quantity is the name of a site or a function of the sites, not {quantity!r}.")
        if quantity not in self._site_readers:
            self._site_readers[quantity] = self._new_reader(quantity)
        return self._site_readers[quantity]

    def _new_reader(self, quantity: Quantity) -> Reader:
        def read(draw: jax.Array, point: jax.Array) -> jax.Array:
            return value_of(quantity, _Values(self.whole(draw, point)[1]))

        examples = np.zeros(self.size), self.space.box.lower
        try:
            function = hoisted(read, *examples)
        except _UNTRACEABLE:
            raise InputError("JAX cannot trace the quantity. Use jax.numpy, and & or jnp.where for logic.") from None
        return Reader(function, jax.eval_shape(function, *examples).shape, 1 in inputs_of(function, *examples))

    def undefined(self, draw: np.ndarray, point: np.ndarray) -> list[str]:
        """Gives the sites, quoted, whose density is 0 or NaN."""
        return [repr(name) for name, term in self.whole(draw, point)[0].items() if not np.isfinite(term)]


def latent_at(model: Model, space: Space, point: np.ndarray) -> Sites:
    """Gives the latent sites at a point.

    Only with concrete numbers does NumPyro check the arguments of its distributions.
    """
    try:
        with numpyro.validation_enabled():
            return latent_sites(partial(model, **space.arguments(jnp.asarray(point))))
    except ValueError as error:
        if "invalid" not in str(error):
            raise
        raise InputError(f"At {space.described(point)}: {error} Narrow the set.") from None


def _named_keys(model: Model, args: Sequence[object], kwargs: Mapping[str, object], space: Space) -> set[str]:
    """Gives the keys that the model names, as against those that it takes as **kwargs."""
    signature = inspect.signature(model)
    known = [
        name
        for name, parameter in signature.parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature.parameters.values())
    for key in space.over:
        if key in kwargs:
            raise InputError(f"{key!r} is in both over and kwargs. Give it once.")
        if key not in known and not takes_any:
            raise InputError(f"The model takes no keyword argument {key!r}. {suggest(key, known)}")
    try:
        signature.bind(*args, **kwargs, **space.over)
    except TypeError as error:
        raise InputError(f"The model cannot be called with these args, kwargs and over: {error}.") from None
    return set(known)


def _traced(model: Model, shapes: Mapping[str, tuple[int, ...]], space: Space) -> Callable[..., tuple[_Named, _Named]]:
    def whole(draw: jax.Array, arguments: Mapping[str, object]) -> tuple[_Named, _Named]:
        parts = jnp.split(draw, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
        free = {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}
        # potential_energy maps the draw to each support, and adds the Jacobians as sites of their own.
        terms, sites = compute_log_probs(
            partial(potential_energy, _OnDevice(handlers.seed(model, 0)), (), arguments, free), (), {}, {}
        )
        model_sites = {name: site for name, site in sites.items() if not name.endswith("_log_det") or name[0] != "_"}
        for name, site in model_sites.items():
            if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
                raise InputError(f"The plate {name!r} takes a subsample, but NUTS needs all the data. Leave that out.")
        values = {
            name: site["value"]
            for name, site in model_sites.items()
            if site["type"] in ("sample", "deterministic", "param")
        }
        return terms, values

    return whole


def posterior_of(model: Model, args: Sequence[object], kwargs: Mapping[str, object], space: Space) -> Posterior:
    """Checks a user's model, and traces it with its hyperparameters left open."""
    named = _named_keys(model, args, kwargs, space)
    given = partial(model, *args, **kwargs)
    box = space.box
    for corner in box.points(np.outer([0, 1], np.ones(box.lower.size))):
        latent = latent_at(given, space, corner)
    refuse_discrete(latent)
    if not latent:
        raise InputError("The model has no latent site, so there is nothing to fit. rr.bound bounds a plain function.")
    shapes = {
        name: biject_to(site["fn"].support).inverse_shape(np.shape(site["value"])) for name, site in latent.items()
    }
    draw = np.zeros(sum(map(math.prod, shapes.values())))
    traced = _traced(given, shapes, space)
    keys = list(dict.fromkeys(space.keys))

    def of_copies(draw: jax.Array, *points: jax.Array) -> tuple[_Named, _Named]:
        """Runs the model with a copy of the point for each key, which shows what depends on that key."""
        return traced(
            draw, {**space.over} | {key: space.arguments(copy)[key] for key, copy in zip(keys, points, strict=True)}
        )

    try:
        apart = hoisted(of_copies, draw, *[box.lower] * len(keys))
    except _UNTRACEABLE as error:
        raise InputError(
            f"JAX cannot trace the model with {listing(map(repr, keys))} left open. A hyperparameter that has a range "
            "must not decide a shape or an `if`, or pass through NumPy or float()."
        ) from error
    terms, values = inputs_of(apart, draw, *[box.lower] * len(keys))
    for i, key in enumerate(keys, 1):
        if not any(i in inputs for inputs in [*terms.values(), *values.values()]):
            if key not in named:
                raise InputError(f"The model takes {key!r} only as one of its **kwargs, and never uses it.")
            warn(f"Nothing in the model depends on {key!r}.")

    def total(names: list[str]) -> Partial:
        def add(draw: jax.Array, point: jax.Array) -> jax.Array:
            log_terms = whole(draw, point)[0]
            return cast(jax.Array, sum((log_terms[name] for name in names), jnp.zeros(())))

        return hoisted(add, draw, box.lower)

    whole = Partial(lambda apart, draw, point: apart(draw, *[point] * len(keys)), apart)
    moving = [name for name, inputs in terms.items() if inputs - {0}]
    return Posterior(given, space, draw.size, whole, total(list(terms)), total(moving))
