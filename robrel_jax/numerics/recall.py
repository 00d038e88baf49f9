"""Compiled code for users' own functions, found again by what they compute.

jax.jit knows a function by its identity. A new closure is then compiled afresh, and an old one whose globals have
changed gives stale answers. Here the function is traced at each call, and its graph is the key.
"""

import hashlib
from collections.abc import Callable, Hashable
from typing import cast

import jax
from jax.tree_util import Partial

from robrel_jax.numerics.arrays import T, is_float64
from robrel_jax.numerics.stages import may_run_alone

_MOST_KEPT = 32
_kept: dict[Hashable, jax.stages.Compiled] = {}  # the last used comes last


def hoisted(function: Callable[..., T], *examples: object) -> Partial:
    """The function, for arguments like these, as a pytree whose leaves are the arrays that it closes over."""
    closed, shapes = jax.make_jaxpr(lambda *own: function(*own), return_shape=True)(*examples)
    graph, structure = closed.jaxpr, jax.tree.structure(shapes)

    def evaluate(constants: list[jax.Array], *own: object) -> object:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(graph, constants, *jax.tree.leaves(own)))

    return Partial(evaluate, closed.consts)


def _compiled(
    function: Callable[..., T], arguments: tuple[object, ...], probe: Callable[..., object] | None, settings: Hashable
) -> Callable[..., T]:
    """As a function of the arguments' leaves."""
    leaves, structure = jax.tree.flatten(arguments)

    def of_leaves(own: Callable[..., object]) -> jax.stages.Wrapped:
        return jax.jit(lambda *leaves: own(*jax.tree.unflatten(structure, leaves)), keep_unused=True)

    # With this setting, JAX leaves the values of constants out of the graph's text.
    if not may_run_alone(leaves) or jax.config.values.get("jax_use_simplified_jaxpr_constants"):
        return of_leaves(function)
    lowered = of_leaves(probe or function).lower(*leaves)
    if "callback" in (text := lowered.as_text()):  # the text does not say what it calls
        return of_leaves(function)
    form = lowered.out_tree, tuple(map(jax.typeof, leaves)), is_float64()
    key = hashlib.sha256(text.encode()).digest(), form, settings
    compiled = _kept.pop(key, None) or (of_leaves(function).lower(*leaves) if probe else lowered).compile()
    _kept[key] = compiled
    for old in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(old, None)
    return compiled


def recalled(function: Callable[..., T], *arguments: object, probe: Callable[..., object], settings: Hashable) -> T:
    """jax.jit(function)(*arguments), for a function that closes over no array.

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
