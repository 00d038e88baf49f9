"""A system model as a problem, and its kernel."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from robrel_jax.checks import NON_NEGATIVE, PROBABILITY, shown
from robrel_jax.errors import InputError, warn
from robrel_jax.kinds.parts.lives import read_tests
from robrel_jax.kinds.parts.priors import CONFLICT, PriorSpec, read_prior
from robrel_jax.kinds.parts.structure import read_signature
from robrel_jax.kinds.parts.times import read_times
from robrel_jax.kinds.system.schema import PriorColumns, Schema
from robrel_jax.numerics.arrays import Array, entry, library_for, pytree, static
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.structure.chain import Chain, cells
from robrel_jax.structure.signature import Signature
from robrel_jax.study import Block, Label, Ledger, Output, Problem, Solved, Source
from robrel_jax.study.schema import TableName
from robrel_jax.system import evidence
from robrel_jax.system.evidence import Evidence, PriorTable, Tests
from robrel_jax.system.kernels import first_crossing, imprecision_shares, just_after, system_bounds

LOOSE = "Types recur in distant parts of this large system, so its bounds hold but may be wider than the priors need."


class Numbers(NamedTuple):
    times: Array
    levels: Array
    priors: dict[int, PriorSet]  # by the place of each type that has no table of priors
    lifetimes: list[Array]


@pytree
class Fixed:
    signature: Signature | Chain
    prior_tables: dict[int, PriorTable]
    records: list[Tests]
    independent: bool = static()


class Details(NamedTuple):
    """Arrays of [time, type]."""

    conflict: Array
    evidence: Evidence


SystemProblem = Problem[Schema, Numbers, Fixed]
SolvedSystem = Solved[SystemProblem, Details]


def _prior_table(name: TableName, spec: Schema, source: Source) -> PriorTable:
    usual = {role: role.removeprefix("prior_") for role in PriorColumns.model_fields if role != "unused"}
    columns = source.table(name, spec, spec.columns.named(PriorColumns), spec.columns.unused, usual.values())
    columns.require(names := [columns.need(role, header.replace("_", " ")) for role, header in usual.items()])
    table, rows = columns.table, columns.table.row_numbers()
    times, *ends = (
        table.numbers(one, PROBABILITY if i in (1, 2) else NON_NEGATIVE, names) for i, one in enumerate(names)
    )
    for what, low, high in zip(("mean", "strength"), ends[::2], ends[1::2], strict=True):
        for i in np.flatnonzero(low > high):
            found = f"{what}_lower is {shown(low[i])}, above {what}_upper, {shown(high[i])}"
            raise InputError(f"{table.name}, row {rows[i]}: {found}.")
    for i in np.setdiff1d(np.arange(times.size), np.unique(times, return_index=True)[1]):
        raise InputError(f"{table.name}, row {rows[i]}: the time {shown(times[i])} has a row already. Remove one.")
    source.account(columns.account(f"a prior at {times.size:,} time(s)", {}))
    return PriorTable(times, Interval(*ends[:2]), Interval(*ends[2:]))


def _check_prior_table(ledger: Ledger, name: str, table: PriorTable, times: np.ndarray, from_zero: bool) -> None:
    start = f"The prior table of {name} starts at time {(first := np.min(table.times)):g}"
    ledger.rule(lambda x: x[times] >= first, f"{start}, so it says nothing of time ", times, ".")
    if from_zero and first > 0:
        raise InputError(f"{start}; reliability_levels needs it from time 0.")
    if message := evidence.rising_mean(name, table.times, table.mean):
        warn(message)


def read(spec: Schema, source: Source, room: int | None) -> SystemProblem:
    ledger, members = Ledger(), {name: own.components for name, own in spec.types.items()}
    signature, times = (
        read_signature(spec.structure, members, spec, spec.columns, source),
        read_times(ledger, spec.times),
    )
    names, levels = signature.types, ledger.each("reliability_levels", spec.reliability_levels, PROBABILITY)
    records = [Tests(*np.zeros((3, 0)))] * len(names)
    if spec.tests is not None:
        records = read_tests(spec.tests, names, spec, spec.columns, source)
    slots, fixed = Numbers(times, levels, {}, []), Fixed(signature, {}, records, spec.censoring == "independent")
    evidence.require_exact_times(records, fixed.independent)
    for i, name in enumerate(names):
        own = spec.types[name]
        slots.lifetimes.append(ledger.each(f"types.{name}.lifetimes", own.lifetimes, NON_NEGATIVE))
        if isinstance(own.prior, PriorSpec):
            slots.priors[i] = read_prior(ledger, f"types.{name}.prior", own.prior, PROBABILITY)
        else:
            fixed.prior_tables[i] = _prior_table(own.prior, spec, source)
            _check_prior_table(ledger, name, fixed.prior_tables[i], times, bool(levels.size))
    inputs = ledger.checked()
    curve = Block("reliability", at=inputs.vector[times].tolist(), slots=times)
    blocks = [
        curve,
        curve._replace(quantity="unreliability"),
        curve._replace(of=names, key="type_reliability"),
        curve._replace(quantity="prior_reliability"),
        curve._replace(quantity="prior_reliability", of=names, key="prior_type_reliability"),
        Block("imprecision_share", names),
        Block("time_to_reliability", at=spec.reliability_levels, unit=spec.unit, slots=levels),
    ]
    return Problem(spec, inputs, slots, fixed, blocks, cost=min(times.size, 64) * (1 + cells(signature) / 50))


def tests_of(numbers: Numbers, fixed: Fixed) -> list[Tests]:
    """For each type, its rows of the table and its own lifetimes."""

    def joined(record: Tests, lifetimes: Array) -> Tests:
        append, ones = library_for(record, lifetimes).append, np.ones(lifetimes.size)
        upper = None if record.upper is None else append(record.upper, lifetimes)
        return Tests(append(record.times, lifetimes), append(record.failed, ones), append(record.counts, ones), upper)

    return list(map(joined, fixed.records, numbers.lifetimes))


def evidence_of(numbers: Numbers, fixed: Fixed) -> tuple[Evidence, Array]:
    """At the times, at the times without the tests, and just after each of the steps, which come second."""
    times, xp = numbers.times, library_for(numbers)
    priors = [numbers.priors.get(i) or fixed.prior_tables[i] for i in range(len(fixed.records))]
    tests = evidence.stack_tests(tests_of(numbers, fixed))
    steps = evidence.step_times(priors, tests) if numbers.levels.size else times[:0]
    known = evidence.gather(xp.concatenate([times, times, just_after(steps)]), priors, tests, fixed.independent)
    tested = (np.arange(2 * times.size + steps.size) // times.size != 1)[:, None]
    seen = jax.tree.map(lambda counts: xp.where(tested, counts, 0.0), (known.survivors, known.failures))
    return Evidence(known.prior, *seen), steps


def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[Details]:
    (known, steps), levels, count = evidence_of(numbers, fixed), numbers.levels, numbers.times.size
    # One search serves the posterior, the prior and the steps, so that it is compiled once.
    found, loose = system_bounds(fixed.signature, known, fixed.independent)
    now, before, later = (entry(found, slice(*ends)) for ends in ((0, count), (count, 2 * count), (2 * count, None)))
    shares = imprecision_shares(now.imprecision)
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


def telling_times(solved: SolvedSystem, count: int = 3) -> list[int]:
    """Places among the times: that at which reliability is nearest 0.9, and others spread over the range."""
    order = np.argsort(solved.problem.numbers.times)
    spread = order[np.linspace(0, order.size - 1, count + 1).round().astype(int)[::-1]]
    chief = order[::-1][np.argmin(np.abs(solved.bounds["reliability"].lower[order[::-1]] - 0.9))]
    return list(dict.fromkeys([int(chief), *spread[1:].tolist(), int(spread[0])]))[:count]


def is_step(problem: SystemProblem, label: Label, path: str) -> bool:
    return label.quantity == "time_to_reliability" or path.startswith("times.") or ".lifetimes." in path
