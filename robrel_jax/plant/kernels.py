"""Bounds for a whole plant: its top event, its sequences and its end states."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array, Flag, Numeric, entry, pytree, static
from robrel_jax.bounds import Bounds, shares_of_width
from robrel_jax.fault_tree.effort import Search
from robrel_jax.fault_tree.inputs import Validity
from robrel_jax.fault_tree.kernels import FaultTreeBounds, fault_tree_bounds
from robrel_jax.fault_tree.model import is_valid
from robrel_jax.fault_tree.program import Program
from robrel_jax.fault_tree.sampling import DrawPlan, Request
from robrel_jax.plant.means import Means, mean_bounds
from robrel_jax.plant.targets import Targets
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.structure.schedule import Schedule

_METHODS = ("exact", "optimised", "sampled", "approximate")  # from the surest


@pytree
class PlantBounds:
    """Holds bounds on posterior means, over one prior for each parameter. What a model does not have is None.

    Attributes:
        top: all that `rr.fault_tree.analyse` gives, for the top event.
        sequence_probability: given its initiator, in the order of the sequences.
        sequence_frequency: that, times the initiator's frequency.
        end_state_frequency: in the order of the end states.
    """

    top: FaultTreeBounds | None
    sequence_probability: Bounds | None
    sequence_frequency: Bounds | None
    end_state_frequency: Bounds | None


@pytree
class Top:
    """Holds the fault tree of the top event, ready for its kernel."""

    schedule: Schedule
    program: Program
    search: Search
    plan: DrawPlan = static()
    numbers: int = static()  # how many of the plant's are its own; they come first


@pytree
class Form:
    """Holds all of a plant but its numbers. The targets are the sequences, the end states, and then the top event."""

    top: Top | None
    targets: Targets | None = None
    claims: Array | None = None  # [owner, source]
    starts: Array | None = None  # the output that is each sequence's initiator, where that has a frequency
    capped: Flag = True  # for each sequence; one that collects expressions may be a frequency, and pass 1
    end_states: int = static(default=0)
    has_records: bool = static(default=False)

    @property
    def searches_top(self) -> bool:
        """This says whether the top's mean is the search's. The fault tree's own is better where it needs no draws."""
        if not (self.top and self.targets and self.has_records):
            return False
        sampled = self.top.program.random and not self.top.program.independent
        return sampled and not self.top.plan.top_data and self.targets.methods[-1] != "approximate"


class Solution(NamedTuple):
    """Holds the bounds, with all that the rows and the checks need besides."""

    bounds: PlantBounds
    prior: FaultTreeBounds | None  # of the top event, before any data
    shares: Array | None
    validity: Validity | None
    means: Means | None  # whose rows are the targets, and then the top's before any data

    def has_valid_input(self, events: int | None) -> Flag:
        """Says whether the numbers were possible. Only the first `events` inputs of the means are probabilities."""
        validity_of_means = None if self.means is None else self.means.validity
        return is_valid(self.validity) & is_valid(validity_of_means, events)


def _rows(means: Means, rows: slice | int, methods: Sequence[str]) -> Bounds:
    values, errors, converged = entry(means[:3], rows)
    method = max(methods, key=_METHODS.index)
    return Bounds(values[..., 0], values[..., 1], None, None, errors[..., 0], errors[..., 1], converged.all(-1), method)


def _probabilities(means: Means, rows: slice | int, methods: Sequence[str], capped: Flag = True) -> Bounds:
    """Caps the rows at 1, since a rule's weights may sum to a little more."""
    bounds = _rows(means, rows, methods)
    lower, upper = (end - without_gradient(glue.maximum(end - 1, 0.0)) * capped for end in (bounds.lower, bounds.upper))
    return replace(bounds, lower=lower, upper=upper)


def _of_the_top(
    top: Top, numbers: Array, request: Request, with_prior: bool
) -> tuple[FaultTreeBounds, Validity, FaultTreeBounds | None]:
    def solve(updated: Numeric) -> tuple[FaultTreeBounds, Validity]:
        with_setting = request._replace(updated=updated)
        return fault_tree_bounds(top.schedule, top.program, top.search, numbers, with_setting, top.plan)

    if not with_prior:
        return *solve(1.0), None
    both = map_items(solve, np.array([1.0, 0.0]), top, numbers, request)
    return *entry(both, 0), entry(both[0], 1)


def _frequencies(probability: Bounds, rates: Array) -> Bounds:
    low, high, given = rates[:, 0], rates[:, -1], probability
    return replace(
        given,
        lower=given.lower * low,
        upper=given.upper * high,
        lower_error=given.lower_error * low,
        upper_error=given.upper_error * high,
    )


def plant_bounds(form: Form, numbers: Array, request: Request, with_prior: bool) -> Solution:
    """Bounds the top event, the sequences and the end states, and shares out the width of the chief row."""
    first = form.top.numbers if form.top else 0
    top, validity, prior = _of_the_top(form.top, numbers[:first], request, with_prior) if form.top else (None,) * 3
    if form.targets is None or form.starts is None or form.claims is None:
        return Solution(PlantBounds(top, None, None, None), prior, None, validity, None)
    methods = form.targets.methods
    count = len(form.starts)
    rows = [(index, True) for index in range(len(methods))]
    rows += [(len(methods) - 1, False)] if prior else []
    means = mean_bounds(form.targets, numbers[first:], rows, count if form.claims.size else None, request.seed)
    if top and form.searches_top:
        top = replace(top, top_probability=_probabilities(means, len(methods) - 1, methods[-1:]))
        prior = prior and replace(prior, top_probability=_probabilities(means, -1, methods[-1:]))
    shares = None
    states = slice(count, count + form.end_states)
    if form.claims.size:
        swings = glue.absolute(form.claims @ means.swings)
        shares = shares_of_width(swings, means.values[count].max())
    probability = _probabilities(means, slice(count), methods[:count], form.capped) if count else None
    frequency = probability and _frequencies(probability, glue.rows_of(means.ranges, form.starts))
    ends = _rows(means, states, methods[states]) if form.end_states else None
    return Solution(PlantBounds(top, probability, frequency, ends), prior, shares, validity, means)
