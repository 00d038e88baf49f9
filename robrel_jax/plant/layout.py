"""Where each source and each output lies in the padded program and in a point, and how the sources enter."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import Flag, auto

import numpy as np

from robrel_jax.fault_tree.operations import RISING
from robrel_jax.fault_tree.padding import padded_program
from robrel_jax.fault_tree.program import compile_events
from robrel_jax.fault_tree.sets import LEVELS
from robrel_jax.plant.priors import rows_of
from robrel_jax.plant.sample import BITS, Directions, sobol_directions
from robrel_jax.structure.expressions import SETS, Expression, beneath

_POLYNOMIAL = ("neg", "add", "sub", "mul")
_SMOOTH = (*_POLYNOMIAL, "div", "exp", "exponential", "tested", "repaired", "GLM", "periodic-test")


class Trait(Flag):
    """Describes the ways by which a source reaches an output."""

    BENT = auto()
    ROUGH = auto()
    FALLING = auto()


def _traits(outputs: Sequence[Expression]) -> dict[Expression, Trait]:
    nodes = beneath(outputs)
    traits = dict.fromkeys(nodes, Trait(0))
    for node in reversed(nodes):
        for place, argument in enumerate(node.arguments):
            linear = node.op in _POLYNOMIAL or (node.op, place) == ("div", 0)
            rising = node.op in RISING or (node.op, place) in (("div", 0), ("sub", 0))
            marks = (Trait.BENT, not linear), (Trait.ROUGH, node.op not in _SMOOTH), (Trait.FALLING, not rising)
            traits[argument] |= traits[node] | Trait(sum(mark.value for mark, holds in marks if holds))
    return traits


class Layout:
    """Places the sources and the outputs.

    The outputs are `events` events, then factors, then `initiators` initiators.
    """

    def __init__(self, outputs: list[Expression], events: int, initiators: int, power: Expression | None) -> None:
        self.compiled = compiled = compile_events(outputs, power)
        padded = padded_program(compiled.program, np.arange(len(compiled.numbers)))
        self.numbers = padded.numbers
        self.places = dict(zip(compiled.sources, padded.sources.tolist(), strict=True))
        self.loose = {compiled.sources[place] for place in compiled.loose}
        self.traits = _traits(outputs)

        program = padded.program
        index = np.arange(len(padded.program.events))
        solitary = np.asarray(program.solitary) & (index < events) & program.rigorous
        integrals = any(outputs[i].op not in (*SETS, "interval") for i in np.flatnonzero(solitary))
        self.program = replace(program, solitary=solitary, independent=integrals)
        self.initiators = (index >= len(outputs) - initiators) & (index < len(outputs))
        self.apart = solitary | self.initiators

        alpha = rows_of(program, "alpha-set")
        firsts = dict[tuple[Expression, ...], int]()
        self.count = alpha.size
        self._alphas = np.flatnonzero(alpha)
        self.leaders = np.arange(self._alphas.size)
        for source in (node for node in self.places if node.op == "alpha-set"):
            self.leaders[self._row(source)] = firsts.setdefault(source.arguments[1:], self._row(source))

    def _row(self, source: Expression) -> int:
        """Gives a source's place among the alpha sources."""
        return int(self.places[source] - self._alphas[0])

    def owners(self) -> np.ndarray:
        """Gives the source of each coordinate."""
        sources = np.arange(self.count)
        return np.concatenate([sources, sources, self._alphas.repeat(LEVELS.size), self.program.owners])

    def shared(self, outputs: Collection[int]) -> Counter[Expression]:
        """Says how often each source enters those of these outputs that do not enter by their means."""
        total = Counter[Expression]()
        for i in sorted(outputs):
            total.update({} if self.apart[i] else self.compiled.uses[i])
        return total

    def free(self, outputs: Collection[int], coherent: bool) -> np.ndarray:
        """Marks the coordinates that no theorem settles.

        A coherent tree's mean rises with each event's, and with the prior mean of a source that raises them all.
        """
        edges, strengths = np.zeros((2, self.count), dtype=bool)
        alphas = np.zeros((self.leaders.size, LEVELS.size), dtype=bool)
        apart_outputs = np.zeros(self.apart.size, dtype=bool)
        apart_outputs[
            [i for i in outputs if self.apart[i] and self.loose.intersection(self.compiled.uses[i])]
        ] = not coherent
        for source in self.loose.intersection(self.shared(outputs)):
            if source.op == "alpha-set":
                leader = self.leaders[self._row(source)]
                alphas[leader] = strengths[self._alphas[leader]] = True
            else:
                edges[self.places[source]] = not coherent or Trait.FALLING in self.traits[source]
                strengths[self.places[source]] = source.op in SETS
        return np.concatenate([edges, strengths, alphas.ravel(), apart_outputs])

    def directions(self) -> Directions:
        """Gives out Sobol's dimensions.

        The first are the best, so they go to the time and to the first Gamma variables.
        """
        shared = [self.places[source] for source in self.shared(range(len(self.compiled.uses)))]
        for_time = int(self.program.time_order > 0)
        dimensions = sobol_directions(for_time + 2 * len(shared))
        of_sources = np.zeros((2, self.count, BITS), dtype=np.int32)
        of_sources[:, shared] = dimensions[for_time:].reshape(2, -1, BITS)
        return Directions(of_sources.swapaxes(0, 1), dimensions[0] if for_time else None)
