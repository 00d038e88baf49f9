"""How a kind of model tells the MCMC check what to run, and what to compare."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Probe(NamedTuple):
    """A row's bound, and the mean or the `p` quantile of a twin's site that should equal it."""

    row: int
    side: str  # "lower", "upper", or "inside" for a prior that must only fall within the bounds
    site: str
    entry: tuple[int, ...] = ()
    p: float | None = None
    transform: Callable[[np.ndarray], np.ndarray] | None = None


class Trial(NamedTuple):
    """One prior, as the arguments of the twin."""

    arguments: tuple[Any, ...]
    probes: list[Probe]


@dataclass(frozen=True)
class Twin:
    """A NumPyro model with its fixed options. Equal ones share a compilation."""

    model: Callable[..., Any]
    options: tuple[tuple[str, Hashable], ...] = ()
    emphasise: bool = True
    costly: bool = False  # to evaluate, so that it gets fewer chains

    def __call__(self, *arguments: Any) -> Any:
        return self.model(*arguments, **dict(self.options))
