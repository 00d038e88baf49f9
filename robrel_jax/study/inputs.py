"""All the numbers of a model in one vector, with their dotted paths and the rules that they must keep.

A batch, a sweep and a derivative are then the same kernel over other vectors. Rules work on [number, vector], so
that one statement of them serves a single run and a million rows.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from robrel_jax import rules
from robrel_jax.arrays import Array, T
from robrel_jax.checks import FINITE, Domain, shown
from robrel_jax.errors import InputError, suggest
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.rules import Rule, operands_of
from robrel_jax.study.handbooks import Cited, Matched, matched

Operand = int | Array | Callable[[np.ndarray], Array]  # slots, or a function of the vectors
Part = str | Operand  # of a message


def _numbers(operand: Operand, vectors: np.ndarray) -> Array:
    return operand(vectors) if callable(operand) else vectors[operand]


def total_of(slots: ArrayLike) -> Operand:
    """Gives the operand that is the sum of the numbers in some slots."""
    return lambda vectors: vectors[np.ravel(slots).astype(int)].sum(axis=0)


class Breach(NamedTuple):
    """Says which vectors break a rule, and gives its message."""

    vectors: np.ndarray  # which of the vectors break a rule
    parts: list[str | np.ndarray]  # its message, with one number for each of them


class Condition(NamedTuple):
    """Holds a rule as a function of the vectors."""

    holds: Callable[[np.ndarray], ArrayLike]
    message: tuple[Part, ...]


class Ranged(NamedTuple):
    """Holds the rule that one number keeps its range.

    There may be thousands, so those of a domain are tried together.
    """

    path: str
    slot: int
    domain: Domain

    def as_rule(self) -> Condition:
        """Gives it as a Condition, with its message."""
        path, slot, domain = self
        return Condition(lambda x: domain.holds(x[slot]), (f"{path} is ", slot, f"; it must be {domain.wording}."))


@dataclass(frozen=True)
class Inputs:
    """Holds all the numbers of a model, their paths, and the rules that they must keep."""

    vector: np.ndarray
    paths: Mapping[str, int]
    spans: Mapping[str, tuple[int, int]]
    rules: Sequence[Condition | Ranged]
    matched: Sequence[Matched]  # the priors that list their sources

    @property
    def names(self) -> dict[int, str]:
        """These are the paths of the slots that have one, or would have if their prior were written out."""
        keys = "mean.0", "mean.1", "strength.0", "strength.1"
        cited = ((matched_prior.cited.path, matched_prior.cited.ends.tolist()) for matched_prior in self.matched)
        ends = {slot: f"{path}.{key}" for path, slots in cited for slot, key in zip(slots, keys, strict=True)}
        return ends | {slot: path for path, slot in self.paths.items()}

    def at(self, slots: T) -> T:
        """Gives the numbers in these slots, in the same shape."""
        numbers: T = jax.tree.map(self.vector.__getitem__, slots)
        return numbers

    def varied(self, slots: Sequence[int], values: Array) -> np.ndarray:
        """Gives a vector for each value, which it has in all these slots."""
        vectors = np.tile(self.vector, (values.size, 1))
        vectors[:, slots] = values[:, None]
        return vectors

    def _rules_to_try(self, vectors: np.ndarray) -> list[Condition]:
        slots = defaultdict[Domain, list[int]](list)
        for rule in self.rules:
            if isinstance(rule, Ranged):
                slots[rule.domain].append(rule.slot)
        outside = {
            of_domain[i]
            for domain, of_domain in slots.items()
            for i in np.flatnonzero(~domain.holds(vectors[of_domain]).all(axis=1))
        }
        to_try = (rule for rule in self.rules if isinstance(rule, Condition) or rule.slot in outside)
        return [rule if isinstance(rule, Condition) else rule.as_rule() for rule in to_try]

    def breaches(self, vectors: np.ndarray) -> Iterator[Breach]:
        """Gives the first rule that each column of [number, vector] breaks."""
        sound = np.ones(vectors.shape[1], dtype=bool)
        for holds, message in self._rules_to_try(vectors):
            with np.errstate(all="ignore"):
                kept = np.asarray(holds(vectors)).reshape(-1, sound.size)
            broken = np.flatnonzero(sound & ~kept.all(axis=0))
            if broken.size:
                sound[broken] = False
                first = np.argmin(kept[:, broken], axis=0), broken
                parts = [part if isinstance(part, str) else _numbers(part, vectors) for part in message]
                yield Breach(
                    broken,
                    [part if isinstance(part, str) else np.broadcast_to(part, kept.shape)[first] for part in parts],
                )

    def allows(self, vectors: np.ndarray) -> np.ndarray:
        """Says for each column of [number, vector] whether it keeps every rule."""
        allowed = np.ones(vectors.shape[1], dtype=bool)
        for breach in self.breaches(vectors):
            allowed[breach.vectors] = False
        return allowed

    def check(self, vectors: np.ndarray) -> None:
        """Refuses the vectors if any of them breaks a rule."""
        for breach in self.breaches(vectors):
            raise InputError("".join(part if isinstance(part, str) else shown(part[0]) for part in breach.parts))

    def slots(self, path: str) -> tuple[int, ...]:
        """Gives the number at a path, or both ends where the path is an interval's."""
        if path not in self.paths and path not in self.spans:
            whole = path.rpartition(".")[0]
            hint = f"The model has one number at {whole}; write [lower, upper] there." if whole in self.paths else None
            raise InputError(
                f"The model has no number at {path!r}. {hint or suggest(path, [*self.paths, *self.spans])}"
            )
        return self.spans.get(path) or (self.paths[path],)


