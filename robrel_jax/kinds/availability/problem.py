"""An availability model as a problem, and its kernel."""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

import jax
import numpy as np

from robrel_jax import rules
from robrel_jax.arguments import as_scalar
from robrel_jax.arrays import Array, Flag, entry, pytree, static
from robrel_jax.availability import rates
from robrel_jax.availability.chain import MOST_DENSE, Chain
from robrel_jax.availability.kernels import Solution, availability_bounds
from robrel_jax.availability.model import MAX_TIMES, Component, Form, Group, Model, arrange, is_unlike
from robrel_jax.availability.posterior import draw_plan
from robrel_jax.availability.review import CREWS, REPAIR_RATE, looseness
from robrel_jax.bounds import Bounds, scaled
from robrel_jax.checks import FRACTION, NON_NEGATIVE, Domain
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.conjugate.records import Records
from robrel_jax.errors import InputError
from robrel_jax.kinds.availability.schema import GroupSpec, Schema
from robrel_jax.kinds.parts.alpha import read_alpha
from robrel_jax.kinds.parts.counts import RateSpec, RepairsSpec, read_rate
from robrel_jax.kinds.parts.priors import CONFLICT
from robrel_jax.kinds.parts.structure import Structure, read_logic
from robrel_jax.kinds.parts.times import read_times
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime import glue
from robrel_jax.structure.ccf import MAX_COUNTED
from robrel_jax.study import Block, Ledger, Output, Problem, Solved, Source

HOURS_A_YEAR = 8760.0
RAISED = "The lower bound on an independent rate was negative, and was raised to 0."
_MOST_STATES_FOR_EVERY_SLOPE = 4096


class Numbers(NamedTuple):
    """Holds the numbers of the rates, and the times."""

    rates: rates.Numbers
    times: Array


@pytree
class RateBlock:
    """Says which of the model's rates fill one block of rows."""

    places: Array  # among the model's rates
    quantity: str = static()
    method: str = static()


@pytree
class Fixed:
    """Holds the form of the model, and its blocks of rates."""

    form: Form
    blocks: dict[str, RateBlock]


@dataclass(frozen=True)
class AvailabilityProblem(Problem[Schema, Numbers, Fixed]):
    """Holds an availability model, with the names of its rates and its structure."""

    model: Model = field(kw_only=True)
    structure: Structure = field(kw_only=True)

    @cached_property
    def rate_rows(self) -> list[int]:
        """These are the rows of the model's rates."""
        places = np.concatenate([block.places for block in self.fixed.blocks.values()])
        return [int(row) for row in np.array(self.places(*self.fixed.blocks))[np.argsort(places)]]


SolvedAvailability = Solved[AvailabilityProblem, Solution]


def _rate(
    ledger: Ledger,
    path: str,
    given: float | tuple[float, float] | RateSpec | RepairsSpec,
    domain: Domain = NON_NEGATIVE,
) -> Interval | Records:
    if not isinstance(given, RateSpec | RepairsSpec):
        return ledger.span(path, given, domain)
    count, time, prior = read_rate(ledger, f"{path}.", given)
    if domain.strict:
        ledger.keep(rules.IS_EVER_MENDED, (f"{path}.repairs", count), prior.mean.lower, prior.strength.lower)
    return Records(count, time, prior)


def _components(ledger: Ledger, spec: Schema) -> dict[str, Component]:
    """Enters the components. Like members have one total, whose numbers are entered under the first of them."""
    like = [
        group.members
        for group in spec.groups.values()
        if group.alpha and not is_unlike(len(group.members), group.testing)
    ]
    firsts = {member: members[0] for members in like if set(members) <= set(spec.components) for member in members}
    totals = dict[str, Interval | Records]()
    components = {}
    for name, component in spec.components.items():
        first = firsts.get(name, name)
        first = first if spec.components[first].failure_rate == component.failure_rate else name
        if first not in totals:
            totals[first] = _rate(ledger, f"components.{first}.failure_rate", component.failure_rate)
        repair = _rate(ledger, f"components.{name}.repair_rate", component.repair_rate, REPAIR_RATE)
        components[name] = Component(name, totals[first], repair)
    return components


def _group(ledger: Ledger, name: str, spec: GroupSpec) -> Group:
    path = f"groups.{name}"
    if spec.rate is not None and spec.alpha is None:
        return Group(name, spec.members, _rate(ledger, f"{path}.rate", spec.rate), testing=spec.testing)
    if spec.alpha is None or spec.rate is not None:
        raise InputError(f"{path} has {'both rate and' if spec.alpha else 'neither rate nor'} alpha; it needs one.")
    if len(spec.alpha.counts) != len(spec.members):
        raise InputError(
            f"{path}.alpha.counts has {len(spec.alpha.counts)} entries, but {path}.members has {len(spec.members)}. "
            "Give one count for each number of members that can fail together."
        )
    return Group(name, spec.members, None, *read_alpha(ledger, spec.alpha, MAX_COUNTED, f"{path}."), spec.testing)


