"""A fault-tree model as a problem, and its kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array, Flag, entry, pytree, static
from robrel_jax.bounds import Bounds
from robrel_jax.checks import FRACTION, PROBABILITY
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.errors import InputError
from robrel_jax.fault_tree.kernels import PER_EVENT, FaultTreeBounds
from robrel_jax.fault_tree.model import FEW_DRAWS
from robrel_jax.fault_tree.sampling import Request
from robrel_jax.kinds.fault_tree.schema import Schema
from robrel_jax.kinds.parts.counts import Observed, read_demands
from robrel_jax.kinds.parts.events import data_meet_prior
from robrel_jax.kinds.parts.groups import Group
from robrel_jax.kinds.parts.plant import read_plant
from robrel_jax.kinds.parts.priors import CONFLICT, stacked
from robrel_jax.plant import cut_sets as listing
from robrel_jax.plant.kernels import Form, Solution, plant_bounds
from robrel_jax.plant.model import Prepared, prepare
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import fresh_view
from robrel_jax.structure.ccf import Causes
from robrel_jax.structure.expressions import Expression, only_in_steps
from robrel_jax.structure.outline import Outline
from robrel_jax.study import Block, Label, Ledger, Output, Problem, Solved, Source
from robrel_jax.study.kind import Differences

CURVE = np.linspace(0.005, 0.995, 45)  # quantiles for the plot, which follow those that the model asks for
_MOST_POINTS = 1000


class Numbers(NamedTuple):
    """Holds the numbers of the events, and the points at which the top event is asked for."""

    values: Array  # of the numbers in the events' expressions
    quantiles: Array
    cdf_at: Array
    top_data: Array
    records: Observed | None  # arrays over a plant's prior sets


class Run(NamedTuple):
    """Holds consecutive sequences with one initiator and one method."""

    start: int
    stop: int
    method: str


@pytree
class Fixed:
    """Holds the form of the plant, and how its sequences fall into blocks."""

    form: Form
    updates: bool = static()  # whether the top event has any data
    runs: tuple[Run, ...] = static()
    events: int = static()  # of the search


@dataclass(frozen=True, kw_only=True)
class TreeProblem(Problem[Schema, Numbers, Fixed]):
    """Holds a fault tree or a plant, with what its warnings and its drawings need."""

    prepared: Prepared
    records: tuple[str, ...]  # their paths
    groups: Mapping[str, Group]
    node_slots: Mapping[Expression, int]
    power: Expression | None
    parameters: Mapping[str, Expression]
    outline: Outline
    causes: Sequence[Causes]

    @property
    def title(self) -> str:
        """This is the model's title, or else one from its top event."""
        top = self.prepared.plant.logic.top
        return self.spec.title or (f"Fault tree: {top[0]}" if top else "Event trees")

    @cached_property
    def step_paths(self) -> set[str]:
        """These are the paths of the numbers that move the results only in jumps."""
        outputs = self.prepared.planned.compiled.events if self.prepared.planned else ()
        return {node.name for node in only_in_steps([*self.prepared.plant.events.values(), *outputs]) if node.name}

    def value_of(self, number: Expression) -> float:
        """Gives the value of a number in an expression."""
        return float(self.inputs.vector[self.node_slots[number]] if number.value is None else number.value)

    def named(self, quantity: str) -> list[str]:
        """Gives the names of the blocks of a quantity."""
        return [block.name for block in self.blocks if block.quantity == quantity]


SolvedTree = Solved[TreeProblem, Solution]


def _runs(prepared: Prepared) -> tuple[Run, ...]:
    methods = prepared.planned.targets.methods if prepared.planned else ()
    kinds = [
        (accident.initiator, method) for accident, method in zip(prepared.plant.logic.accidents, methods, strict=False)
    ]
    edges = np.cumsum([0, *(len(list(run)) for _, run in groupby(kinds))]).tolist()
    return tuple(Run(start, stop, methods[start]) for start, stop in pairwise(edges))


