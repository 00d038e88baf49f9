"""A system model as a problem, and its kernel."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from robrel_jax.arrays import Array, entry, pytree, static
from robrel_jax.bounds import Bounds
from robrel_jax.checks import FRACTION, NON_NEGATIVE, POSITIVE, PROBABILITY
from robrel_jax.errors import InputError, warn
from robrel_jax.kinds.parts.lives import read_tests
from robrel_jax.kinds.parts.prior_table import check_prior_table, read_prior_table
from robrel_jax.kinds.parts.priors import CONFLICT, PriorSpec, read_prior
from robrel_jax.kinds.parts.structure import Structure, read_structure
from robrel_jax.kinds.parts.times import read_times
from robrel_jax.kinds.parts.wear_keys import OF_A_UNIT, OF_COSTS
from robrel_jax.kinds.system.schema import Schema
from robrel_jax.priors.sets import PriorSet
from robrel_jax.runtime import glue
from robrel_jax.structure.chain import Chain, cells, factor
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.signature import Signature
from robrel_jax.study import Block, Label, Ledger, Output, Problem, Solved, Source
from robrel_jax.study.kind import Differences
from robrel_jax.system import evidence
from robrel_jax.system.evidence import Evidence, PriorTable, Tests
from robrel_jax.system.kernels import first_crossing, imprecision_shares, just_after, system_bounds

if TYPE_CHECKING:
    from robrel_jax.kinds.parts.wear import Wear
    from robrel_jax.wear.criteria import Costs
    from robrel_jax.wear.kernels import Analysis
    from robrel_jax.wear.model import Prior, Running, System
    from robrel_jax.wear.weibull import Weibull

LOOSE = "Types recur in distant parts of this large system, so its bounds hold but may be wider than the priors need."
_USUAL_LEVELS = [0.9, 0.5]  # for a running system
_WEAR_COST = 64.0
_RUNS_FOR_A_GRAPH = 64  # so many single runs of a wear model take about as long as compiling it whole


class Numbers(NamedTuple):
    """Holds all the numbers of a system model."""

    times: Array
    levels: Array
    priors: dict[int, PriorSet]  # by the place of each type that has no table of priors
    lifetimes: list[Array]
    weibulls: dict[int, "Weibull"]
    state: "Running | None" = None
    costs: "Costs | None" = None


@pytree
class Fixed:
    """Holds the structure and the tables of a system model."""

    signature: Signature | Chain
    prior_tables: dict[int, PriorTable]
    records: list[Tests]
    wear: "Wear | None"
    independent: bool = static()


class Details(NamedTuple):
    """Holds arrays of [time, type]."""

    conflict: Array
    evidence: Evidence | None


@dataclass(frozen=True, kw_only=True)
class SystemProblem(Problem[Schema, Numbers, Fixed]):
    """Holds a system model, with its structure and the components of each type."""

    structure: Signature | Structure | str
    members: Mapping[str, list[str]]


SolvedSystem = Solved[SystemProblem, Details]


def _structure(spec: Schema, source: Source) -> tuple[Signature | Structure | str, dict[str, list[str]]]:
    """Reads the structure and the components of each type. A single component needs no structure."""
    members = {name: type_spec.components or [] for name, type_spec in spec.types.items()}
    if spec.structure is not None:
        given = {name: type_spec.components for name, type_spec in spec.types.items()}
        return read_structure(spec.structure, given, spec, spec.columns, source), members
    if len(members) != 1 or len(lone := next(iter(members.values())) or [*members]) != 1:
        raise InputError("structure is missing. Add it: only one type with one component can do without.")
    return lone[0], dict.fromkeys(members, lone)


def _formula(structure: Structure | str) -> Gate | str:
    return structure.works if isinstance(structure, Structure) else structure


def _read_types(spec: Schema, source: Source, ledger: Ledger, slots: Numbers, fixed: Fixed) -> None:
    from_zero = (
        "state" if spec.state else "costs" if spec.costs else "reliability_levels" if slots.levels.size else None
    )
    for i, name in enumerate(fixed.signature.types):
        type_spec, path, record = spec.types[name], f"types.{name}", fixed.records[i]
        if (type_spec.prior is None) == (type_spec.weibull is None):
            raise InputError(
                f"{path} has both prior and weibull. Keep one."
                if type_spec.prior
                else f"{path}.prior is missing. Add it, or weibull."
            )
        slots.lifetimes.append(
            ledger.each(f"{path}.lifetimes", type_spec.lifetimes, POSITIVE if type_spec.weibull else NON_NEGATIVE)
        )
        if type_spec.weibull:
            from robrel_jax.kinds.parts.wear import read_weibull

            slots.weibulls[i] = read_weibull(ledger, f"{path}.weibull", type_spec.weibull)
            continue
        evidence.require_exact_times([record], fixed.independent)
        evidence.refuse_late_entry(name, record)
        if isinstance(type_spec.prior, PriorSpec):
            slots.priors[i] = read_prior(ledger, f"{path}.prior", type_spec.prior, PROBABILITY)
        elif type_spec.prior is not None:
            fixed.prior_tables[i] = read_prior_table(type_spec.prior, spec, spec.columns, source)
            check_prior_table(ledger, name, fixed.prior_tables[i], np.asarray(slots.times), from_zero)


def _wear_of(problem: SystemProblem) -> "Wear":
    from robrel_jax.kinds.parts.wear import wear_of

    structure = problem.structure if isinstance(problem.structure, Signature) else _formula(problem.structure)
    return wear_of(structure, problem.members, {k: problem.fixed.records[k] for k in problem.slots.weibulls})


def _with_wear(problem: SystemProblem, ledger: Ledger) -> SystemProblem:
    from robrel_jax.kinds.parts.wear import read_costs, read_state
    from robrel_jax.kinds.parts.wear_rows import asked_of, decision_blocks, life_blocks

    spec = problem.spec
    wear = _wear_of(problem)
    curve, *_, crossing = problem.blocks
    if "censoring" in spec.model_fields_set and all(type_spec.weibull for type_spec in spec.types.values()):
        warn("censoring is not used: it is for nonparametric types, and a Weibull type takes censoring as independent.")
    state = read_state(ledger, spec.state, wear.layout) if spec.state else None
    slots = problem.slots._replace(state=state, costs=read_costs(ledger, spec.costs) if spec.costs else None)
    inputs = ledger.checked()
    numbers = inputs.at(slots)
    wear = replace(wear, asked=asked_of(spec.spares, bool(spec.costs), numbers.times, wear.layout))
    blocks = [*problem.blocks, *([crossing._replace(quantity="remaining_life")] if state else [])]
    blocks += life_blocks(spec, {k: wear.layout.types[k] for k in slots.weibulls})
    blocks += decision_blocks(spec, curve, wear.layout, wear.asked)
    return replace(
        problem,
        inputs=inputs,
        slots=slots,
        fixed=_fitted(replace(problem.fixed, wear=wear), numbers),
        blocks=blocks,
        cost=_WEAR_COST,
        may_tie=False,
        fit=_fitted,
        graph_pays_from=_RUNS_FOR_A_GRAPH,
        blank_slots=state.failed.tolist() if state else (),
        ranked_by="remaining_life" if state else None,
    )


def read(spec: Schema, source: Source, capacity: int | None) -> SystemProblem:
    """Reads a system model, with its wear and its decisions if it has any."""
    ledger = Ledger()
    structure, members = _structure(spec, source)
    signature = structure if isinstance(structure, Signature) else factor(_formula(structure), members)
    names = signature.types
    times = read_times(ledger, spec.times)
    given = spec.reliability_levels or (_USUAL_LEVELS if spec.state else [])
    levels = ledger.each("reliability_levels", given, FRACTION if spec.wears else PROBABILITY)
    records = [Tests(*np.zeros((3, 0)))] * len(names)
    if spec.tests is not None:
        records = read_tests(spec.tests, names, spec, spec.columns, source)
    fixed = Fixed(signature, {}, records, None, spec.censoring == "independent")
    slots = Numbers(times, levels, {}, [], {})
    _read_types(spec, source, ledger, slots, fixed)
    inputs = ledger.checked()
    curve = Block("reliability", at=inputs.vector[times].tolist(), slots=times)
    blocks = [
        curve,
        curve._replace(quantity="unreliability"),
        curve._replace(of=names, key="type_reliability"),
        curve._replace(quantity="prior_reliability"),
        curve._replace(quantity="prior_reliability", of=names, key="prior_type_reliability"),
        Block("imprecision_share", names),
        Block("time_to_reliability", at=given, unit=spec.unit, slots=levels),
    ]
    cost = min(times.size, 64) * (1 + cells(signature) / 50)
    problem = SystemProblem(spec, inputs, slots, fixed, blocks, cost, structure=structure, members=members)
    return _with_wear(problem, ledger) if spec.wears or spec.spares or spec.costs else problem


def tests_of(numbers: Numbers, fixed: Fixed) -> list[Tests]:
    """Joins each type's rows of the table to its own lifetimes."""

    def joined(record: Tests, lifetimes: Array) -> Tests:
        append = glue.append
        ones = np.ones(lifetimes.size)
        upper = None if record.upper is None else append(record.upper, lifetimes)
        return Tests(append(record.times, lifetimes), append(record.failed, ones), append(record.counts, ones), upper)

    return list(map(joined, fixed.records, numbers.lifetimes))


