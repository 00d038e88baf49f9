"""A system's types, data and state, and how they become the laws and the form that the searches take."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array, Numeric, pytree
from robrel_jax.checks import Domain
from robrel_jax.priors.sets import PriorSet
from robrel_jax.runtime import glue
from robrel_jax.runtime.padding import padded
from robrel_jax.system.evidence import PriorTable, Tests, distinct_times
from robrel_jax.wear.crossing import Clock
from robrel_jax.wear.form import Layout
from robrel_jax.wear.law import Law, Resolution, widest
from robrel_jax.wear.records import Records, no_spans, with_units
from robrel_jax.wear.tested import tested_law, tested_resolution
from robrel_jax.wear.weibull import Weibull, WeibullLaw, weibull_law, weibull_resolution

Prior = Weibull | PriorSet | PriorTable
WHEN = Domain("a time above 0, or inf for a component that works", low=math.ulp(0), infinite=True)


class Running(NamedTuple):
    """Holds the state of a system that has run until `now`."""

    now: Numeric
    failed: Array  # the age at which each component did, by its level; infinite for one that works


class Settings(NamedTuple):
    """Holds what is settled before the numbers are traced."""

    resolutions: tuple[Resolution, ...]  # one for each type
    units: tuple[int, ...]  # how many each type's law has
    independent: bool  # whether the censoring of nonparametric types is taken to be so

    def widened(self, other: "Settings") -> "Settings":
        """Gives settings that also serve the numbers for which the others were made."""
        return self._replace(resolutions=tuple(map(widest, zip(self.resolutions, other.resolutions, strict=True))))


@pytree
class System:
    """Holds a structure, with the prior and the data of each type, and perhaps a state."""

    layout: Layout
    priors: list[Prior]
    data: list[Records | Tests]  # Records for a Weibull type
    state: Running | None

    @property
    def now(self) -> Numeric:
        """This is the age of the system."""
        return 0.0 if self.state is None else self.state.now

    @property
    def failed(self) -> Array:
        """This says whether each component has failed, by its level."""
        return np.zeros(len(self.layout.owners), dtype=bool) if self.state is None else self.state.failed < np.inf

    def records(self, index: int) -> Records:
        """Gives the records of a Weibull type, with the system's own components among them."""
        records = self.data[index]
        assert isinstance(records, Records)
        if self.state is None:
            return records
        levels = np.flatnonzero(np.equal(self.layout.owners, index))
        failure_ages = self.state.failed[levels] if levels.size else np.full(self.layout.sizes[index], np.inf)
        has_failed = failure_ages < np.inf
        return with_units(records, glue.where(has_failed, failure_ages, self.now), has_failed)

    def untested(self) -> "System":
        """Gives the system without its tests, but with its state."""
        no_records = Records(no_spans(), no_spans(), no_spans())
        no_tests = Tests(*np.zeros((3, 0)))
        data: list[Records | Tests] = [no_records if isinstance(prior, Weibull) else no_tests for prior in self.priors]
        return System(self.layout, self.priors, data, self.state)


def settings_for(system: System, units: Sequence[int], independent: bool) -> Settings:
    """Chooses the resolutions that a system's numbers need."""
    resolutions: list[Resolution] = []
    weibulls: dict[bool, list[int]] = {}  # by whether the shape is learned
    for index, (prior, data) in enumerate(zip(system.priors, system.data, strict=True)):
        if isinstance(prior, Weibull):
            resolutions.append(weibull_resolution(prior, system.records(index), units[index]))
            weibulls.setdefault(isinstance(prior.shape, PriorSet), []).append(index)
        else:
            assert isinstance(data, Tests)
            resolutions.append(tested_resolution(prior, data, units[index], system.state is not None, independent))
    # Types of one sort get arrays of one shape, and so share their compiled code.
    for indices in weibulls.values():
        shared = widest([resolutions[index] for index in indices])
        resolutions = [shared if index in indices else needed for index, needed in enumerate(resolutions)]
    return Settings(tuple(resolutions), tuple(units), independent)


def laws_of(system: System, settings: Settings) -> list[Law]:
    """Makes each type's law."""
    laws: list[Law] = []
    for index, (prior, data) in enumerate(zip(system.priors, system.data, strict=True)):
        size, resolution = settings.units[index], settings.resolutions[index]
        if isinstance(prior, Weibull):
            laws.append(weibull_law(prior, system.records(index), size, resolution))
        else:
            assert isinstance(data, Tests)
            laws.append(tested_law(prior, data, size, resolution, settings.independent))
    return laws


def clock_of(laws: Sequence[Law]) -> Clock:
    """Gathers the laws' steps. A typical life is that of the middle Weibull type, or else the last step."""
    all_steps = [steps for law in laws for steps in law.steps]
    steps = padded(distinct_times(all_steps)) if all_steps else np.zeros(0)
    lives = [law.ends[0, 0] for law in laws if isinstance(law, WeibullLaw)]
    if lives:
        return Clock(glue.sort(glue.stack(lives))[len(lives) // 2], steps)
    return Clock(glue.where(steps.max() > 0, steps.max(), 1.0), steps)
