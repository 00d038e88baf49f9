"""The analyses of a system that may have Weibull types, and may be running."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import jax
import numpy as np

from robrel_jax.arrays import Array, T
from robrel_jax.bounds import Bounds
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_alike
from robrel_jax.system.kernels import conflicts
from robrel_jax.wear import curves, decisions
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.crossing import crossings
from robrel_jax.wear.form import Form, form_of, one_unit
from robrel_jax.wear.law import Law, of_one_unit, with_ends_only
from robrel_jax.wear.lifetime import Lifetime, lifetime
from robrel_jax.wear.model import Settings, System, clock_of, laws_of, settings_for
from robrel_jax.wear.replacement import Replacement, replacement
from robrel_jax.wear.search import Subject
from robrel_jax.wear.tested import TestedLaw
from robrel_jax.wear.weibull import WeibullLaw, in_conflict


def _labelled(result: T, laws: Sequence[Law]) -> T:
    """Marks all the Bounds in a result as approximate, if they rest on Kaplan and Meier's estimate."""
    if not any(isinstance(law, TestedLaw) and law.independent for law in laws):
        return result

    def labelled(part: object) -> object:
        return replace(part, method="approximate") if isinstance(part, Bounds) else part

    return cast(T, jax.tree.map(labelled, result, is_leaf=lambda part: isinstance(part, Bounds)))


def unit_curve(law: Law, start: Array | float, times: Array) -> curves.Curve:
    """Bounds the chances of one unit of a type, which works at the age `start`."""
    subject = Subject([of_one_unit(law)], [one_unit()], glue.asarray([start]))
    return _labelled(curves.reliability(subject, times), [law])


def units_for(system: System, spares: bool) -> list[int]:
    """Counts the units that each type's law needs, which with spares is one more than its components."""
    return [size + spares for size in system.layout.sizes]


class Analysis:
    """Holds the laws and the form of one system, from which each of its results is found.

    With `is_monotone`, nothing but reliabilities and lives will be asked for, and so the grids can be thinner.
    """

    def __init__(self, system: System, settings: Settings, is_monotone: bool) -> None:
        self.system, self._units = system, settings.units
        laws = laws_of(system, settings)
        self.laws = list(map(with_ends_only, laws)) if is_monotone else laws
        self.form = self._form_with(system.failed)
        self._subject = Subject(self.laws, [self.form], glue.asarray([system.now]))

    def _form_with(self, failed: Array) -> Form:
        has_spares = self._units != self.system.layout.sizes
        return form_of(self.system.layout, failed, range(len(self.laws)), self._units, has_spares)

    def as_new(self) -> Subject:
        """Gives the system at age 0 with none of its components failed, and with all that has been learned."""
        return Subject(self.laws, [self._form_with(np.zeros(self.system.failed.shape, dtype=bool))], np.zeros(1))

    def curve(self, times: Array) -> curves.Curve:
        """Bounds the system's chances at each time."""
        return _labelled(curves.reliability(self._subject, times), self.laws)

    def type_curves(self, times: Array) -> list[Bounds]:
        """Bounds the reliability of one unit of each type, that works now."""
        units = list(map(of_one_unit, self.laws))
        return map_alike(lambda law: unit_curve(law, self.system.now, times).reliability, units)

    def lifetimes(self) -> dict[int, Lifetime]:
        """Bounds the figures of a new unit of each Weibull type, by the type's place."""
        units = {index: of_one_unit(law) for index, law in enumerate(self.laws) if isinstance(law, WeibullLaw)}
        return dict(zip(units, map_alike(lifetime, list(units.values())), strict=True))

    def remaining_life(self, levels: Array) -> Bounds:
        """Bounds the time from now until reliability is at or below each level."""
        return _labelled(crossings(self._subject, levels, clock_of(self.laws)), self.laws)

    def from_new(self, ahead: Bounds) -> Bounds:
        """Turns times from now into ages."""
        return replace(ahead, lower=ahead.lower + self.system.now, upper=ahead.upper + self.system.now)

    def spares(self, times: Array, compared_at: Sequence[int] = ()) -> tuple[Bounds, Bounds | None]:
        """Bounds the gains and the leads of spares, as `decisions.spares` does."""
        return _labelled(decisions.spares(self._subject, times, self.system.layout.listed, compared_at), self.laws)

    def replacement(self, costs: Costs, ages: Array) -> Replacement:
        """Weighs replacing the system at these ages, and finds the best one."""
        systems = [self._subject] if self.system.state is None else [self._subject, self.as_new()]
        return _labelled(replacement(systems, costs, ages, clock_of(self.laws)), self.laws)

    def conflicts(self, times: Array, shapes: Mapping[int, Bounds]) -> Array:
        """Says where the data conflict with a prior, as [time, type]. `shapes` are those of the Weibull types."""

        def of_type(index: int, law: Law) -> Array:
            if isinstance(law, WeibullLaw):
                conflict = in_conflict(law.ends, law.records, shapes[index].lower, shapes[index].upper)
                return glue.broadcast_to(conflict, times.shape)
            return conflicts(cast(TestedLaw, law).evidence(0.0, times))

        return glue.stack([of_type(index, law) for index, law in enumerate(self.laws)], axis=1)


def shared_types(systems: Sequence[System]) -> dict[str, int]:
    """Gives the types of all the systems, and how many units each needs."""
    units: dict[str, int] = {}
    for system in systems:
        for name, size in zip(system.layout.types, system.layout.sizes, strict=True):
            units[name] = max(size, units.get(name, 0))
    return units


def shared_settings(systems: Sequence[System], independent: bool) -> tuple[Settings, ...]:
    """Gives each system's settings for a `difference`."""
    units = shared_types(systems)
    return tuple(settings_for(system, [units[name] for name in system.layout.types], independent) for system in systems)


def difference(systems: Sequence[System], times: Array, settings: Sequence[Settings]) -> Bounds:
    """Bounds the first's reliability less the second's. Types of one name are one, with the first's prior and data."""
    units = shared_types(systems)
    laws: dict[str, Law] = {}
    forms = []
    for system, its_settings in zip(systems, settings, strict=True):
        laws = dict(zip(system.layout.types, laws_of(system, its_settings), strict=True)) | laws
        places = [list(units).index(name) for name in system.layout.types]
        forms.append(form_of(system.layout, system.failed, places, list(units.values())))
    subject = Subject([laws[name] for name in units], forms, glue.asarray([system.now for system in systems]))
    return _labelled(decisions.difference(subject, times), subject.laws)
