"""A risk model as a problem, and its kernel."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from robrel_jax import rules
from robrel_jax.arrays import Array, Numeric, pytree, static
from robrel_jax.bis import routes, sampler
from robrel_jax.bis.arguments import checked_plan
from robrel_jax.bis.statistics import ARGUMENTS, Sample, Statistic, as_statistic
from robrel_jax.bis.stratified import ADDITIVE, strata_bounds
from robrel_jax.checks import COUNT, EXTENDED, FRACTION, NON_NEGATIVE, PROBABILITY
from robrel_jax.errors import InputError, located
from robrel_jax.kinds.risk.schema import Data, Schema
from robrel_jax.priors.sets import Interval
from robrel_jax.runtime import glue
from robrel_jax.runtime.padding import padded
from robrel_jax.study import Block, Label, Ledger, LongTable, Output, Problem, Solved, Source
from robrel_jax.study.inputs import total_of

UNBOUNDED = "A bound is infinite because the support is. A finite support would bound it."


class Part(NamedTuple):
    """Holds a stratum, or the whole population."""

    values: Array
    counts: Array
    weights: Array | None
    ends: Interval

    def sample(self, prior_weight: Numeric) -> Sample:
        """Gives it as a Sample, with any weights multiplied in."""
        values = self.values if self.weights is None else self.values * self.weights
        return Sample(values, self.counts, self.ends.lower, self.ends.upper, prior_weight)


class Numbers(NamedTuple):
    """Holds all the numbers of a risk model."""

    parts: list[Part]
    shares: list[Numeric]  # of the strata, if there are any
    support: Interval
    level: Numeric
    prior_weight: Numeric

    def samples(self) -> list[Sample]:
        """Gives the sample of each part."""
        return [part.sample(self.prior_weight) for part in self.parts]


@pytree
class Fixed:
    """Holds the statistics, and how each part is computed."""

    statistics: list[Statistic]
    plans: tuple[routes.RoutePlan, ...] = static()
    sides: str = static()


@dataclass(frozen=True, kw_only=True)
class RiskProblem(Problem[Schema, Numbers, Fixed]):
    """Holds a risk model, with the names of its strata."""

    strata: list[str]


SolvedRisk = Solved[RiskProblem, None]


def block_name(statistic: int, stratum: int | str = "total") -> str:
    """Names the block of a statistic's rows: for a stratum's place, for "summed", or for the whole."""
    return f"{statistic}.{stratum}"


class _Reader:
    def __init__(self, spec: Schema, source: Source, capacity: int | None, statistics: list[Statistic]) -> None:
        self.spec = spec
        self.source = source
        self.capacity = capacity
        self.statistics = statistics
        self.ledger = Ledger()
        self.zero = self.ledger.constant(0.0)  # the slot that padding points at

    def ends(self, path: str, pair: tuple[float, float]) -> Interval:
        """Enters a support or a range, and gives the slots of its ends."""
        ends = self.ledger.span(path, pair, EXTENDED)
        self.ledger.keep(rules.SUPPORT_HAS_NUMBERS, (path, ends.lower), (path, ends.upper))
        return ends

    def _data(self, prefix: str, part: Data, ends: Interval) -> tuple[Part, np.ndarray, str]:
        """Enters a part's data. It gives the unpadded slots, each value's place, and what such a place is called."""
        ledger, spec, extras = self.ledger, self.spec, {"counts": part.counts, "weights": part.weights}
        if self.capacity is not None:
            first = np.arange(self.capacity) == 0
            empty = ledger.unnamed(first * np.clip(0.0, *spec.support)), ledger.unnamed(first)
            return Part(*empty, None, ends), np.arange(self.capacity) + 1, "value number "
        if part.data is None or isinstance(part.data, list):
            data = part.data or []
            for key, given in extras.items():
                if given is not None and (not isinstance(given, list) or len(given) != len(data)):
                    raise InputError(f"{prefix}{key} must list one number for each of the {len(data)} values in data.")
            counts, weights = (
                ledger.each(prefix + key, given, domain) if isinstance(given, list) else None
                for (key, given), domain in zip(extras.items(), (COUNT, NON_NEGATIVE), strict=True)
            )
            values = ledger.each(f"{prefix}data", data)
            places = np.arange(len(data))
            noun = f"{prefix}data."
        elif any(isinstance(given, list) for given in extras.values()):
            raise InputError(f"With a table as {prefix}data, counts and weights must be the names of its columns.")
        else:
            from robrel_jax.readers.losses import read_losses

            keys = spec.columns_of(part)
            columns = self.source.table(part.data, spec, part.named(keys), keys.unused)
            losses = read_losses(columns)
            self.source.account(losses.account)
            counts, weights = (
                None if column is None else ledger.unnamed(column) for column in (losses.counts, losses.weights)
            )
            values = ledger.unnamed(losses.values)
            places = losses.rows
            noun = f"{columns.table.name}, row "
        counts = ledger.unnamed(np.ones(values.size)) if counts is None else counts
        return Part(values, counts, weights, ends), places, noun

    def part(self, prefix: str, part: Data, ends: Interval) -> Part:
        """Enters the data of a stratum or of the whole population, with their rules."""
        (values, counts, weights, _), places, noun = self._data(prefix, part, ends)
        if part.data is not None or not prefix:
            self.ledger.keep(rules.SAMPLE_HAS_VALUES, (f"{prefix}data", total_of(counts)))

        def value(x: np.ndarray) -> Array:
            return x[values] if weights is None else x[values] * x[weights]

        self.ledger.keep(
            rules.VALUE_IN_SUPPORT,
            ("" if weights is None else ", times its weight,", value),
            (noun, lambda _: places[:, None]),
            counts,
            ends.lower,
            ends.upper,
        )
        if weights is not None and any(statistic.name != "mean" for statistic in self.statistics):
            raise InputError("With weights, only the mean can be estimated. Remove the other statistics.")
        columns = jax.tree.map(
            lambda slots: padded(slots, self.zero) if slots.size else slots, (values, counts, weights)
        )
        return Part._make((*columns, ends))

    def _within(self, path: str, inner: Interval, outer: Interval) -> None:
        ends = inner.upper, outer.lower, outer.upper
        self.ledger.keep(rules.RANGE_IN_SUPPORT, (path, inner.lower), *ends)

    def strata(self, support: Interval) -> tuple[list[Part], list[Numeric], list[str]]:
        """Enters the strata, and gives their parts, their shares and their names."""
        given = self.spec.strata
        parts = []
        shares = []
        names = []
        if self.spec.data is not None or self.capacity is not None or not given:
            raise InputError("Give either data or at least one stratum under strata.")
        if other := [statistic.name for statistic in self.statistics if statistic.name not in ADDITIVE]:
            raise InputError(
                f"statistics has {other[0]}, which does not add up over strata. Use mean or exceedance(x)."
            )
        for key, stratum in given.items() if isinstance(given, dict) else enumerate(given):
            ends = support if stratum.range is None else self.ends(f"strata.{key}.range", stratum.range)
            self._within(f"strata.{key}.range", ends, support)
            shares.append(self.ledger.add(f"strata.{key}.probability", stratum.probability, PROBABILITY))
            parts.append(self.part(f"strata.{key}.", stratum, ends))
            names.append(stratum.name or str(key))
        if len(set(names)) < len(names):
            raise InputError("Two strata have the same name. Rename one.")
        self.ledger.keep(rules.STRATA_WITHIN_ONE, total_of(shares))
        return parts, [*shares], names


def _blocks(place: int, statistic: Statistic, strata: list[str], unit: str | None) -> list[Block]:
    at = [float(statistic.argument) if statistic.name in ARGUMENTS else None]
    whole = Block(statistic.name, at=at, unit=None if statistic.name == "exceedance" else unit, key=block_name(place))
    summed = whole._replace(quantity=f"summed_{statistic.name}", key=block_name(place, "summed"))
    each = [whole._replace(of=[name], key=block_name(place, k)) for k, name in enumerate(strata)]
    return [whole, summed, *each] if strata else [whole]


def read(spec: Schema, source: Source, capacity: int | None) -> RiskProblem:
    """Reads a risk model."""
    with located("statistics"):
        statistics = list(
            {
                (statistic.name, float(statistic.argument)): statistic
                for statistic in map(as_statistic, spec.statistics)
            }.values()
        )
    if not statistics:
        raise InputError('statistics is empty. List at least one, such as "mean".')
    reader = _Reader(spec, source, capacity, statistics)
    ledger = reader.ledger
    support = reader.ends("support", spec.support)
    level = ledger.add("level", spec.level, FRACTION)
    parts, shares, names = ([reader.part("", spec, support)], [], []) if spec.strata is None else reader.strata(support)
    slots = Numbers(parts, shares, support, level, ledger.add("prior_weight", spec.prior_weight, NON_NEGATIVE))
    samples = ledger.checked().at(slots).samples()
    plan = checked_plan(statistics, spec.method, spec.draws, spec.level, joint=bool(shares))._replace(coarse=True)
    sampled = bool(shares) or any(routes.is_sampled(statistic, spec.method) for statistic in statistics)
    if sampled and spec.draws is None:
        message = "A level of ", level, " needs more draws. Set draws in the model."
        ledger.rule(lambda x: plan.draws * (1 - x[level]) > 99.99, *message)

    def plan_of(part: Data, sample: Sample) -> routes.RoutePlan:
        """Adds to the plan how many distinct and repeated values there are, where no override can change them."""
        if not sampled or capacity is not None or part.data is None or isinstance(part.data, list):
            return plan
        distinct, tied = sampler.sizes(sample)
        # Pooling the values below a tail makes one more tie.
        return plan._replace(sizes=(distinct, tied + any(statistic.name == "cvar" for statistic in statistics)))

    part_specs: Iterable[Data] = (
        spec.strata.values() if isinstance(spec.strata, dict) else spec.strata or list[Data]([spec])
    )
    fixed = Fixed(statistics, tuple(map(plan_of, part_specs, samples)), spec.sides)
    size = sum(part.values.size for part in parts)
    blocks = [block for i, statistic in enumerate(statistics) for block in _blocks(i, statistic, names, spec.unit)]
    cost = size / 4 + sampled * (plan.draws + min(size * 4096, 1 << 20)) / 1000
    filled = (parts[0].values, parts[0].counts) if capacity else ()
    return RiskProblem(spec, ledger.checked(), slots, fixed, blocks, cost, asset_slots=filled, strata=names)


def kernel(numbers: Numbers, fixed: Fixed, seed: Array) -> Output[None]:
    """Gives the credible interval of each statistic, for the whole and for any strata."""
    samples = numbers.samples()
    support = numbers.support.lower, numbers.support.upper
    bounds = {}
    options = numbers.level, seed, fixed.sides
    if not numbers.shares:
        intervals = routes.interval_bounds(samples[0], fixed.statistics, *options, fixed.plans[0])
        bounds = {block_name(i): interval for i, interval in enumerate(intervals)}
    for i, statistic in enumerate(fixed.statistics if numbers.shares else ()):
        each, summed, joint = strata_bounds(samples, numbers.shares, support, statistic, *options, fixed.plans)
        bounds |= {block_name(i): joint, block_name(i, "summed"): summed}
        bounds |= {block_name(i, k): interval for k, interval in enumerate(each)}
    asked = [
        getattr(interval, side)
        for interval in bounds.values()
        for side in ("lower", "upper")
        if fixed.sides in ("both", side)
    ]
    return Output(bounds, {UNBOUNDED: (glue.absolute(glue.asarray(asked)) == np.inf).any()}, None)


def is_step(problem: RiskProblem, label: Label, path: str) -> bool:
    """Says whether a row moves with an input only in jumps, as a quantile or a sampled row may."""
    position = path.startswith("support") or "data." in path or ".range." in path
    if label.quantity in ("median", "quantile"):
        return not position
    joint = bool(problem.strata) and label.of is None and "summed" not in label.quantity
    drawn = joint or label.quantity == "cvar" or problem.spec.method == "sampled"
    setting = path in ("level", "prior_weight")
    return "counts." in path or (position and "exceedance" in label.quantity) or (drawn and setting)


def long_table(spec: Schema) -> LongTable:
    """Says how a batch table gives each asset's values."""
    keys = spec.columns_of(spec)
    named = spec.named(keys) | ({} if spec.weights is None else {"weight": ""})
    return LongTable("value", ("data", "value"), named, keys.unused, spec.failed_values, spec.skip_empty)
