"""A fault tree, from a model file's gates or from Open-PSA files."""

from collections.abc import Iterator
from functools import partial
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
from robrel_jax.report.charts import Band, Bars, Chart, Curves, Span
from robrel_jax.report.result import Row
from robrel_jax.structure.expressions import FaultTree, beneath, from_gates, only_in_steps
from robrel_jax.study import schema, wording
from robrel_jax.study.base import Block, Label, Study
from robrel_jax.study.job import Outcome, Output
from robrel_jax.study.kinds._tree_events import BandSpec, EventReader, EventSpec
from robrel_jax.study.schema import Number, Section, Spec, Whole
from robrel_jax.study.trials import Probe, Trial, Twin

_MEASURES = ("event_probability", "birnbaum", "fussell_vesely", "risk_achievement", "risk_reduction")
_CURVE = np.linspace(0.005, 0.995, 45)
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
        return read_tree(paths, spec.top, time, spec.events)

    def prepare(self) -> None:
        spec, inputs, tree, reader = self.spec, self.inputs, self._tree(), EventReader(self.inputs)
        used, named = set(tree.events), _names_in(spec.gates or {})
        # An event of a gate that is not under this top is no mistake.
        given = {name: one for name, one in spec.events.items() if name in used or name not in named}
        events = {name: reader.event(f"events.{name}", one, tree._events.get(name)) for name, one in given.items()}
        _refuse_unsharing(tree, given)
        if len(spec.quantiles) + len(spec.cdf_at) > _MOST_POINTS:
            raise InputError(f"quantiles and cdf_at may hold {_MOST_POINTS:,} points in all.")
        quantiles = inputs.each("quantiles", spec.quantiles, FRACTION)
        cdf_at = inputs.each("cdf_at", spec.cdf_at, PROBABILITY)
        top_data = (
            inputs.demand_data("top_data.", spec.top_data.failures, spec.top_data.demands)
            if spec.top_data
            else inputs.unnamed([0, 0])
        )
        power = reader.band("band", spec.band)
        self.check_inputs()
        self.prepared = prepare(tree, events, power, spec.top_data is not None, spec.draws)
        _, schedule, compiled, plan = self.prepared
        self.updates = spec.top_data is not None or any(
            getattr(one, "demands", None) is not None for one in given.values()
        )
        self.may_tie = any(map(_data_meet_prior, given.values()))
        self.steps = {node.name for node in only_in_steps(compiled.events) if node.name}
        self.slots = (
            np.array([reader.slot(node) for node in compiled.numbers], dtype=int),
            quantiles,
            cdf_at,
            np.array(top_data),
        )
        self.data, self.settings = (schedule, compiled.program), (plan, self.updates)
        self.cost = schedule.blocks.size / 500 + compiled.program.random * (
            plan.draws / 100 + 50 * len(compiled.sources)
        )
        spread = [
            Block("top_quantile", at=spec.quantiles, slots=quantiles),
            Block("top_cdf", at=spec.cdf_at, slots=cdf_at),
        ]
        self.blocks = [Block("top_probability"), Block("point_probability"), *spread]
        if self.updates:
            self.blocks += [
                Block("prior_top_probability"),
                *(one._replace(quantity=f"prior_{one.quantity}") for one in spread),
            ]
        self.blocks += [Block("effective_sample_size")] * (spec.top_data is not None)
        self.blocks += [
            Block(name, tree.events) for name in (*_MEASURES, *["imprecision_share"] * (compiled.program.sides - 1))
        ]

    @property
    def title(self) -> str:
        return self.spec.title or f"Fault tree: {self.prepared.tree.top}"

    @staticmethod
    def kernel(settings: Any, numbers: Any, data: Any, seed: Any) -> Output:
        (plan, updates), (values, quantiles, cdf_at, top_data) = settings, numbers

        def solve(updated: Any) -> Any:
            return fault_tree_bounds(
                *data, values, Request(jnp.append(quantiles, _CURVE), cdf_at, top_data, seed, updated), plan
            )

        def asked(bounds: Bounds) -> Bounds:
            return entry(bounds, slice(quantiles.size))

        if updates:
            both = jax.lax.map(solve, np.array([1.0, 0.0]))
            (found, validity), (prior, _) = entry(both, 0), entry(both, 1)
        else:
            (found, validity), prior = solve(1.0), None
        bounds = [found.top_probability, found.point_probability, asked(found.top_quantile), found.top_cdf]
        bounds += [prior.top_probability, asked(prior.top_quantile), prior.top_cdf] if prior else []
        size, shares = found.effective_sample_size, found.imprecision_share
        bounds += [Bounds(size, size, method="sampled")] * plan.top_data + [getattr(found, name) for name in _MEASURES]
        bounds += [Bounds(shares, shares, method="approximate")] * (data[1].sides - 1)
        valid = jnp.all(validity.sources) & jnp.all(is_probability(validity.points[:, :1]))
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
        yield f"The {'mean ' * random}probability of {self.prepared.tree.top} is {wording.between(rows[0])}."
        for row in (rows[i] for i in self.places("top_quantile")[-1:] if random):
            yield f"Its {wording.percent(float(row.at or 0))} quantile is {wording.between(row)}."
        for quantity, phrase in (
            ("fussell_vesely", "The event that contributes most is"),
            ("imprecision_share", "The prior most worth working on is that of"),
        ):
            if (
                chief := max((rows[i] for i in self.places(quantity)), key=lambda row: row.upper, default=None)
            ) and chief.upper > 0:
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
        (found, _, prior), charts = outcome.output.details, list[Chart]()
        if self.prepared.compiled.program.random:
            curves = [
                (label, one.top_quantile.upper[-_CURVE.size :], one.top_quantile.lower[-_CURVE.size :])
                for label, one in (("prior", prior), ("posterior" if prior else "prior", found))
                if one
            ]
            x = np.unique([curve[1:] for curve in curves])
            logarithmic = bool(x[-1] > 30 * np.median(x[x <= np.quantile(x, 0.05)]) and x[-1] > 0)
            x = x[x > 1e-9 * x[-1]] if logarithmic else x
            bands = [
                Band(label, x, np.interp(x, late, _CURVE, 0, 1), np.interp(x, early, _CURVE, 0, 1), faint=one is prior)
                for (label, late, early), one in zip(curves, filter(None, (prior, found)), strict=True)
            ]
            mean = Span("mean", found.top_probability.lower, found.top_probability.upper)
            charts.append(
                Curves(
                    f"The probability of {self.prepared.tree.top}",
                    "probability",
                    "cumulative probability",
                    [*bands, mean],
                    logarithmic,
                )
            )
        chief = np.argsort(-found.fussell_vesely.upper)[:12]
        series = [("Fussell-Vesely", 0 * chief, found.fussell_vesely.upper[chief])]
        series += [("share of the imprecision", 0 * chief, found.imprecision_share[chief])] * bool(
            found.imprecision_share.any()
        )
        return [
            *charts,
            Bars("The events that matter most", "share", [self.prepared.tree.events[i] for i in chief], series),
        ]

    def is_step(self, label: Label, path: str) -> bool:
        return label.quantity.endswith("top_cdf") or path in self.steps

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


