"""The keys of a system that wears out: its Weibull types, its state, and the costs of replacing it."""

import numpy as np

from robrel_jax.checks import NON_NEGATIVE, POSITIVE, Domain
from robrel_jax.errors import InputError, suggest
from robrel_jax.kinds.parts.priors import PriorSpec
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.study import Ledger
from robrel_jax.study.schema import Number, Section, Span
from robrel_jax.wear.form import Layout, is_down
from robrel_jax.wear.model import WHEN, Running
from robrel_jax.wear.renewal import Costs
from robrel_jax.wear.weibull import SHAPE, Weibull


class WeibullSpec(Section):
    mean_life: Span
    strength: Span
    shape: PriorSpec | Span


class StateSpec(Section):
    now: Number
    failed: dict[str, Number] = {}


class CostsSpec(Section):
    planned: Number
    failure: Number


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
