"""Compiled code for users' own functions, found again by what they compute.

jax.jit knows a function by its identity. A new closure is then compiled afresh, and an old one whose globals have
changed gives stale answers. Here the function is traced at each call, and its graph is the key.
"""

import hashlib
from collections.abc import Callable, Hashable
from typing import cast

import jax
from jax.tree_util import Partial

from robrel_jax.numerics.arrays import F, T, is_float64
from robrel_jax.numerics.stages import may_run_alone

_MOST_KEPT = 32
_kept: dict[Hashable, Callable[..., object]] = {}  # the last used comes last


def hoisted(function: Callable[..., T], *examples: object) -> Partial:
    """The function, for arguments like these, as a pytree whose leaves are the arrays that it closes over."""
    closed, shapes = jax.make_jaxpr(lambda *own: function(*own), return_shape=True)(*examples)
    graph, structure = closed.jaxpr, jax.tree.structure(shapes)

    def evaluate(constants: list[jax.Array], *own: object) -> object:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(graph, constants, *jax.tree.leaves(own)))

    return Partial(evaluate, closed.consts)


def _of_leaves(function: Callable[..., object], arguments: tuple[object, ...]) -> jax.stages.Wrapped:
    structure = jax.tree.structure(arguments)
    return jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)), keep_unused=True)


def _first_like(fresh: F, probe: jax.stages.Wrapped, arguments: tuple[object, ...], settings: Hashable) -> F:
    """`fresh`, or what stood in its place when a probe of the same graph was seen before."""
    # A caller's jit compiles it anyway. With this setting, JAX leaves the values of constants out of a graph's text.
    if not may_run_alone() or jax.config.values.get("jax_use_simplified_jaxpr_constants"):
        return fresh
    forms = tuple(jax.eval_shape(lambda *own: own, *jax.tree.leaves(arguments)))
    lowered = probe.lower(*forms)
    if "callback" in (text := lowered.as_text()):  # the text does not say what it calls
        return fresh
    key = hashlib.sha256(text.encode()).digest(), lowered.out_tree, forms, is_float64(), settings
    _kept[key] = found = _kept.pop(key, fresh)
    for old in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(old, None)
    return cast(F, found)


def _compiled(
    function: Callable[..., T], arguments: tuple[object, ...], probe: Callable[..., object] | None, settings: Hashable
) -> Callable[..., T]:
    """As a function of the arguments' leaves."""
    fresh = _of_leaves(function, arguments)
    return _first_like(fresh, _of_leaves(probe, arguments) if probe else fresh, arguments, settings)


def interned(function: Callable[..., object], *examples: object, probe: Callable[..., object]) -> Partial:
    """As `hoisted`, but functions of one graph are the same to jax.jit, so that what takes them compiles once.

    The `probe` takes the function and its arguments, and does all that will be done with it, such as differentiate.
    """
    own = hoisted(function, *examples)
    return Partial(_first_like(own.func, _of_leaves(probe, (own, *examples)), (own, *examples), "interned"), *own.args)


def recalled(function: Callable[..., T], *arguments: object, probe: Callable[..., object], settings: Hashable) -> T:
    """jax.jit(function)(*arguments), for a function that meets the user's code only as `hoisted` arguments.

    The `probe` is a smaller function of the same arguments that, with the `settings`, decides what `function` does.
    """
    return _compiled(function, arguments, probe, settings)(*jax.tree.leaves(arguments))


def compiled_for(function: Callable[..., T], *examples: object) -> Callable[..., T]:
    """jax.jit(function), for arguments like these."""
    own = hoisted(function, *examples)
    compiled = _compiled(lambda own, *rest: own(*rest), (own, *examples), None, ())
    return lambda *arguments: cast(T, compiled(*jax.tree.leaves((own, arguments))))


def once_compiled(function: Callable[..., T], *arguments: object) -> T:
    return compiled_for(function, *arguments)(*arguments)
