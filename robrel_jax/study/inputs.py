"""All the numbers of a model in one vector, with their dotted paths and the rules that they must keep.

A batch, a sweep and a derivative are then the same kernel over other vectors. Rules work on [number, vector], so
that one statement of them serves a single run and a million rows.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from robrel_jax._checks import FINITE, NON_NEGATIVE, Domain, shown
from robrel_jax.errors import InputError, suggest
from robrel_jax.priors.sets import Interval, PriorSet

# Text, a slot whose number is shown, or a function of the numbers.
Part = str | int | np.ndarray | Callable[[np.ndarray], np.ndarray]


class Breach(NamedTuple):
    vectors: np.ndarray  # which of the vectors break a rule
    parts: list[str | np.ndarray]  # its message, with one number for each of them


class Inputs:
    def __init__(self) -> None:
        self.paths: dict[str, int] = {}
        self.spans: dict[str, tuple[int, int]] = {}
        self._values: list[np.ndarray] = []
        self._rules: list[tuple[Callable[[np.ndarray], Any], tuple[Part, ...]]] = []
        self._size = 0

    @property
    def vector(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *self._values])

    def unnamed(self, values: Any) -> np.ndarray:
        """Slots for numbers that have no path, such as a table's, which their reader has checked."""
        self._values.append(values := np.ravel(np.asarray(values, dtype=float)))
        self._size += values.size
        return np.arange(self._size - values.size, self._size)

    def add(self, path: str, value: float, domain: Domain = FINITE) -> int:
        if path in self.paths:
            raise InputError(f"Two numbers have the path {path}. Rename what has a dot in its name.")
        self.paths[path] = slot = int(self.unnamed(value)[0])
        self.rule(lambda x: domain.holds(x[slot]), f"{path} is ", slot, f"; it must be {domain.wording}.")
        return slot

    def each(self, path: str, values: Sequence[float], domain: Domain = FINITE) -> np.ndarray:
        slots = self.unnamed(values)
        self.paths |= {f"{path}.{i}": slot for i, slot in enumerate(slots.tolist())}
        place = np.arange(slots.size)[:, None]
        self.rule(
            lambda x: domain.holds(x[slots]),
            f"{path}.",
            lambda _: place,
            " is ",
            slots,
            f"; it must be {domain.wording}.",
        )
        return slots

    def span(self, path: str, value: float | tuple[float, float], domain: Domain = FINITE) -> Interval:
        """The slots of both ends. A single number is both."""
        if not isinstance(value, tuple):
            return Interval(slot := self.add(path, value, domain), slot)
        low, high = self.spans[path] = self.add(f"{path}.0", value[0], domain), self.add(f"{path}.1", value[1], domain)
        self.rule(
            lambda x: x[low] <= x[high], f"{path} runs from ", low, " down to ", high, "; give the lower end first."
        )
        return Interval(low, high)

    def prior(self, path: str, spec: Any, domain: Domain) -> PriorSet:
        return PriorSet(
            self.span(f"{path}.mean", spec.mean, domain), self.span(f"{path}.strength", spec.strength, NON_NEGATIVE)
        )

    def demand_data(self, prefix: str, failures: float, demands: float) -> tuple[int, int]:
        k = self.add(f"{prefix}failures", failures, NON_NEGATIVE)
        n = self.add(f"{prefix}demands", demands, NON_NEGATIVE)
        self.rule(
            lambda x: x[k] <= x[n],
            f"{prefix}failures is ",
            k,
            f" but {prefix}demands is only ",
            n,
            "; correct one of them.",
        )
        return k, n

    def informative(self, data: str, size: Any, path: str, strength: Interval) -> None:
        self.rule(
            lambda x: x[np.ravel(size)].sum(axis=0) + x[strength.lower] > 0,
            f"{data} is 0 and {path} can be 0 too, so nothing is known. Give data, or a strength above 0.",
        )

    def rule(self, holds: Callable[[np.ndarray], Any], *message: Part) -> None:
        """`holds` gives [vector], or [item, vector] for a rule that many items must keep."""
        self._rules.append((holds, message))

    def breaches(self, vectors: np.ndarray) -> Iterator[Breach]:
        """The first rule that each column of [number, vector] breaks."""
        sound = np.ones(vectors.shape[1], dtype=bool)
        for holds, message in self._rules:
            with np.errstate(all="ignore"):
                kept = np.asarray(holds(vectors)).reshape(-1, sound.size)
            if (broken := np.flatnonzero(sound & ~kept.all(axis=0))).size:
                sound[broken], first = False, (np.argmin(kept[:, broken], axis=0), broken)
                parts = [
                    part if isinstance(part, str) else part(vectors) if callable(part) else vectors[part]
                    for part in message
                ]
                yield Breach(
                    broken,
                    [part if isinstance(part, str) else np.broadcast_to(part, kept.shape)[first] for part in parts],
                )

    def allows(self, vectors: np.ndarray) -> np.ndarray:
        allowed = np.ones(vectors.shape[1], dtype=bool)
        for breach in self.breaches(vectors):
            allowed[breach.vectors] = False
        return allowed

    def check(self, vectors: np.ndarray) -> None:
        for breach in self.breaches(vectors):
            raise InputError("".join(part if isinstance(part, str) else shown(part[0]) for part in breach.parts))

    def slots(self, path: str) -> tuple[int, ...]:
        """The number at a path, or both ends where the path is an interval's."""
        if path not in self.paths and path not in self.spans:
            whole = path.rpartition(".")[0]
            hint = f"The model has one number at {whole}; write [lower, upper] there." if whole in self.paths else None
            raise InputError(
                f"The model has no number at {path!r}. {hint or suggest(path, [*self.paths, *self.spans])}"
            )
        return self.spans.get(path) or (self.paths[path],)