def _refuse_unsharing(tree: FaultTree, given: dict[str, Any]) -> None:
    """Data or a band for one event would cut it loose from a parameter that it shares with others."""
    amended = [name for name, one in given.items() if isinstance(one, EventSpec) and not one.laws]
    inherited = {
        name: tree._events[name]
        for name in tree.events
        if name in tree._events and (name in amended or name not in given)
    }
    for name in amended:
        if inherited.get(name) in beneath(one for other, one in inherited.items() if other != name):
            raise InputError(
                f"events.{name} shares its distribution with other events, so it cannot have data or a band of its "
                "own. Give it its own beta or lognormal."
            )


def _data_meet_prior(event: Any) -> bool:
    """Whether the data are just what an end of a prior set expects, so that all its strengths tie."""
    if not isinstance(event, EventSpec) or event.prior is None or event.demands is None:
        return False
    return bool(np.isclose(np.multiply(event.prior.mean, event.demands), event.failures or 0, 1e-5, 0).any())


def _at_most(limit: float, draws: np.ndarray) -> np.ndarray:
    return 1.0 * (draws <= limit)


def _names_in(formula: Any) -> set[str]:
    if isinstance(formula, dict | list):
        return set().union(*map(_names_in, formula.values() if isinstance(formula, dict) else formula))
    return {formula} if isinstance(formula, str) else set()
