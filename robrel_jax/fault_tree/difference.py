"""The range of one formula's probability less another's, over a box of independent events.

That difference is the Birnbaum measure of a further event that chooses between the two, so branch and bound finds it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.fault_tree import padding
from robrel_jax.fault_tree.branching import BIRNBAUM, Questions, answer
from robrel_jax.fault_tree.effort import effort_for, worth_in_draws
from robrel_jax.fault_tree.program import compile_events
from robrel_jax.fault_tree.searched import swept_with_differences
from robrel_jax.fault_tree.space import Space
from robrel_jax.structure.expressions import apply, number
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.schedule import schedule, schedule_of_differences


class Extremes(NamedTuple):
    """Holds the extremes of a difference, the lower side first."""

    outer: np.ndarray
    attained: np.ndarray
    corners: np.ndarray  # [side, event]: whether it is at the upper end of its range


class Either:
    """Holds the tree in which a further event chooses between two formulas."""

    def __init__(self, first: Gate, second: Gate, events: Sequence[str]) -> None:
        chooser = max(events, key=len) + "?"
        logic = Gate("or", (Gate("and", (chooser, first)), Gate("and", (Gate("not", (chooser,)), second))))
        compiled = compile_events([*(apply("interval", 0.0, 1.0) for _ in events), number(0.5)], None)
        self._imprecise, names = compiled.imprecise, (*events, chooser)
        worth = worth_in_draws(compiled.imprecise)
        self._schedule = schedule(logic, names, worth)
        self._differences = schedule_of_differences(logic, names, worth)
        self._effort = effort_for(self._schedule, self._differences, compiled, coherent=False)

    def extremes(self, ranges: Array) -> Extremes:
        """Finds the extremes over `ranges`, which is [event, end].

        Where the work runs out, the outer bounds still hold.
        """
        effort = self._effort
        signs = np.array([-1.0, 1.0])
        box = np.append(np.asarray(ranges), [[0.5, 0.5]], axis=0)
        swept, differences = swept_with_differences(self._schedule, self._differences, box, effort.fine)
        questions = Questions(np.full(2, len(ranges)), np.full(2, BIRNBAUM), signs)
        given = padding.for_boxes(swept, differences, Space(self._imprecise, box, None), questions, effort.lanes)
        attained, outer, points = answer(*given, 2, effort.steps, effort.lanes, effort.slots)
        return Extremes(signs * outer[:2], signs * attained[:2], np.asarray(points[:2, : len(ranges)] > 0.5))
