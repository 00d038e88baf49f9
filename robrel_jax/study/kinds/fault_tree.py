"""A fault tree, from a model file's gates or from Open-PSA files."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax._checks import FRACTION, NON_NEGATIVE, PROBABILITY
from robrel_jax.errors import InputError, listing, warn
from robrel_jax.fault_tree._api import FEW_DRAWS, is_probability, prepare, review
from robrel_jax.fault_tree._kernels import Request, fault_tree_bounds
from robrel_jax.numerics.arrays import as_scalar, entry
from robrel_jax.numerics.bounds import Bounds
from robrel_jax.report.charts import Chart
from robrel_jax.report.result import Row
from robrel_jax.structure.expressions import FaultTree, from_gates, only_in_steps
from robrel_jax.study import schema, wording
from robrel_jax.study.base import Block, Label, Study
from robrel_jax.study.job import Outcome, Output
from robrel_jax.study.kinds._tree_charts import CURVE, importance_chart, top_chart
from robrel_jax.study.kinds._tree_events import BandSpec, EventReader, EventSpec, data_meet_prior, refuse_unsharing
from robrel_jax.study.schema import Number, Section, Spec, Whole
from robrel_jax.study.trials import Probe, Trial, Twin

_MEASURES = ("event_probability", "birnbaum", "fussell_vesely", "risk_achievement", "risk_reduction")
_MOST_POINTS = 1000


class TopData(Section):
    failures: Number
    demands: Number


class Schema(Spec):
    top: str | None = None
    gates: dict[str, Any] | None = None
    tree: str | list[str] | None = None
    events: dict[str, EventSpec | schema.Span] = {}  # noqa: RUF012
    mission_time: Number | None = None
    band: BandSpec | None = None
    top_data: TopData | None = None
    quantiles: list[Number] = [0.05, 0.5, 0.95]  # noqa: RUF012
    cdf_at: list[Number] = []  # noqa: RUF012
    draws: Whole | None = None


class Kind(Study):
    schema = Schema

    def _tree(self) -> FaultTree:
        spec = self.spec
        if (spec.gates is None) == (not spec.tree):
            raise InputError("A fault tree needs either gates, or tree for Open-PSA files.")
        if spec.gates is not None:
            if spec.mission_time is not None:
                raise InputError("mission_time has no effect without an Open-PSA tree. Remove it.")
            if both := [name for name in spec.events if name in spec.gates]:
                raise InputError(f"{both[0]!r} is both a gate and an event. Rename one.")
            return from_gates(spec.gates, spec.top)
        from robrel_jax.readers.open_psa import DEFAULT_MISSION_TIME, read_tree

        time = (
            DEFAULT_MISSION_TIME
            if spec.mission_time is None
            else float(as_scalar("mission_time", spec.mission_time, NON_NEGATIVE))
        )
        paths = [self.source.file(name) for name in ([spec.tree] if isinstance(spec.tree, str) else spec.tree)]
        return read_tree(paths, spec.top, time, spec.events, self.source.for_includes())

    def prepare(self) -> None:
        spec, inputs, tree, reader = self.spec, self.inputs, self._tree(), EventReader(self.inputs)
        used, named = set(tree.events), tree._named
        # An event of a gate that is not under this top is no mistake.
        given = {name: one for name, one in spec.events.items() if name in used or name not in named}
        events = {name: reader.event(f"events.{name}", one, tree._events.get(name)) for name, one in given.items()}
        refuse_unsharing(tree, given)
        if len(spec.quantiles) + len(spec.cdf_at) > _MOST_POINTS:
            raise InputError(f"quantiles and cdf_at may hold {_MOST_POINTS:,} points in all.")
        quantiles = inputs.each("quantiles", spec.quantiles, FRACTION)
        cdf_at = inputs.each("cdf_at", spec.cdf_at, PROBABILITY)
        seen = spec.top_data
        top_data = inputs.demand_data("top_data.", seen.failures, seen.demands) if seen else inputs.unnamed([0, 0])
        power = reader.band("band", spec.band)
        self.check_inputs()
        self.prepared = prepare(tree, events, power, spec.top_data is not None, spec.draws)
        _, schedule, compiled, plan = self.prepared
        self.updates = plan.top_data or any(getattr(one, "demands", None) is not None for one in given.values())
        self.may_tie = any(map(data_meet_prior, given.values()))
        values = np.array([reader.slot(node) for node in compiled.numbers], dtype=int)
        self.slots = values, quantiles, cdf_at, np.array(top_data)
        self.data, self.settings = (schedule, compiled.program), (plan, self.updates)
        sampling = plan.draws / 100 + 50 * len(compiled.sources) if compiled.program.random else 0
        self.cost = schedule.blocks.size / 500 + sampling
        self.blocks = self._blocks(quantiles, cdf_at)

    def _blocks(self, quantiles: np.ndarray, cdf_at: np.ndarray) -> list[Block]:
        tree, _, compiled, plan = self.prepared
        mean = Block("top_probability")
        spread = [
            Block("top_quantile", at=self.spec.quantiles, slots=quantiles),
            Block("top_cdf", at=self.spec.cdf_at, slots=cdf_at),
        ]
        blocks = [mean, Block("point_probability"), *spread]
        if self.updates:
            blocks += [one._replace(quantity=f"prior_{one.quantity}") for one in (mean, *spread)]
        if plan.top_data:
            blocks.append(Block("effective_sample_size"))
        blocks += [Block(name, tree.events) for name in _MEASURES]
        if compiled.program.sides == 2:
            blocks.append(Block("imprecision_share", tree.events))
        return blocks

    @property
    def title(self) -> str:
        return self.spec.title or f"Fault tree: {self.prepared.tree.top}"

    @staticmethod
    def kernel(settings: Any, numbers: Any, data: Any, seed: Any) -> Output:
        (plan, updates), (values, quantiles, cdf_at, top_data) = settings, numbers

        def solve(updated: Any) -> Any:
            return fault_tree_bounds(
                *data, values, Request(jnp.append(quantiles, CURVE), cdf_at, top_data, seed, updated), plan
            )

        def asked(bounds: Bounds) -> Bounds:
            return entry(bounds, slice(quantiles.size))

        if updates:
            both = jax.lax.map(solve, np.array([1.0, 0.0]))
            (found, validity), (prior, _) = entry(both, 0), entry(both, 1)
        else:
            (found, validity), prior = solve(1.0), None
        bounds = [found.top_probability, found.point_probability, asked(found.top_quantile), found.top_cdf]
        size, shares = found.effective_sample_size, found.imprecision_share
        if prior:
            bounds += [prior.top_probability, asked(prior.top_quantile), prior.top_cdf]
        if plan.top_data:
            bounds.append(Bounds(size, size, method="sampled"))
        bounds += [getattr(found, name) for name in _MEASURES]
        if data[1].sides == 2:
            bounds.append(Bounds(shares, shares, method="approximate"))
        valid = jnp.all(validity.sources) & jnp.all(validity.within) & jnp.all(is_probability(validity.points[:, :1]))
        return Output(
            bounds,
            {"The effective sample size is too small to trust.": plan.top_data & (size < FEW_DRAWS)},
            (found, validity, prior),
            valid,
        )

    def review(self, outcome: Outcome) -> None:
        found, validity, _ = outcome.output.details
        review(self.prepared, found, validity)
        events = np.array(self.prepared.tree.events, dtype=object)
        if (needed := np.isinf(found.risk_reduction.upper)).any():
            warn(
                f"risk_reduction is infinite for {listing(events[needed])}: "
                "without any one of these, the top event cannot occur."
            )
        if (impossible := np.isinf(found.risk_achievement.upper)).any():
            warn(
                f"risk_achievement is infinite for {listing(events[impossible])}, because the top event's probability "
                "can be 0."
            )

    def headline(self, outcome: Outcome) -> list[int]:
        return [0, *self.places("top_quantile")[-1:], 1]

    def answer(self, rows: list[Row], outcome: Outcome) -> Iterator[str]:
        random = self.prepared.compiled.program.random
        noun = "mean probability" if random else "probability"
        yield f"The {noun} of {self.prepared.tree.top} is {wording.between(rows[0])}."
        for row in (rows[i] for i in self.places("top_quantile")[-1:] if random):
            yield f"Its {wording.percent(float(row.at or 0))} quantile is {wording.between(row)}."
        for quantity, phrase in (
            ("fussell_vesely", "The event that contributes most is"),
            ("imprecision_share", "The prior most worth working on is that of"),
        ):
            chief = max((rows[i] for i in self.places(quantity)), key=lambda row: row.upper, default=None)
            if chief and chief.upper > 0:
                yield f"{phrase} {chief.of}."

    def assumptions(self) -> Iterator[str]:
        yield (
            "Given their probabilities, the basic events are independent. Every combination counts; "
            "no cut set is left out."
        )
        yield "Uncertain inputs are independent of each other. Events that use the same parameter share its value."
        if self.spec.band:
            yield (
                "The band surrounds each input that has one distribution. "
                "Numbers, intervals and prior sets stay as given."
            )
        if "mission_time" in self.inputs.paths:
            yield f"The mission time is {self.inputs.vector[self.inputs.paths['mission_time']]:g}."
        if self.spec.top_data:
            yield (
                "Data on the top event update its own rows. The point probability and the events' rows leave them out."
            )

    def charts(self, outcome: Outcome) -> list[Chart]:
        (found, _, prior), tree = outcome.output.details, self.prepared.tree
        events = importance_chart(tree.events, found)
        return [top_chart(tree.top, found, prior), events] if self.prepared.compiled.program.random else [events]

    @cached_property
    def _step_paths(self) -> set[str]:
        return {node.name for node in only_in_steps(self.prepared.compiled.events) if node.name}

    def is_step(self, label: Label, path: str) -> bool:
        return label.quantity.endswith("top_cdf") or path in self._step_paths

    def trials(self, outcome: Outcome, rng: np.random.Generator) -> tuple[Twin, list[Trial]]:
        from robrel_jax.mcmc._tree import tree_model

        (_, schedule, compiled, plan), (values, _, _, top_data) = self.prepared, self.numbers
        program = compiled.program
        attained = program.sides == 1 or (plan.coherent and program.rising)
        enveloped = any(source.op == "beta-set" for source in compiled.sources)

        def trial(edge: float, side: str, prefix: str = "") -> Trial:
            # Outer bounds, such as the envelope over a prior set's strengths, are attained by no one prior.
            side = side if attained and not (enveloped and plan.top_data) else "inside"
            spread, other = "inside" if enveloped else side, {"lower": "upper", "upper": "lower"}
            probes = [Probe(row, side, "top_probability") for row in self.places(f"{prefix}top_probability")]
            for row, p in zip(self.places(f"{prefix}top_quantile"), self.spec.quantiles, strict=True):
                probes.append(Probe(row, spread, "top_probability", p=p))
            for row, x in zip(self.places(f"{prefix}top_cdf"), self.spec.cdf_at, strict=True):
                probes.append(Probe(row, other.get(spread, spread), "top_probability", transform=partial(_at_most, x)))
            if program.independent and not plan.top_data and not prefix:
                probes += [
                    Probe(row, side, "event_probability", (i,))
                    for i, row in enumerate(self.places("event_probability")[:100])
                ]
            return Trial(
                (schedule, program, values, top_data if plan.top_data else None, edge, float(not prefix)), probes
            )

        trials = [
            trial(edge, side, prefix)
            for prefix in ("", "prior_")[: 1 + self.updates]
            for edge, side in ((-1.0, "lower"), (1.0, "upper"))
        ]
        if program.sides == 1:
            trials = [one._replace(arguments=trials[i - i % 2].arguments) for i, one in enumerate(trials)]
        elif not plan.top_data:
            trials.append(trial(rng.uniform(-1, 1), "inside"))
        return Twin(tree_model, emphasise=schedule.blocks.size < 600, costly=len(compiled.sources) > 4), trials


def _at_most(limit: float, draws: np.ndarray) -> np.ndarray:
    return 1.0 * (draws <= limit)
