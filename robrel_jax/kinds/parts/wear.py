"""Reads what a system that wears out has: its Weibull types, its state, and the costs of replacing it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from robrel_jax.arrays import Array, pytree, static
from robrel_jax.checks import NON_NEGATIVE, POSITIVE, Domain
from robrel_jax.errors import InputError, suggest
from robrel_jax.kinds.parts.priors import PriorSpec
from robrel_jax.kinds.parts.wear_keys import CostsSpec, StateSpec, WeibullSpec
from robrel_jax.kinds.parts.wear_rows import Asked, asked_of
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.signature import Signature
from robrel_jax.study import Ledger
from robrel_jax.system.evidence import Tests
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.form import Layout, from_signature, is_down, layout_of
from robrel_jax.wear.kernels import Analysis
from robrel_jax.wear.model import WHEN, Plan, Prior, Running, System, plan_for, regridded
from robrel_jax.wear.records import Records, records_of, require_lives, with_units
from robrel_jax.wear.weibull import SHAPE, Weibull


@pytree
class Wear:
    """What a kernel takes besides the model's numbers."""

    layout: Layout
    records: dict[int, Records]  # the table's rows of each Weibull type
    plans: tuple[Plan, ...] = static(default=())  # with the tests, and without
    asked: Asked = static(default=Asked(False, ()))

    def system(
        self, priors: Mapping[int, Prior], tests: Sequence[Tests], lifetimes: Sequence[Array], state: Running | None
    ) -> System:
        """`tests` holds the `lifetimes` already, and serves the nonparametric types."""
        data: list[Records | Tests] = [
            with_units(self.records[k], lifetimes[k], 1.0) if k in self.records else own for k, own in enumerate(tests)
        ]
        return System(self.layout, [priors[k] for k in range(len(data))], data, state)

    def planned(self, system: System, independent: bool, spares: bool, times: np.ndarray) -> "Wear":
        if spares and not self.layout.components:
            raise InputError(
                "spares needs to know the components, which a signature does not have. Give edges or a fault tree."
            )
        with np.errstate(all="ignore"):
            plans = plan_for(system, independent), plan_for(system.untested(), False)
        return replace(self, plans=plans, asked=asked_of(spares, times, self.layout))

    def analysis(self, system: System, tested: bool, traced: bool) -> Analysis:
        system, plan = system if tested else system.untested(), self.plans[not tested]
        return Analysis(system, plan if traced else regridded(plan, system), traced)


def unplanned(
    structure: Signature | Gate | str, members: Mapping[str, list[str]], weibulls: Mapping[int, Tests]
) -> Wear:
    layout = from_signature(structure) if isinstance(structure, Signature) else layout_of(structure, members)
    for k, own in weibulls.items():
        require_lives(f"In tests, {layout.types[k]}", own)
    return Wear(layout, {k: records_of(own) for k, own in weibulls.items()})


def read_weibull(ledger: Ledger, path: str, spec: WeibullSpec) -> Weibull:
    def span(key: str, value: float | tuple[float, float], domain: Domain) -> Interval | int:
        ends = ledger.span(f"{path}.{key}", value, domain)
        return ends if isinstance(value, tuple) else int(ends.lower)

    life, strength, own = (
        span("mean_life", spec.mean_life, POSITIVE),
        span("strength", spec.strength, POSITIVE),
        spec.shape,
    )
    if isinstance(own, PriorSpec):
        return Weibull(
            life,
            strength,
            PriorSet(span("shape.mean", own.mean, SHAPE), span("shape.strength", own.strength, POSITIVE)),
        )
    return Weibull(life, strength, span("shape", own, SHAPE))


def read_state(ledger: Ledger, spec: StateSpec, layout: Layout) -> Running:
    """Every component has a path, so that a batch can say which have failed."""
    if spec.failed and not layout.components:
        raise InputError("state.failed names components, which a signature does not have. Give edges or a fault tree.")
    for name in (name for name in spec.failed if name not in layout.components):
        raise InputError(f"state.failed.{name} is not a component. {suggest(name, layout.components)}")
    now = ledger.add("state.now", spec.now, NON_NEGATIVE)

    def failure(name: str) -> int:
        slot = ledger.add(path := f"state.failed.{name}", spec.failed.get(name, np.inf), WHEN)
        after = f"{path} is ", slot, ", which is after state.now, ", now, ". Correct one of them."
        ledger.rule(lambda x: (x[slot] <= x[now]) | (x[slot] == np.inf), *after)
        return slot

    failed = np.array(list(map(failure, layout.components)), dtype=int)
    if failed.size:
        down = (
            "state.failed leaves the system down already, so it has no life left. Correct it, or leave out the state."
        )
        ledger.rule(lambda x: ~is_down(layout, x[failed] < np.inf), down)
    return Running(now, failed)


def read_costs(ledger: Ledger, spec: CostsSpec) -> Costs:
    return Costs(
        ledger.add("costs.planned", spec.planned, POSITIVE), ledger.add("costs.failure", spec.failure, POSITIVE)
    )
