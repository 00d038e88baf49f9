"""Reads what a system that wears out has: its Weibull types, its state, and the costs of replacing it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from robrel_jax import rules
from robrel_jax.arrays import Array, pytree, static
from robrel_jax.checks import NON_NEGATIVE, POSITIVE, Domain
from robrel_jax.errors import InputError, suggest
from robrel_jax.kinds.parts.priors import PriorSpec
from robrel_jax.kinds.parts.wear_keys import CostsSpec, StateSpec, WeibullSpec
from robrel_jax.kinds.parts.wear_rows import Asked
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.signature import Signature
from robrel_jax.study import Ledger
from robrel_jax.system.evidence import Tests
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.form import Layout, from_signature, is_down, layout_of
from robrel_jax.wear.kernels import Analysis, units_for
from robrel_jax.wear.model import WHEN, Prior, Running, Settings, System, settings_for
from robrel_jax.wear.records import Records, records_of, require_lives, with_units
from robrel_jax.wear.weibull import SHAPE, Weibull


@pytree
class Wear:
    """Holds what a kernel takes besides the model's numbers."""

    layout: Layout
    records: dict[int, Records]  # the table's rows of each Weibull type
    settings: tuple[Settings, ...] = static(default=())  # with the tests, and without
    asked: Asked = static(default=Asked(False, (), False))

    def system(
        self, priors: Mapping[int, Prior], tests: Sequence[Tests], lifetimes: Sequence[Array], state: Running | None
    ) -> System:
        """Joins the model's numbers to its tables. `tests` serves the nonparametric types, and has their lifetimes."""
        data: list[Records | Tests] = list(tests)
        for index, records in self.records.items():
            data[index] = with_units(records, lifetimes[index], 1.0)
        return System(self.layout, [priors[index] for index in range(len(data))], data, state)

    def fitted(self, system: System, independent: bool) -> "Wear":
        """Widens the settings, where they must be, to serve this system's concrete numbers too."""
        units = units_for(system, self.asked.spares)
        needed = settings_for(system, units, independent), settings_for(system.untested(), units, False)
        return replace(self, settings=tuple(map(Settings.widened, self.settings or needed, needed)))

    def analysis(self, system: System, tested: bool) -> Analysis:
        """Gives the analysis of the system, or that of its priors alone."""
        is_monotone = not (self.asked.spares or self.asked.costs)
        if tested:
            return Analysis(system, self.settings[0], is_monotone)
        return Analysis(system.untested(), self.settings[1], is_monotone)


def wear_of(structure: Signature | Gate | str, members: Mapping[str, list[str]], weibulls: Mapping[int, Tests]) -> Wear:
    """Lays out the structure and sorts the Weibull types' tests. The settings are left for `Wear.fitted`."""
    layout = from_signature(structure) if isinstance(structure, Signature) else layout_of(structure, members)
    for index, tests in weibulls.items():
        require_lives(f"In tests, {layout.types[index]}", tests)
    return Wear(layout, {index: records_of(tests) for index, tests in weibulls.items()})


def read_weibull(ledger: Ledger, path: str, spec: WeibullSpec) -> Weibull:
    """Enters the numbers of a Weibull prior in the ledger, and gives their slots."""

    def span(key: str, value: float | tuple[float, float], domain: Domain) -> Interval | int:
        ends = ledger.span(f"{path}.{key}", value, domain)
        return ends if isinstance(value, tuple) else int(ends.lower)

    mean_life = span("mean_life", spec.mean_life, POSITIVE)
    strength = span("strength", spec.strength, POSITIVE)
    if not isinstance(spec.shape, PriorSpec):
        return Weibull(mean_life, strength, span("shape", spec.shape, SHAPE))
    shape = PriorSet(span("shape.mean", spec.shape.mean, SHAPE), span("shape.strength", spec.shape.strength, POSITIVE))
    return Weibull(mean_life, strength, shape)


def read_state(ledger: Ledger, spec: StateSpec, layout: Layout) -> Running:
    """Enters a running system's state. Every component has a path, so that a batch can say which have failed."""
    if spec.failed and not layout.components:
        raise InputError("state.failed names components, which a signature does not have. Give edges or a fault tree.")
    for name in (name for name in spec.failed if name not in layout.components):
        raise InputError(f"state.failed.{name} is not a component. {suggest(name, layout.components)}")
    now = ledger.add("state.now", spec.now, NON_NEGATIVE)

    def failure(name: str) -> int:
        path = f"state.failed.{name}"
        slot = ledger.add(path, spec.failed.get(name, np.inf), WHEN)
        ledger.keep(rules.FAILED_BY_NOW, (path, slot), ("state.now", now))
        return slot

    failed = np.array(list(map(failure, layout.components)), dtype=int)
    if failed.size:
        ledger.keep(rules.SYSTEM_IS_UP, ("state.failed", lambda vectors: is_down(layout, vectors[failed] < np.inf)))
    return Running(now, failed)


def read_costs(ledger: Ledger, spec: CostsSpec) -> Costs:
    """Enters the costs, and gives their slots."""
    return Costs(
        ledger.add("costs.planned", spec.planned, POSITIVE), ledger.add("costs.failure", spec.failure, POSITIVE)
    )
