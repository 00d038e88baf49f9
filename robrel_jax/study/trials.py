"""How a kind of model tells the MCMC check what to run, and what to compare."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robrel_jax.study.problem import AnyProblem

SIDES = (("lower", "argmin"), ("upper", "argmax"))
USUAL_DRAWS = 1500


class Probe(NamedTuple):
    """Pairs a row's bound with the mean or the `p` quantile of a twin's site that should equal it."""

    row: int
    side: str  # "lower", "upper", or "inside" for a prior that must only fall within the bounds
    site: str
    entry: tuple[int, ...] = ()
    p: float | None = None
    transform: Callable[[np.ndarray], np.ndarray] | None = None


class Trial(NamedTuple):
    """Holds one prior, as the arguments of the twin.

    A simulation may take its place. That takes the draws and a seed, and gives sites of independent draws as [run,
    draw].
    """

    arguments: tuple[object, ...]
    probes: list[Probe]
    simulate: Callable[[int, int], dict[str, np.ndarray]] | None = None


@dataclass(frozen=True)
class Twin:
    """Holds a NumPyro model with its fixed options. Equal ones share a compilation."""

    model: Callable[..., object]
    options: tuple[tuple[str, Hashable], ...] = ()
    emphasise: bool = True
    costly: bool = False  # to evaluate, so that it gets fewer chains

    def __call__(self, *arguments: object) -> object:
        return self.model(*arguments, **dict(self.options))


class Trials(NamedTuple):
    """Holds a kind's twin, and the priors at which to run it."""

    twin: Twin
    planned: list[Trial]  # those that matter most come first


def probes(problem: AnyProblem, side: str, entries: Mapping[str, int | None]) -> list[Probe]:
    """Makes probes for blocks that are the means of the twin's sites of the same names.

    Each block gets a probe for one entry, or with None for all.
    """
    return [
        Probe(row, side, name, (i,) if problem.grids[name].size > 1 else ())
        for name, wanted in entries.items()
        for i, row in enumerate(problem.places(name))
        if wanted in (None, i)
    ]