def _rate_blocks(model: Model, unit: str | None) -> tuple[list[Block], dict[str, RateBlock]]:
    """Sorts the rates into blocks.

    A block has one quantity and one method, and either one group of several rates or one rate of each name.
    """
    sorts: dict[tuple[str, str, str], list[int]] = {}
    for place, (name, searched) in enumerate(zip(model.names, model.searched, strict=True)):
        sort = name.quantity, "optimised" if searched else "exact", "" if name.at is None else f"of {name.of}"
        sorts.setdefault(sort, []).append(place)
    blocks, filled = [], {}
    for (quantity, method, group), places in sorts.items():
        of, at = (list(dict.fromkeys(column)) for column in zip(*(model.names[i][1:] for i in places), strict=True))
        blocks.append(Block(quantity, of, at, unit, key=f"{method} {quantity} {group}"))
        filled[blocks[-1].name] = RateBlock(np.array(places), quantity, method)
    return blocks, filled


def _cost(form: Form, numbers: rates.Numbers, times: int) -> float:
    if form.drawn:
        return draw_plan(form.layout, numbers, times > 0).work / 50
    layout = form.layout
    if not isinstance(layout, Chain):
        return (layout.network.nodes + sum(chain.down.size for chain in layout.chains)) * (1 + times / 160)
    width = layout.states + times if layout.states <= MOST_DENSE else layout.masks.size
    return max(layout.states * width / 64, 4.0 * form.sources.credible)


def read(spec: Schema, source: Source, capacity: int | None) -> AvailabilityProblem:
    """Reads an availability model."""
    ledger = Ledger()
    structure = spec.structure
    if (structure.edges is None) == (structure.fault_tree is None):
        stated = "nothing" if structure.edges is None else "edges and fault_tree"
        raise InputError(f"structure has {stated}; it needs one of edges and fault_tree.")
    crews = None if spec.crews is None else int(as_scalar("crews", spec.crews, CREWS))
    logic = read_logic(structure, spec.components, source, [group.members for group in spec.groups.values()])
    components = _components(ledger, spec)
    groups = {name: _group(ledger, name, group) for name, group in spec.groups.items()}
    credible = spec.rates == "credible"
    level = ledger.add("level", spec.level, FRACTION) if credible else ledger.constant(spec.level)
    times = read_times(ledger, spec.times, MAX_TIMES) if spec.times else np.zeros(0, int)
    inputs = ledger.checked()
    model = arrange(logic.works, components, groups, crews, spec.rates, level)

    of_rates, filled = _rate_blocks(model, spec.per_unit)
    curve = Block("unavailability", at=inputs.vector[times].tolist(), slots=times, key="unavailability_at")
    blocks = [
        Block("unavailability"),
        Block("outage_hours", unit="per year"),
        Block("failure_frequency", unit=spec.per_unit),
        Block("mean_time_to_failure", unit=spec.unit),
        curve,
        curve._replace(quantity="unreliability", key="unreliability_at"),
        *of_rates,
        Block("imprecision_share", list(map(str, model.names))),
    ]
    layout = model.form.layout
    is_large = not isinstance(layout, Chain) or layout.states > _MOST_STATES_FOR_EVERY_SLOPE
    small = isinstance(layout, Chain) and layout.states <= 16
    return AvailabilityProblem(
        spec,
        inputs,
        Numbers(model.numbers, times),
        Fixed(model.form, filled),
        blocks,
        _cost(model.form, model.numbers, times.size),
        may_tie=small and bool(model.counted or model.split),
        costly_slopes=is_large or model.form.drawn,
        most_lanes=16,
        model=model,
        structure=logic,
    )


def _in_conflict(numbers: rates.Numbers) -> Flag:
    conflicts = [in_conflict(*numbers.counted)]
    for counts, prior in numbers.alphas:
        strength = jax.tree.map(lambda end: end[:, None], prior.strength)
        totals = counts.sum(axis=1, keepdims=True)
        conflicts.append(in_conflict(counts, totals, PriorSet(prior.mean, strength), binomial=True))
    return reduce(or_, [flags.any() for flags in conflicts])


def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[Solution]:
    """Bounds the figures and the rates of a repaired system."""
    solution = availability_bounds(fixed.form, numbers.rates, numbers.times)
    figures = solution.bounds
    bounds = {name: figure for name, figure in vars(figures).items() if isinstance(figure, Bounds) and name != "rates"}
    bounds["outage_hours"] = scaled(figures.unavailability, HOURS_A_YEAR)
    bounds["imprecision_share"] = Bounds(figures.imprecision_share, figures.imprecision_share, method="approximate")
    used = jax.tree.map(glue.asarray, figures.rates)
    bounds |= {name: replace(entry(used, block.places), method=block.method) for name, block in fixed.blocks.items()}
    flags = {
        CONFLICT: _in_conflict(numbers.rates),
        RAISED: (solution.rates.unclipped < 0).any(),
        looseness(fixed.form.layout): solution.is_loose(),
    }
    return Output(bounds, flags, solution, solution.mends_every_component(fixed.form))
