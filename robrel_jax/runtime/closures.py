"""Compiling users' own functions, which may close over their data.

Each call compiles afresh. Neither a function's identity nor the text of its graph shows every number that it closes
over, so code that was kept from an earlier call could answer for other data.
"""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import cast

import jax
from jax.tree_util import Partial

from robrel_jax.arrays import T
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import F


def hoisted(function: Callable[..., T], *examples: object) -> Partial:
    """Traces the function for arguments like these, and gives it as a pytree of the arrays that it closes over."""
    closed, shapes = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)(*examples)
    graph = closed.jaxpr
    structure = jax.tree.structure(shapes)

    def evaluate(constants: list[jax.Array], *arguments: object) -> object:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(graph, constants, *jax.tree.leaves(arguments)))

    return Partial(evaluate, closed.consts)


def compiled_for(function: Callable[..., T], *examples: object) -> Callable[..., T]:
    """Compiles the function for arguments like these. The code is freed with the function that is returned."""
    traced = hoisted(function, *examples)
    # As constants of the graph, the arrays would make XLA spend long on folding them.
    compiled = jax.jit(lambda constants, *arguments: traced.func(*constants, *arguments))
    return lambda *arguments: cast(T, compiled(traced.args, *arguments))


def compile_and_call(function: Callable[..., T], *arguments: object) -> T:
    """Compiles the function for this one call."""
    return compiled_for(function, *arguments)(*arguments)


def staged_for_closure(*fixed: str) -> Callable[[F], F]:
    """Makes a stage whose first argument is a `hoisted` function, and whose code is freed with that function.

    A plain stage would keep the code for every function that it had met, and a loop over data sets would use up the
    memory maps that a process may have.
    """

    def decorate(kernel: F) -> F:
        stages = weakref.WeakKeyDictionary[Callable[..., object], Callable[..., object]]()

        def stage_for(evaluate: Callable[..., object]) -> Callable[..., object]:
            weakly_held = weakref.ref(evaluate)

            @wraps(kernel)
            def of_constants(constants: tuple[object, ...], *arguments: object) -> object:
                return kernel(Partial(weakly_held(), *constants), *arguments)

            return stages.setdefault(evaluate, staged(*fixed)(of_constants))

        @wraps(kernel)
        def call(function: Partial, *arguments: object) -> object:
            stage = stages.get(function.func) or stage_for(function.func)
            return stage(function.args, *arguments)

        return cast(F, call)

    return decorate
