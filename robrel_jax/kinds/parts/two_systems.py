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
    """Says whether two priors or records are equal. An interval with equal ends is that number."""

    def plain(part: object) -> object:
        return part.lower if isinstance(part, Interval) and np.array_equal(part.lower, part.upper) else part

    (leaves, form), (others, other_form) = (
        jax.tree.flatten(jax.tree.map(plain, tree, is_leaf=lambda node: isinstance(node, Interval)))
        for tree in (first, second)
    )
    return bool(operator.eq(form, other_form)) and all(map(np.array_equal, leaves, others))


def _data(system: System, k: int) -> Records:
    type_data = system.data[k]
    return records_of(type_data) if isinstance(type_data, Tests) else Records(*map(merged, system.records(k)))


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
            hint = (
                " The components of a running system count as data."
                if first.now and isinstance(first.priors[i], Weibull)
                else ""
            )
            raise InputError(f"types.{name} has different data in the two.{hint} {SAME_NAME}")


def _by_path(names: Sequence[str], priors: Sequence[Mapping[str, Array]], time: int) -> dict[str, float]:
    by_path = {}
    for name, prior in zip(names, priors, strict=True):
        for key, values in prior.items():
            section = "weibull." if "mean_life" in prior else "" if key.startswith("posterior") else "prior."
            by_path[f"types.{name}.{section}{key}"] = float(values[time])
    return by_path


def differences(systems: Sequence[System], times: Array, independent: bool) -> Differences:
    """Prepares to bound the difference in reliability between two systems, at each time."""
    _refuse_unlike(*systems)
    names = list(kernels.shared_types(systems))

    def compute(_: Sequence[Row]) -> list[Difference]:
        gaps = kernels.difference(systems, times, kernels.shared_settings(systems, independent))

        def priors(time: int, order: int) -> tuple[dict[str, float], ...]:
            return tuple(_by_path(names, side, time) for side in (gaps.argmin, gaps.argmax)[::order])

        rows = []
        converged = np.asarray(gaps.converged).tolist()
        for quantity, sign in (("reliability", 1), ("unreliability", -1)):
            ends = (sign * np.stack([gaps.lower, gaps.upper], axis=1) + 0.0)[:, ::sign].tolist()
            errors = np.stack([gaps.lower_error, gaps.upper_error], axis=1)[:, ::sign].tolist()
            for i, time in enumerate(times.tolist()):
                row = Row(quantity, None, time, ends[i][0], ends[i][1], gaps.method, max(errors[i]) or None)
                rows.append(Difference(row, errors[i], converged[i], sign > 0, partial(priors, i, sign), sign > 0))
        return rows

    return compute