class Ledger:
    """A kind enters its numbers and their rules in a ledger while it reads a model."""

    def __init__(self) -> None:
        self.paths: dict[str, int] = {}
        self.spans: dict[str, tuple[int, int]] = {}
        self._values: list[np.ndarray | list[float]] = []
        self._rules: list[Condition | Ranged] = []
        self._size = 0
        self._cited: list[Cited] = []
        self._matched: list[Matched] = []

    @property
    def vector(self) -> np.ndarray:
        """This holds the numbers that have been entered so far."""
        return np.concatenate([np.zeros(0), *self._values])

    def unnamed(self, values: ArrayLike) -> np.ndarray:
        """Enters numbers that have no path, such as a table's, which their reader has checked. It gives their slots."""
        flat = np.ravel(np.asarray(values, dtype=float))
        self._values.append(flat)
        self._size += flat.size
        return np.arange(self._size - flat.size, self._size)

    def constant(self, value: float) -> int:
        """Enters one number that has no path, and gives its slot."""
        if self._values and isinstance(last := self._values[-1], list):
            last.append(value)
        else:
            self._values.append([value])
        self._size += 1
        return self._size - 1

    def add(self, path: str, value: float, domain: Domain = FINITE) -> int:
        """Enters one number under its path, and gives its slot."""
        if path in self.paths:
            raise InputError(f"Two numbers have the path {path}. Rename what has a dot in its name.")
        self.paths[path] = slot = self.constant(value)
        self._rules.append(Ranged(path, slot, domain))
        return slot

    def each(self, path: str, values: Sequence[float], domain: Domain = FINITE) -> np.ndarray:
        """Enters a list of numbers under a path, and gives their slots."""
        slots = self.unnamed(values)
        self.paths |= {f"{path}.{i}": slot for i, slot in enumerate(slots.tolist())}
        message = f"{path}.", lambda _: np.arange(slots.size)[:, None], " is ", slots, f"; it must be {domain.wording}."
        self.rule(lambda x: domain.holds(x[slots]), *message)
        return slots

    def span(self, path: str, value: float | tuple[float, float], domain: Domain = FINITE) -> Interval:
        """Enters an interval, and gives the slots of both ends. A single number is both."""
        if not isinstance(value, tuple):
            slot = self.add(path, value, domain)
            return Interval(slot, slot)
        low, high = self.spans[path] = self.add(f"{path}.0", value[0], domain), self.add(f"{path}.1", value[1], domain)
        self.keep(rules.ENDS_IN_ORDER, (path, low), (path, high))
        return Interval(low, high)

    def cited(self, path: str, beta: bool, names: list[str], by_factor: list[bool], figures: ArrayLike) -> PriorSet:
        """Enters a set that follows from the sources' `figures`, and gives its slots.

        Until those are checked, it holds stand-ins.
        """
        ends = self.unnamed([0.5, 0.5, 1.0, 1.0])
        self._cited.append(Cited(path, beta, names, by_factor, np.asarray(figures), ends))
        return PriorSet(Interval(*ends[:2].tolist()), Interval(*ends[2:].tolist()))

    def keep(self, rule: Rule, *operands: Operand | tuple[str, Operand]) -> None:
        """Enters a rule that Python's arguments must keep too. An operand may come after its name."""

        unnamed: list[Operand] = operands_of(operands)
        message: list[Part] = rule.worded(operands)
        self.rule(lambda vectors: rule.holds(*(_numbers(operand, vectors) for operand in unnamed)), *message)

    def rule(self, holds: Callable[[np.ndarray], ArrayLike], *message: Part) -> None:
        """Enters a rule that only files have.

        `holds` gives [vector], or [item, vector] for one that many items must keep.
        """
        self._rules.append(Condition(holds, message))

    def checked(self) -> Inputs:
        """Gives what has been entered, if the model's own numbers keep every rule."""
        vector = self.vector
        inputs = Inputs(vector, dict(self.paths), dict(self.spans), tuple(self._rules), ())
        inputs.check(vector[:, None])
        self._matched += matched(self._cited[len(self._matched) :], vector)
        for matched_prior in self._matched:
            vector[matched_prior.cited.ends] = matched_prior.ends
        vector.setflags(write=False)
        return replace(
            inputs, matched=tuple(sorted(self._matched, key=lambda matched_prior: matched_prior.cited.ends[0]))
        )
