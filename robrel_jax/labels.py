"""Pairs pandas Series by their labels, as pandas does. It imports no pandas."""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from robrel_jax.errors import InputError, warn

P = ParamSpec("P")
T = TypeVar("T")


def _changed(value: Any, change: Callable[[Any], Any]) -> Any:
    """Gives with each Series changed, wherever it lies in lists, dicts and records. All else stays the same object."""
    if isinstance(value, sys.modules["pandas"].Series):
        return change(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = vars(value)
        new = _changed(fields, change)
        return value if new is fields else dataclasses.replace(value, **new)
    if isinstance(value, Mapping):
        items = list(value.values())
        new = _changed(items, change)
        return value if new is items else dict(zip(value, new, strict=True))
    if isinstance(value, list | tuple):
        new = [item if isinstance(item, float | int) else _changed(item, change) for item in value]
        same = all(changed is other for changed, other in zip(new, value, strict=True))
        return value if same else getattr(value, "_make", type(value))(new)
    return value


def aligned(values: T) -> T:
    """Gives every Series in the order of the first one with the same labels. Others are paired by position."""
    if "pandas" not in sys.modules:
        return values
    orders: list[Any] = []

    def in_order(series: Any) -> Any:
        index = series.index
        for order in (earlier for earlier in orders if len(earlier) == len(index)):
            if index.equals(order):
                return series
            if set(index) == set(order):
                if not index.is_unique:
                    raise InputError("Two Series have the same repeated labels in different orders. Sort them alike.")
                return series.reindex(order)
            if set(index) & set(order) and "i" not in (index.dtype.kind, order.dtype.kind):
                warn("Two Series share only some of their labels, and were paired by position.")
        orders.append(index)
        return series

    return _changed(values, in_order)  # type: ignore[no-any-return,unused-ignore]


def by_label(*groups: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Aligns a function's arguments: those named in each group, such as "data counts", or with no group all."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            if "pandas" not in sys.modules:
                return function(*args, **kwargs)
            bound = signature.bind(*args, **kwargs)
            for names in [group.split() for group in groups] or [list(bound.arguments)]:
                bound.arguments.update(
                    aligned({name: bound.arguments[name] for name in names if name in bound.arguments})
                )
            return function(*bound.args, **bound.kwargs)

        return call

    return decorate
