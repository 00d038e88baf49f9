"""A system's types, data and state, as the laws and the form that the searches take."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax.arrays import Array, Numeric, pytree
from robrel_jax.checks import Domain
from robrel_jax.numerics.tape import taped
from robrel_jax.priors.sets import PriorSet
from robrel_jax.runtime.tracers import is_traced, library_for
from robrel_jax.system.evidence import PriorTable, Tests
from robrel_jax.wear.crossing import Clock
from robrel_jax.wear.form import Form, Layout, form_of
from robrel_jax.wear.law import Grid, Law
from robrel_jax.wear.records import Records, Spans, with_units
from robrel_jax.wear.tested import TestedLaw, grid_for, tested_law
from robrel_jax.wear.weibull import Effort, Weibull, WeibullLaw, effort_for, weibull_grid, weibull_law

Prior = Weibull | PriorSet | PriorTable
WHEN = Domain("a time above 0, or inf for a component that works", low=math.ulp(0), infinite=True)


class Running(NamedTuple):
    now: Numeric
    failed: Array  # when each component did, by its level; infinite for one that works


class Plan(NamedTuple):
    """What is settled before the numbers are traced."""

    efforts: tuple[Effort | Grid, ...]
    independent: bool


@pytree
class System:
    layout: Layout
    priors: list[Prior]
    data: list[Records | Tests]  # Records for a Weibull type
    state: Running | None

    @property
    def now(self) -> Numeric:
        return 0.0 if self.state is None else self.state.now

    @property
    def failed(self) -> Array:
        return np.zeros(len(self.layout.owners), dtype=bool) if self.state is None else self.state.failed < np.inf

    def records(self, k: int) -> Records:
        """With the system's own components."""
        own = self.data[k]
        assert isinstance(own, Records)
        if self.state is None:
            return own
        levels, xp = np.flatnonzero(np.equal(self.layout.owners, k)), library_for(self.state)
        when = xp.asarray(self.state.failed)[levels] if levels.size else np.full(self.layout.sizes[k], np.inf)
        return with_units(own, xp.where(when < np.inf, when, self.now), when < np.inf)

    def untested(self) -> "System":
        none = np.zeros(0)
        data = [
            Records(*[Spans(none, none, none)] * 3) if isinstance(one, Records) else Tests(none, none, none)
            for one in self.data
        ]
        return System(self.layout, self.priors, list(data), self.state)

    def form(self, units: Sequence[int], spares: bool = False) -> Form:
        return form_of(self.layout, self.failed, range(len(units)), units, spares)


def plan_for(system: System, independent: bool, units: Sequence[int] | None = None) -> Plan:
    efforts: list[Effort | Grid] = []
    for k, (prior, data, size) in enumerate(zip(system.priors, system.data, units or system.layout.sizes, strict=True)):
        if isinstance(prior, Weibull):
            efforts.append(effort_for(prior, system.records(k), size))
        else:
            assert isinstance(data, Tests)
            efforts.append(grid_for(prior, data, size, system.state is not None, independent))
    return Plan(tuple(efforts), independent)


def regridded(plan: Plan, system: System) -> Plan:
    """Fits the grids of a plan to the concrete numbers of a sweep or a batch, whose sets may be wider."""
    efforts: list[Effort | Grid] = []
    for effort, prior, data, size in zip(plan.efforts, system.priors, system.data, system.layout.sizes, strict=True):
        if isinstance(prior, Weibull):
            assert isinstance(effort, Effort)
            efforts.append(effort._replace(grid=weibull_grid(prior, size)))
        else:
            assert isinstance(data, Tests)
            efforts.append(grid_for(prior, data, size, system.state is not None, plan.independent))
    return Plan(tuple(efforts), plan.independent)


def laws_of(system: System, plan: Plan, units: Sequence[int], traced: bool = False) -> list[Law]:
    """If any of them is traced, all are, so that every loop over them is JAX's."""
    if traced or is_traced(system):
        system = jax.lax.optimization_barrier(jax.tree.map(jnp.asarray, system))
    laws: list[Law] = []
    for k, (prior, data, effort) in enumerate(zip(system.priors, system.data, plan.efforts, strict=True)):
        if isinstance(prior, Weibull) and isinstance(effort, Effort):
            laws.append(weibull_law(prior, system.records(k), system.now, units[k], effort))
        else:
            assert not isinstance(prior, Weibull) and isinstance(data, Tests) and not isinstance(effort, Effort)
            laws.append(tested_law(prior, data, system.now, units[k], effort, plan.independent))
    return laws


@taped
def _distinct(times: Array) -> Array:
    """Their places, or all of them where they are traced."""
    return np.arange(times.size) if is_traced(times) else np.unique(times, return_index=True)[1]


def clock_of(laws: Sequence[Law], now: Numeric) -> Clock:
    xp, lives = library_for(laws), [law.ends[0] for law in laws if isinstance(law, WeibullLaw)]
    joined = xp.concatenate([np.zeros(0), *(own for law in laws if isinstance(law, TestedLaw) for own in law.steps)])
    joined = xp.where(joined < np.inf, joined, 0.0)[_distinct(joined)]
    scale = xp.exp(xp.log(xp.stack(lives)).mean()) if lives else xp.where(joined.max() > 0, joined.max(), 1.0)
    return Clock(now, scale, joined)
