"""Two systems whose types of the same name are one and the same."""

import operator
from collections.abc import Mapping, Sequence
from functools import partial

import jax
import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.errors import InputError, warn
from robrel_jax.priors.sets import Interval
from robrel_jax.report.rows import Row
from robrel_jax.study.kind import Difference, Differences
from robrel_jax.study.wording import SAME_NAME
from robrel_jax.system.evidence import Tests
from robrel_jax.wear import kernels
from robrel_jax.wear.model import System
from robrel_jax.wear.records import Records, merged, records_of
from robrel_jax.wear.weibull import Weibull


def _equal(first: object, second: object) -> bool:
    """An interval with equal ends is that number."""

    def plain(own: object) -> object:
        return own.lower if isinstance(own, Interval) and np.array_equal(own.lower, own.upper) else own

    (leaves, form), (others, other_form) = (
        jax.tree.flatten(jax.tree.map(plain, own, is_leaf=lambda one: isinstance(one, Interval)))
        for own in (first, second)
    )
    return bool(operator.eq(form, other_form)) and all(map(np.array_equal, leaves, others))


def _data(system: System, k: int) -> Records:
    own = system.data[k]
    return records_of(own) if isinstance(own, Tests) else Records(*map(merged, system.records(k)))


def _refuse_unlike(first: System, second: System) -> None:
    if first.now != second.now:
        raise InputError(
            f"state.now is {first.now:g} in the first and {second.now:g} in the second. Compare them at one age."
        )
    shared = [name for name in first.layout.types if name in second.layout.types]
    if not shared:
        warn("The two have no type in common, so nothing cancels between them.")
    for name in shared:
        i = first.layout.types.index(name)
        j = second.layout.types.index(name)
        if not _equal(first.priors[i], second.priors[j]):
            raise InputError(f"types.{name} has different priors in the two. {SAME_NAME}")
        if not _equal(_data(first, i), _data(second, j)):
            own = " The components of a running system count as data." * bool(
                first.now and isinstance(first.priors[i], Weibull)
            )
            raise InputError(f"types.{name} has different data in the two.{own} {SAME_NAME}")


def _by_path(names: Sequence[str], priors: Sequence[Mapping[str, Array]], time: int) -> dict[str, float]:
    found = {}
    for name, own in zip(names, priors, strict=True):
        for key, values in own.items():
            section = "weibull." if "mean_life" in own else "" if key.startswith("posterior") else "prior."
            found[f"types.{name}.{section}{key}"] = float(values[time])
    return found


def differences(systems: Sequence[System], times: Array, independent: bool) -> Differences:
    _refuse_unlike(*systems)
    names = list(kernels.shared_types(systems))

    def compute(_: Sequence[Row]) -> list[Difference]:
        found = kernels.difference(systems, times, kernels.shared_settings(systems, independent))

        def priors(time: int, order: int) -> tuple[dict[str, float], ...]:
            return tuple(_by_path(names, side, time) for side in (found.argmin, found.argmax)[::order])

        rows = []
        converged = np.asarray(found.converged).tolist()
        for quantity, sign in (("reliability", 1), ("unreliability", -1)):
            ends = (sign * np.stack([found.lower, found.upper], axis=1) + 0.0)[:, ::sign].tolist()
            errors = np.stack([found.lower_error, found.upper_error], axis=1)[:, ::sign].tolist()
            for i, time in enumerate(times.tolist()):
                row = Row(quantity, None, time, ends[i][0], ends[i][1], found.method, max(errors[i]) or None)
                rows.append(Difference(row, errors[i], converged[i], sign > 0, partial(priors, i, sign), sign > 0))
        return rows

    return compute
