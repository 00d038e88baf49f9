"""The times at which a curve is wanted: a list, or an even grid."""

import numpy as np

from robrel_jax.checks import MAX_TIMES, NON_NEGATIVE
from robrel_jax.errors import InputError
from robrel_jax.study import Ledger
from robrel_jax.study.schema import Number, Section, Whole


class Grid(Section):
    """Gives evenly spaced times."""

    start: Number
    stop: Number
    count: Whole


def read_times(ledger: Ledger, given: list[float] | Grid, most: int = MAX_TIMES) -> np.ndarray:
    """Enters the times, and gives their slots."""
    count = len(given) if isinstance(given, list) else given.count
    if not 0 < count <= most:
        raise InputError(f"times has {count:,} points; it needs from 1 to {most:,}.")
    if isinstance(given, list):
        return ledger.each("times", list(dict.fromkeys(given)), NON_NEGATIVE)
    start, stop = given.start, given.stop
    if not (NON_NEGATIVE.holds([start, stop]).all() and (start < stop or count == 1)):
        raise InputError(f"times runs from {start:g} to {stop:g}; it must rise from 0 or more to a finite end.")
    # 0.30000000000000004 would fall just past a failure or a prior's row at 0.3.
    return ledger.unnamed([float(f"{time:.14g}") for time in np.linspace(start, stop, count)])
