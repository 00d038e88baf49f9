"""A fault-tree model as a problem, and its kernel."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robrel_jax.checks import FRACTION, NON_NEGATIVE, PROBABILITY
from robrel_jax.errors import InputError
from robrel_jax.fault_tree.effort import Search
from robrel_jax.fault_tree.kernels import PER_EVENT, FaultTreeBounds, Validity, fault_tree_bounds
from robrel_jax.fault_tree.model import FEW_DRAWS, Prepared, is_probability, prepare
from robrel_jax.fault_tree.program import Program
from robrel_jax.fault_tree.sampling import Plan, Request
from robrel_jax.kinds.fault_tree.schema import Schema
from robrel_jax.kinds.parts.counts import read_demands
from robrel_jax.kinds.parts.events import EventReader, data_meet_prior, refuse_unsharing
from robrel_jax.numerics.arrays import Array, Numeric, as_scalar, entry, library_for, pytree, static
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.numerics.stages import in_turn
from robrel_jax.structure.expressions import FaultTree, described, from_gates, lies_elsewhere, only_in_steps
from robrel_jax.structure.schedule import Schedule
from robrel_jax.study import Block, Label, Ledger, Output, Problem, Solved, Source
from robrel_jax.study.schema import listed

CURVE = np.linspace(0.005, 0.995, 45)  # quantiles for the plot, which follow those that the model asks for
_MOST_POINTS = 1000


class Numbers(NamedTuple):
    values: Array  # of the numbers in the events' expressions
    quantiles: Array
    cdf_at: Array
    top_data: Array


@pytree
class Fixed:
    schedule: Schedule
    program: Program
    search: Search
    plan: Plan = static()
    updates: bool = static()  # whether there are any data


class Details(NamedTuple):
    found: FaultTreeBounds
    validity: Validity
    prior: FaultTreeBounds | None


@dataclass(frozen=True, kw_only=True)
class TreeProblem(Problem[Schema, Numbers, Fixed]):
    prepared: Prepared

    @property
    def title(self) -> str:
        return self.spec.title or f"Fault tree: {self.prepared.tree.top}"

    @cached_property
    def step_paths(self) -> set[str]:
        return {node.name for node in only_in_steps(self.prepared.compiled.events) if node.name}


SolvedTree = Solved[TreeProblem, Details]


def _tree(spec: Schema, source: Source) -> FaultTree:
    if (spec.gates is None) == (not spec.tree):
        raise InputError("A fault tree needs either gates, or tree for Open-PSA files.")
    if spec.gates is not None:
        if spec.mission_time is not None:
            raise InputError("mission_time has no effect without an Open-PSA tree. Remove it.")
        if both := [name for name in spec.events if name in spec.gates]:
            raise InputError(f"{both[0]!r} is both a gate and an event. Rename one.")
        return from_gates(spec.gates, spec.top)
    from robrel_jax.readers.open_psa import DEFAULT_MISSION_TIME, read_tree

    given = DEFAULT_MISSION_TIME if spec.mission_time is None else spec.mission_time
    time = as_scalar("mission_time", given, NON_NEGATIVE)
    paths = [source.file(name) for name in listed(spec.tree or [])]
    return read_tree(paths, spec.top, float(time), spec.events, source.for_includes())


def _blocks(spec: Schema, slots: Numbers, fixed: Fixed, events: tuple[str, ...]) -> list[Block]:
    mean, cdf = Block("top_probability"), Block("top_cdf", at=spec.cdf_at, slots=slots.cdf_at)
    quantile = Block("top_quantile", at=spec.quantiles, slots=slots.quantiles)
    blocks = [mean, Block("point_probability"), quantile, cdf]
    blocks += [one._replace(quantity=f"prior_{one.quantity}") for one in (mean, quantile, cdf) if fixed.updates]
    blocks += [Block("effective_sample_size")] * fixed.plan.top_data
    return blocks + [Block(name, events) for name in (*PER_EVENT, *["imprecision_share"] * (fixed.program.sides == 2))]


def read(spec: Schema, source: Source, room: int | None) -> TreeProblem:
    tree, reader = _tree(spec, source), EventReader(ledger := Ledger())
    elsewhere, inherited = lies_elsewhere(tree), described(tree)
    given = {name: one for name, one in spec.events.items() if name not in elsewhere}
    events = {name: reader.event(f"events.{name}", one, inherited.get(name)) for name, one in given.items()}
    refuse_unsharing(tree, given)
    if len(spec.quantiles) + len(spec.cdf_at) > _MOST_POINTS:
        raise InputError(f"quantiles and cdf_at may hold {_MOST_POINTS:,} points in all.")
    quantiles = ledger.each("quantiles", spec.quantiles, FRACTION)
    cdf_at = ledger.each("cdf_at", spec.cdf_at, PROBABILITY)
    seen = spec.top_data
    top_data = read_demands(ledger, "top_data.", seen.failures, seen.demands) if seen else ledger.unnamed([0, 0])
    power = reader.band("band", spec.band)
    ledger.checked()  # before the diagram, which may take long
    prepared = prepare(tree, events, power, seen is not None, spec.draws, once=True)
    _, schedule, compiled, plan, search = prepared
    updates = plan.top_data or any(getattr(one, "demands", None) is not None for one in given.values())
    values = np.array([reader.slot(node) for node in compiled.numbers], dtype=int)
    slots = Numbers(values, quantiles, cdf_at, np.array(top_data))
    fixed = Fixed(schedule, compiled.program, search, plan, updates)
    sampling = plan.draws / 100 + 50 * len(compiled.sources) if compiled.program.random else 0
    cost = schedule.blocks.size / 500 + sampling
    # With NOT or XOR, different corners of like events can give one extreme.
    may_tie = any(map(data_meet_prior, given.values())) or (compiled.program.sides == 2 and not plan.coherent)
    blocks = _blocks(spec, slots, fixed, tree.events)
    return TreeProblem(spec, ledger.checked(), slots, fixed, blocks, cost, may_tie, prepared=prepared)


def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[Details]:
    quantiles = library_for(numbers).append(numbers.quantiles, CURVE)

    def solve(updated: Numeric) -> tuple[FaultTreeBounds, Validity]:
        request = Request(quantiles, numbers.cdf_at, numbers.top_data, seed, updated)
        return fault_tree_bounds(fixed.schedule, fixed.program, fixed.search, numbers.values, request, fixed.plan)

    def of_the_top(own: FaultTreeBounds, prefix: str = "") -> dict[str, Bounds]:
        asked = entry(own.top_quantile, slice(numbers.quantiles.size))
        found = {"top_probability": own.top_probability, "top_quantile": asked, "top_cdf": own.top_cdf}
        return {prefix + name: bounds for name, bounds in found.items()}

    if fixed.updates:
        both = in_turn(solve, np.array([1.0, 0.0]), numbers)
        (found, validity), (prior, _) = entry(both, 0), entry(both, 1)
    else:
        (found, validity), prior = solve(1.0), None
    size, shares = found.effective_sample_size, found.imprecision_share
    bounds = {name: getattr(found, name) for name in ("point_probability", *PER_EVENT)} | of_the_top(found)
    bounds |= of_the_top(prior, "prior_") if prior else {}
    bounds["effective_sample_size"] = Bounds(size, size, method="sampled")
    bounds["imprecision_share"] = Bounds(shares, shares, method="approximate")
    valid = validity.sources.all() & validity.within.all() & is_probability(validity.points[:, :1]).all()
    flags = {"The effective sample size is too small to trust.": fixed.plan.top_data & (size < FEW_DRAWS)}
    return Output(bounds, flags, Details(found, validity, prior), valid)


def is_step(problem: TreeProblem, label: Label, path: str) -> bool:
    return label.quantity.endswith("top_cdf") or path in problem.step_paths