def _system(numbers: Numbers, fixed: Fixed, wear: "Wear") -> "System":
    priors: dict[int, Prior] = {**fixed.prior_tables, **numbers.priors, **numbers.weibulls}
    return wear.system(priors, tests_of(numbers, fixed), numbers.lifetimes, numbers.state)


def _fitted(fixed: Fixed, numbers: Numbers) -> Fixed:
    """Makes the grids of a wear model fine enough for these numbers too, whose sets may be wider than the model's."""
    assert fixed.wear is not None
    return replace(fixed, wear=fixed.wear.fitted(_system(numbers, fixed, fixed.wear), fixed.independent))


def analysis_of(numbers: Numbers, fixed: Fixed, tested: bool = True) -> "Analysis":
    """Gives the wear analysis of the system, with its tests or without."""
    assert fixed.wear is not None
    return fixed.wear.analysis(_system(numbers, fixed, fixed.wear), tested)


def evidence_of(numbers: Numbers, fixed: Fixed) -> tuple[Evidence, Array]:
    """Gathers the evidence at the times, at the times without the tests, and just after each step.

    It also gives the steps.
    """
    times = numbers.times
    priors = [numbers.priors.get(i) or fixed.prior_tables[i] for i in range(len(fixed.records))]
    tests = evidence.stack_tests(tests_of(numbers, fixed))
    steps = evidence.step_times(priors, tests) if numbers.levels.size else times[:0]
    known = evidence.gather(glue.concatenate([times, times, just_after(steps)]), priors, tests, fixed.independent)
    tested = (np.arange(2 * times.size + steps.size) // times.size != 1)[:, None]
    seen = jax.tree.map(lambda counts: glue.where(tested, counts, 0.0), (known.survivors, known.failures))
    return Evidence(known.prior, *seen), steps


def _nonparametric(numbers: Numbers, fixed: Fixed) -> Output[Details]:
    known, steps = evidence_of(numbers, fixed)
    levels = numbers.levels
    count = numbers.times.size
    # One search serves the posterior, the prior and the steps, so that it is compiled once.
    curves, loose = system_bounds(fixed.signature, known, fixed.independent)
    now, before, later = (entry(curves, slice(*ends)) for ends in ((0, count), (count, 2 * count), (2 * count, None)))
    shares = imprecision_shares(now.imprecision, now.unreliability)
    crossing = first_crossing(steps, later.reliability, levels) if levels.size else Bounds(levels, levels)
    bounds = {
        "reliability": now.reliability,
        "unreliability": now.unreliability,
        "type_reliability": now.type_reliability,
        "prior_reliability": replace(before.reliability, method="optimised"),
        "prior_type_reliability": replace(before.type_reliability, method="exact"),
        "imprecision_share": Bounds(shares, shares, method="approximate"),
        "time_to_reliability": crossing,
    }
    flags = {CONFLICT: now.conflict.any()} | ({LOOSE: loose.any()} if isinstance(fixed.signature, Chain) else {})
    return Output(bounds, flags, Details(now.conflict, entry(known, slice(count))))


def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[Details]:
    """Bounds a system's curves, and any decisions that are asked for."""
    if fixed.wear is None:
        return _nonparametric(numbers, fixed)
    from robrel_jax.kinds.parts.wear_rows import decision_bounds, worn_bounds

    analysis = analysis_of(numbers, fixed)
    times = numbers.times
    decided = decision_bounds(analysis, times, fixed.wear.asked, numbers.costs)
    if not numbers.weibulls and numbers.state is None:
        output = _nonparametric(numbers, fixed)
        return output._replace(bounds={**output.bounds, **decided})
    bounds = worn_bounds(analysis, analysis_of(numbers, fixed, tested=False), times, numbers.levels)
    conflict = analysis.conflicts(times, {k: bounds[f"shape {k}"] for k in numbers.weibulls})
    return Output(bounds | decided, {CONFLICT: conflict.any()}, Details(conflict, None))


def compare(first: SystemProblem, second: SystemProblem) -> Differences:
    """Prepares to bound the difference between two systems, at the times of both."""
    from robrel_jax.kinds.parts.two_systems import differences

    if first.fixed.independent != second.fixed.independent:
        raise InputError("censoring differs between the two. Give both the same.")

    times = np.union1d(first.numbers.times, second.numbers.times)
    for problem in (first, second):
        for k in (k for k, table in problem.fixed.prior_tables.items() if table.times.min() > times[0]):
            raise InputError(
                f"The prior table of {problem.fixed.signature.types[k]} says nothing of time {times[0]:g}."
            )
    systems = [
        _system(problem.numbers, problem.fixed, problem.fixed.wear or _wear_of(problem)) for problem in (first, second)
    ]
    return differences(systems, times, first.fixed.independent)


def telling_times(solved: SolvedSystem, count: int = 3) -> list[int]:
    """Chooses some times by their places: that at which reliability is nearest 0.9, and a spread of others."""
    order = np.argsort(solved.problem.numbers.times)
    spread = order[np.linspace(0, order.size - 1, count + 1).round().astype(int)[::-1]]
    chief = order[::-1][np.argmin(np.abs(solved.bounds["reliability"].lower[order[::-1]] - 0.9))]
    return list(dict.fromkeys([int(chief), *spread[1:].tolist(), int(spread[0])]))[:count]


def is_step(problem: SystemProblem, label: Label, path: str) -> bool:
    """Says whether a row moves with an input only in jumps.

    A nonparametric type's chances do, though what integrates them does not.
    """
    tested = [name for name, type_spec in problem.spec.types.items() if not type_spec.weibull]
    if not tested or label.quantity in (*OF_A_UNIT, *OF_COSTS, "best_age"):
        return label.quantity == "best_age"
    if path.startswith(tuple(f"types.{name}.lifetimes." for name in tested)):
        return True
    if problem.slots.weibulls or (label.quantity, path) == ("remaining_life", "state.now"):
        return False
    return label.quantity in ("time_to_reliability", "remaining_life") or path.startswith(("times.", "state."))
