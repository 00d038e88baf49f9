"""Where a spare helps, and which of two designs is better. Each difference is taken under one and the same prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import jax
import numpy as np

from robrel_jax.arrays import Array, entry
from robrel_jax.bounds import Bounds
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.wear.curves import BOTH, chances_under, weighted_sums
from robrel_jax.wear.envelope import outer
from robrel_jax.wear.form import FIRST_SPARE
from robrel_jax.wear.law import COORDINATES
from robrel_jax.wear.search import Subject


def _by_time(bounds: Bounds, time_count: int) -> Bounds:
    return cast(Bounds, jax.tree.map(lambda leaf: leaf.reshape(time_count, -1), bounds))


def _leads(differences: Bounds, count: int) -> Bounds:
    """Gives each spare's least lead over another, from the differences of [time, pair]."""
    # No spare is to be ruled out by an error.
    low = differences.lower - differences.lower_error * (differences.lower != 0)
    high = differences.upper + differences.upper_error * (differences.upper != 0)
    # Each pair is a lead of its first spare, and with the other sign a lead of its second.
    rivals = np.argsort(np.append(*np.triu_indices(count, 1)), kind="stable").reshape(count, count - 1)
    lower = glue.concatenate([low, -high], axis=1)[:, rivals].min(axis=2)
    upper = glue.concatenate([high, -low], axis=1)[:, rivals].min(axis=2)
    return replace(outer(lower, upper, glue.every(differences.converged)), lower_error=0.0)


def spares(
    subject: Subject, times: Array, levels: Sequence[int], compared_at: Sequence[int]
) -> tuple[Bounds, Bounds | None]:
    """Bounds what a spare gains beside each component, and by how much that leads the best of the others' gains.

    Both are [time, component]. A lead below 0 means that one other spare beats it under every prior.

    Args:
        subject: one system, whose form has the targets of spares.
        times: the ages of the system.
        levels: those of the components in the diagram, in the order in which the results are wanted.
        compared_at: the places of the times at which leads are wanted.
    """
    targets = FIRST_SPARE + np.asarray(levels)
    pairs = targets[np.transpose(np.triu_indices(targets.size, 1))]
    gain_rows = np.arange(times.size).repeat(targets.size)
    pair_rows = np.array(compared_at, dtype=int).repeat(len(pairs))
    both_targets = np.concatenate([np.tile(targets[:, None], (times.size, 2)), np.tile(pairs, (len(compared_at), 1))])
    weights = np.repeat([[[1.0, 0.0]], [[1.0, -1.0]]], [gain_rows.size, pair_rows.size], axis=0)
    sums = weighted_sums(subject, times, np.append(gain_rows, pair_rows), both_targets, weights)
    gains = _by_time(entry(sums, slice(gain_rows.size)), times.size)
    if not pair_rows.size:
        return gains, None
    return gains, _leads(_by_time(entry(sums, slice(gain_rows.size, None)), len(compared_at)), targets.size)


def difference(subject: Subject, times: Array) -> Bounds:
    """Bounds the reliability of the first system less that of the second, from whichever chances are the smaller."""
    middle = np.full((times.size, len(subject.laws), COORDINATES), 0.5)
    fails = chances_under(*without_gradient((subject, times)), middle)[:, :, 1]
    by_failures = np.array([[0.0, -1.0], [0.0, 1.0]])
    by_successes = np.array([[1.0, 0.0], [-1.0, 0.0]])
    weights = glue.where(fails.sum(axis=1)[:, None, None] < 1, by_failures, by_successes)
    return weighted_sums(subject, times, np.arange(times.size), np.tile(BOTH, (times.size, 1)), weights)