def _top_blocks(spec: Schema, slots: Numbers, updates: bool, events: tuple[str, ...]) -> list[Block]:
    mean = Block("top_probability")
    cdf = Block("top_cdf", at=spec.cdf_at, slots=slots.cdf_at)
    quantile = Block("top_quantile", at=spec.quantiles, slots=slots.quantiles)
    blocks = [mean, Block("point_probability"), quantile, cdf]
    blocks += [block._replace(quantity=f"prior_{block.quantity}") for block in (mean, quantile, cdf) if updates]
    blocks += [Block("effective_sample_size")] if spec.top_data is not None else []
    return blocks + [Block(name, events) for name in PER_EVENT]


def _blocks(spec: Schema, slots: Numbers, updates: bool, prepared: Prepared) -> list[Block]:
    plant, top = prepared.plant, prepared.top
    runs = {run.start: plant.logic.accidents[run.start : run.stop] for run in _runs(prepared)}
    blocks = [Block("end_state_frequency", list(spec.end_states), unit=spec.per_unit)] if spec.end_states else []
    sequences = [
        Block(quantity, [accident.name for accident in run], [run[0].initiator], unit, key=f"{quantity} {start}")
        for quantity, unit in (("sequence_frequency", spec.per_unit), ("sequence_probability", None))
        for start, run in runs.items()
        if quantity == "sequence_probability" or run[0].initiator in plant.initiators
    ]
    of_the_top = _top_blocks(spec, slots, updates, top.tree.events) if top else []
    owners = top.tree.events if top and plant.owners is None and top.compiled.program.sides == 2 else prepared.shares
    shares = [Block("imprecision_share", owners)] if owners else []
    return [*of_the_top, *shares, *sequences] if plant.owners is None else [*blocks, *sequences, *of_the_top, *shares]


def _cost(prepared: Prepared) -> float:
    cost, top, planned = 0.0, prepared.top, prepared.planned
    if top is not None:
        sampling = top.plan.draws / 100 + 50 * len(top.compiled.sources) if top.compiled.program.random else 0
        cost += top.schedule.blocks.size / 500 + sampling
    if planned is not None:
        targets = planned.targets
        cost += (targets.each.schedule.blocks[0].size + 20 * targets.apart.size) * targets.effort.lanes / 1000
    return cost


def read(spec: Schema, source: Source, capacity: int | None) -> TreeProblem:
    """Reads a fault tree or a plant, and builds its diagrams."""
    ledger = Ledger()
    plant, reader, groups, given, parameters, outline, causes = read_plant(spec, source, ledger)
    if len(spec.quantiles) + len(spec.cdf_at) > _MOST_POINTS:
        raise InputError(f"quantiles and cdf_at may hold {_MOST_POINTS:,} points in all.")
    if plant.logic.top is None and (idle := sorted({"quantiles", "cdf_at"} & spec.model_fields_set)):
        raise InputError(f"{idle[0]} is for a top event, and there is none. Name one with `top`.")
    quantiles = ledger.each("quantiles", spec.quantiles if plant.logic.top else [], FRACTION)
    cdf_at = ledger.each("cdf_at", spec.cdf_at, PROBABILITY)
    seen = spec.top_data
    top_data = read_demands(ledger, "top_data.", seen.failures, seen.demands) if seen else ledger.unnamed([0, 0])
    power = reader.band("band", spec.band)
    ledger.checked()  # before the diagram, which may take long
    prepared = prepare(plant, power, seen is not None, spec.draws, once=True)
    top = prepared.top
    records = reader.records if spec.has_records else {}
    has_data = any(getattr(event, "demands", None) is not None for event in given.values()) or bool(records or groups)
    updates = top is not None and (seen is not None or has_data)
    values = np.array([reader.slot(node) for node in prepared.numbers], dtype=int)
    slots = Numbers(values, quantiles, cdf_at, np.array(top_data), stacked([*records.values()]) if records else None)
    events = len(prepared.planned.events) if prepared.planned else 0
    # With NOT or XOR, different corners of like events can give one extreme.
    crossed = top is not None and top.compiled.program.sides == 2 and not top.plan.coherent
    may_tie = prepared.planned is None and (crossed or any(map(data_meet_prior, given.values())))
    # The average over time has a kink wherever two tests fall together.
    may_tie |= any(path.endswith(".test_offset") for path in ledger.paths)
    return TreeProblem(
        spec,
        ledger.checked(),
        slots,
        Fixed(prepared.form, updates, _runs(prepared), events),
        _blocks(spec, slots, updates, prepared),
        _cost(prepared),
        may_tie,
        prepared=prepared,
        records=tuple(records),
        groups=groups,
        node_slots=reader.slots,
        power=power,
        parameters=parameters,
        outline=outline,
        causes=causes,
    )


