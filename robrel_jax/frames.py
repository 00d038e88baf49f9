"""Results as data frames. Each library is imported only when its frame is asked for."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from robrel_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Columns = Mapping[str, Sequence[object] | np.ndarray]


def label_columns(shape: tuple[int, ...], labels: Mapping[str, Collection[object]]) -> dict[str, list[object]]:
    """Gives a column for each axis of an array that is flattened. With no labels, the axes get their indices."""
    names = ["index"] if len(shape) == 1 else [f"index_{axis}" for axis in range(len(shape))]
    labels = labels or dict(zip(names, map(range, shape), strict=True))
    lengths = tuple(map(len, labels.values()))
    if lengths != shape:
        raise InputError(f"The bounds have shape {shape}, but the labels {lengths}. Name one list for each axis.")
    places = np.indices(shape).reshape(len(shape), math.prod(shape))
    of_axes = [values.tolist() if hasattr(values, "tolist") else list(values) for values in labels.values()]
    return {name: [values[i] for i in on_axis] for name, values, on_axis in zip(labels, of_axes, places, strict=True)}


def to_polars(columns: Columns) -> "pl.DataFrame":
    """Makes a Polars frame. A column that has both numbers and text becomes text."""
    import polars as pl

    return pl.DataFrame(dict(columns), strict=False)


def to_pandas(columns: Columns) -> "pd.DataFrame":
    """Makes a pandas frame. pandas must have been installed."""
    import pandas as pd

    return pd.DataFrame(dict(columns))
