"""The analyses of a system that may have Weibull types, and may be running."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import jax
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.bounds import Bounds
from robrel_jax.runtime.tracers import library_for
from robrel_jax.system.kernels import conflicts
from robrel_jax.wear import curves, decisions
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.crossing import crossings
from robrel_jax.wear.form import Form, form_of, one_unit
from robrel_jax.wear.law import Law
from robrel_jax.wear.lifetime import Lifetime, lifetime
from robrel_jax.wear.model import Plan, System, clock_of, laws_of, plan_for
from robrel_jax.wear.tested import TestedLaw
from robrel_jax.wear.weibull import WeibullLaw


def _is_bounds(part: object) -> bool:
    return isinstance(part, Bounds)


def _labelled(bounds: Bounds, laws: Sequence[Law]) -> Bounds:
    """Kaplan and Meier's estimate makes all that rests on it approximate."""
    estimated = any(isinstance(law, TestedLaw) and law.independent for law in laws)
    return replace(bounds, method="approximate") if estimated else bounds


class Analysis:
    """`traced` says that something is, of all that it will be asked."""

    def __init__(self, system: System, plan: Plan, traced: bool) -> None:
        self.system, self._plan, self._traced = system, plan, traced
        self.laws, self._form = laws_of(system, plan, system.layout.sizes, traced), system.form(system.layout.sizes)
        self._clock = clock_of(self.laws, system.now)

    def _curve(self, laws: Sequence[Law], form: Form, times: Array) -> curves.Curve:
        works, fails, imprecision = curves.reliability(laws, form, times)
        return curves.Curve(_labelled(works, laws), _labelled(fails, laws), imprecision)

    def curve(self, times: Array) -> curves.Curve:
        return self._curve(self.laws, self._form, times)

    def type_curves(self, times: Array) -> list[Bounds]:
        """The reliability of one unit of each type, that works now."""
        return [self._curve([law.of_one()], one_unit(), times).reliability for law in self.laws]

    def lifetimes(self) -> dict[int, Lifetime]:
        return {k: lifetime(law) for k, law in enumerate(self.laws) if isinstance(law, WeibullLaw)}

    def remaining_life(self, levels: Array) -> Bounds:
        return _labelled(crossings(self.laws, self._form, levels, self._clock), self.laws)

    def from_new(self, ahead: Bounds) -> Bounds:
        return replace(ahead, lower=ahead.lower + self.system.now, upper=ahead.upper + self.system.now)

    @cached_property
    def _with_spares(self) -> tuple[list[Law], Form]:
        units = [size + 1 for size in self.system.layout.sizes]
        return laws_of(self.system, self._plan, units, self._traced), self.system.form(units, spares=True)

    def spare_gains(self, times: Array) -> Bounds:
        return _labelled(decisions.spare_gains(*self._with_spares, times, self.system.layout.listed), self.laws)

    def spare_leads(self, times: Array) -> Bounds:
        return _labelled(decisions.spare_leads(*self._with_spares, times, self.system.layout.listed), self.laws)

    def new_form(self) -> Form:
        """Gives the form of the system with none of its components failed."""
        return replace(self.system, state=None).form(self.system.layout.sizes)

    def replacement(self, costs: Costs, ages: Array) -> decisions.Replacement:
        new_form = None if self.system.state is None else self.new_form()
        found = decisions.replacement(self.laws, self._form, new_form, costs, ages, self._clock)
        labelled = jax.tree.map(
            lambda own: _labelled(own, self.laws) if _is_bounds(own) else own, found, is_leaf=_is_bounds
        )
        return cast(decisions.Replacement, labelled)

    def conflicts(self, times: Array, shapes: Mapping[int, Bounds]) -> Array:
        """As [time, type]. `shapes` are the Weibull types'."""
        found = [
            law.in_conflict(shapes[k].lower, shapes[k].upper) | np.zeros(times.size, dtype=bool)
            if isinstance(law, WeibullLaw)
            else conflicts(replace(cast(TestedLaw, law), now=0.0).evidence(times))
            for k, law in enumerate(self.laws)
        ]
        return cast(Array, library_for(found).stack(found, axis=1))


def shared_types(first: System, second: System) -> tuple[list[str], list[int]]:
    """The types of both, and how many units each needs."""
    sizes = [dict(zip(own.layout.types, own.layout.sizes, strict=True)) for own in (first, second)]
    names = list(sizes[0] | sizes[1])
    return names, [max(own.get(name, 0) for own in sizes) for name in names]


def plans_for(systems: Sequence[System], independent: bool) -> tuple[Plan, ...]:
    units = dict(zip(*shared_types(*systems), strict=True))
    return tuple(plan_for(own, independent, [units[name] for name in own.layout.types]) for own in systems)


def difference(systems: Sequence[System], plans: Sequence[Plan], times: Array, traced: bool) -> Bounds:
    """The first's reliability less the second's. Types of one name are one, with the first's prior and data."""
    (names, units), laws, forms = shared_types(*systems), dict[str, Law](), []
    for system, plan in zip(systems, plans, strict=True):
        places = list(map(names.index, system.layout.types))
        laws = (
            dict(zip(system.layout.types, laws_of(system, plan, [units[k] for k in places], traced), strict=True))
            | laws
        )
        forms.append(form_of(system.layout, system.failed, places, units))
    ordered = [laws[name] for name in names]
    return _labelled(decisions.difference(ordered, forms, times), ordered)