def _of_the_top(solution: Solution, asked: int) -> dict[str, Bounds]:
    def of_the_top(top_bounds: FaultTreeBounds, prefix: str = "") -> dict[str, Bounds]:
        quantiles = entry(top_bounds.top_quantile, slice(asked))
        by_name = {
            "top_probability": top_bounds.top_probability,
            "top_quantile": quantiles,
            "top_cdf": top_bounds.top_cdf,
        }
        return {prefix + name: bounds for name, bounds in by_name.items()}

    top_bounds = solution.bounds.top
    if top_bounds is None:
        return {}
    bounds = {name: getattr(top_bounds, name) for name in ("point_probability", *PER_EVENT)} | of_the_top(top_bounds)
    bounds |= of_the_top(solution.prior, "prior_") if solution.prior else {}
    size = top_bounds.effective_sample_size
    return bounds | {"effective_sample_size": Bounds(size, size, method="sampled")}


def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[Solution]:
    """Bounds the top event, the sequences and the end states."""
    quantiles = glue.append(numbers.quantiles, fresh_view(CURVE))
    request = Request(quantiles, numbers.cdf_at, numbers.top_data, seed)
    solution = plant_bounds(fixed.form, numbers.values, request, fixed.updates)
    plant = solution.bounds
    bounds = _of_the_top(solution, numbers.quantiles.size)
    flags = dict[str, Flag]()
    for start, stop, method in fixed.runs:
        for name in ("sequence_probability", "sequence_frequency"):
            bounds[f"{name} {start}"] = replace(entry(getattr(plant, name), slice(start, stop)), method=method)
    if plant.end_state_frequency:
        bounds["end_state_frequency"] = plant.end_state_frequency
    shares = plant.top.imprecision_share if plant.top and solution.shares is None else solution.shares
    if shares is not None:
        bounds["imprecision_share"] = Bounds(shares, shares, method="approximate")
    if plant.top and fixed.form.top:
        few = fixed.form.top.plan.top_data & (plant.top.effective_sample_size < FEW_DRAWS)
        flags["The effective sample size is too small to trust."] = few
    if numbers.records is not None:
        flags[CONFLICT] = in_conflict(*numbers.records).any()
    valid = solution.has_valid_input(fixed.events)
    return Output(bounds, flags, solution, valid)


def is_step(problem: TreeProblem, label: Label, path: str) -> bool:
    """Says whether a row moves with an input only in jumps."""
    return label.quantity.endswith("top_cdf") or path in problem.step_paths


def cut_sets(solved: SolvedTree, wanted: listing.Wanted) -> listing.Listed:
    """Lists the likeliest cut sets."""
    problem = solved.problem
    numbers = listing.Numbers(problem.power, problem.value_of, problem.spec.seed)
    return listing.listed(problem.prepared, solved.details, numbers, wanted)


def compare(first: TreeProblem, second: TreeProblem) -> Differences:
    """Prepares to bound the difference between two fault trees or plants."""
    from robrel_jax.kinds.parts.two_trees import Tree, differences

    if first.spec.top_data or second.spec.top_data:
        raise InputError("top_data ties all the events to one design, so the two cannot be compared. Remove it.")

    def tree(problem: TreeProblem) -> Tree:
        paths = problem.inputs.names

        def known(node: Expression) -> tuple[str | None, float]:
            return paths.get(problem.node_slots.get(node, -1), node.name), problem.value_of(node)

        return Tree(problem.prepared.plant, problem.parameters, problem.power, known, problem.spec.per_unit)

    return differences(tree(first), tree(second), first.spec.draws or second.spec.draws, first.spec.seed)
