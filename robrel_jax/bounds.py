"""The one result type of every analysis."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from robrel_jax import frames
from robrel_jax.arrays import Array, Flag, Numeric, T, epsilon, pytree, static
from robrel_jax.errors import ConvergenceWarning, InputError, warn_caller
from robrel_jax.runtime import glue
from robrel_jax.runtime.tracers import is_traced

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl


@pytree
class Bounds:
    """Holds lower and upper bounds on a quantity, or on an array of quantities.

    Attributes:
        lower, upper: the bounds.
        argmin, argmax: the parameters that attain them, where the analysis has such.
        lower_error, upper_error: estimates of the numerical or Monte Carlo error of each; 0 for a closed form.
        converged: false where a search or an integral stopped short, so that the bounds may be too narrow.
        method: "exact", "optimised", "sampled", "approximate", or "outer": sure to hold, and too wide by at most the
            errors.
    """

    lower: Array
    upper: Array
    argmin: Any = None
    argmax: Any = None
    lower_error: Numeric = 0.0
    upper_error: Numeric = 0.0
    converged: Flag = True
    method: str = static(default="exact")

    @property
    def error(self) -> jax.Array:
        """This is the larger of the two errors."""
        return jnp.maximum(self.lower_error, self.upper_error)

    def to_polars(self, **labels: Collection[object]) -> "pl.DataFrame":
        """Gives a Polars frame with a row for each bound. Each keyword names an axis and lists its labels.

        Example:
            >>> import robrel_jax as rr
            >>> bounds = rr.conjugate.failure_rate([7, 1], 12.0, rr.PriorSet(0.5, rr.Interval(0, 4)))
            >>> bounds.to_polars(line=["north", "south"]).columns
            ['line', 'lower', 'upper', 'method', 'error', 'converged']
        """
        return frames.to_polars(self._columns(labels))

    def to_pandas(self, **labels: Collection[object]) -> "pd.DataFrame":
        """Gives the same as `to_polars`, as a pandas frame."""
        return frames.to_pandas(self._columns(labels))

    def _columns(self, labels: Mapping[str, Collection[object]]) -> frames.Columns:
        shape = np.shape(self.lower)
        error = np.maximum(self.lower_error, self.upper_error)
        fields = {"lower": self.lower, "upper": self.upper, "method": self.method, "error": error}
        fields["converged"] = np.asarray(self.converged)
        if taken := labels.keys() & fields.keys():
            raise InputError(f"{taken.pop()} is a column of the bounds. Give that axis another name.")
        flat_fields = {name: np.broadcast_to(values, shape).ravel().tolist() for name, values in fields.items()}
        return frames.label_columns(shape, labels) | flat_fields

    def __repr__(self) -> str:
        if is_traced(self):
            return f"Bounds(lower={self.lower}, upper={self.upper}, method={self.method!r})"
        flag = "" if np.all(self.converged) else ", converged=False"
        return f"Bounds(lower={np.asarray(self.lower)}, upper={np.asarray(self.upper)}, method={self.method!r}{flag})"


def from_sides(values: Array, errors: Array, converged: Flag = True, method: str = "exact") -> Bounds:
    """Makes Bounds from arrays whose first axis runs from the lower to the upper side."""
    return Bounds(values[0], values[-1], None, None, errors[0], errors[-1], converged, method)


def side_by_side(parts: Sequence[Bounds]) -> Bounds:
    """Stacks Bounds of one shape on a new last axis, without their priors. One that is approximate makes all so."""
    fields = ("lower", "upper", "lower_error", "upper_error", "converged")
    method = min((part.method for part in parts), key=lambda method: method != "approximate")
    return Bounds(**{name: glue.stack([getattr(part, name) for part in parts], -1) for name in fields}, method=method)


def scaled(bounds: Bounds, factor: Numeric) -> Bounds:
    """Gives the bounds times a factor of 0 or more."""
    return dataclasses.replace(
        bounds,
        lower=bounds.lower * factor,
        upper=bounds.upper * factor,
        lower_error=bounds.lower_error * factor,
        upper_error=bounds.upper_error * factor,
    )


def shares_of_width(parts: Array, size: Numeric) -> Array:
    """Scales the parts of a width to add up to 1. If the width is lost in the rounding of `size`, they are all 0."""
    width = parts.sum()
    has_width = width > 1e3 * epsilon() * size
    return glue.where(has_width, parts / glue.where(has_width, width, 1.0), 0.0)


def method_given(method: str, error: float) -> str:
    """Gives the method that a row shows. An outer bound that cannot be too wide is exact."""
    return "exact" if method == "outer" and error == 0 else method


def exact_if_tight(part: T) -> T:
    """Gives concrete Bounds under the method that their errors show. Anything else passes through."""
    if not isinstance(part, Bounds):
        return part
    error = max(np.max(errors, initial=0.0) for errors in (part.lower_error, part.upper_error))
    return dataclasses.replace(part, method=method_given(part.method, error))


def warn_unconverged(advice: str) -> None:
    """Warns the caller that the bounds may be too narrow."""
    message = f"The computation did not converge, so the bounds may be too narrow. {advice}"
    warn_caller(message.strip(), ConvergenceWarning)


def warn_unless_converged(result: T, advice: str = "") -> T:
    """Passes a result through, with a warning if any concrete Bounds in it has not converged."""
    parts = jax.tree.leaves(result, is_leaf=lambda part: isinstance(part, Bounds))
    flags = [part.converged for part in parts if isinstance(part, Bounds)]
    if not is_traced(flags) and not all(np.all(flag) for flag in flags):
        warn_unconverged(advice)
    return result
