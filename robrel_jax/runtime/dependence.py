"""Which arguments of a JAX function each of its results is computed from."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Jaxpr, Literal, Var

Inputs = frozenset[int]


def _through(graph: Jaxpr, given: Sequence[Inputs]) -> list[Inputs]:
    known: dict[Var, Inputs] = dict(zip(graph.invars, given, strict=True))

    def read(atoms: Sequence[Var | Literal]) -> list[Inputs]:
        return [frozenset() if isinstance(atom, Literal) else known.get(atom, frozenset()) for atom in atoms]

    for step in graph.eqns:
        if step.primitive.name == "jit":
            of_outputs = _through(step.params["jaxpr"].jaxpr, read(step.invars))
        else:
            of_outputs = [frozenset[int]().union(*read(step.invars))] * len(step.outvars)
        known.update(zip(step.outvars, of_outputs, strict=True))
    return read(graph.outvars)


def inputs_of(function: Callable[..., object], *arrays: object) -> Any:
    """Gives the places of the arguments that each result depends on. It may name too many, as it does across a loop."""
    closed, shapes = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)(*arrays)
    of_results = _through(closed.jaxpr, [frozenset([place]) for place in range(len(arrays))])
    return jax.tree.unflatten(jax.tree.structure(shapes), of_results)
