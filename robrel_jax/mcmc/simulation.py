"""Failures and repairs simulated one by one, for the check of an availability model.

A rare outage is reached by importance sampling: on the way from all working to down, a *guide* favours the moves that
lead there, and a weight undoes that. A poor guide costs precision, but cannot bias an estimate. Each function gives
independent draws whose mean is the estimate, and NaN if they are too few to trust.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

WORK = 4e8  # jumps times the cost of one, in a run
_MOST_STEPS = 20_000
_UNGUIDED = 0.1  # the share of the true law in each guided choice
_FEWEST_HITS = 50

# From the states of [walker, part] and those of each move's part after it: how promising each move is.
Guide = Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Unfinished(Exception):
    pass


@dataclass(frozen=True)
class Process:
    """A walker has a state for each independent part. Arrays run over the moves."""

    parts: np.ndarray
    masks: np.ndarray
    crews: int
    corners: np.ndarray  # [best or worst, failure or repair, move]
    worse: np.ndarray  # how far each rate is towards the worst corner, as [move] or, with one part, [state, move]
    is_down: Callable[[np.ndarray], np.ndarray]
    cost: int  # of one walker's jump

    def options(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For [walker, move]: its rate, and the state that it leaves its part in."""
        own, worse = states[:, self.parts], self.worse if self.worse.ndim == 1 else self.worse[states[:, 0]]
        failure, repair = ((1 - worse) * best + worse * worst for best, worst in zip(*self.corners, strict=True))
        spared = own & self.masks != self.masks
        served = np.bitwise_count(own & (self.masks - 1)) < self.crews
        return np.where(spared, failure, repair * served), np.where(spared, own | self.masks, own ^ self.masks)

    def new(self, count: int) -> np.ndarray:
        return np.zeros((count, self.parts.max() + 1), np.int32)


class _Walk(NamedTuple):
    """What became of each walker. The tallies are weighted."""

    states: np.ndarray
    length: np.ndarray
    downtime: np.ndarray
    falls: np.ndarray
    ends_down: np.ndarray


def _choose(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sums = np.cumsum(chances, axis=1)
    return np.asarray(np.sum(sums <= rng.random((len(sums), 1)) * sums[:, -1:], axis=1))


def _walk(
    process: Process,
    rng: np.random.Generator,
    limits: np.ndarray,
    guide: Guide | None = None,
    *,
    one_cycle: bool = False,
    until_down: bool = False,
    leave_at_once: bool = False,
) -> _Walk:
    """From all working, until each walker's time is up. A cycle ends when all works again.

    Until it is down, a guided walker is also made to jump within its time.
    """
    count = limits.size
    found = _Walk(process.new(count), *np.zeros((4, count)))
    active, weights, down = np.arange(count), np.ones(count), np.zeros(count, bool)
    guided, work = np.full(count, guide is not None), 0.0
    for step in range(_MOST_STEPS):
        if not active.size:
            return found
        if (work := work + active.size * process.cost) > WORK:
            break
        states, left = found.states[active], limits[active] - found.length[active]
        rates, targets = process.options(states)
        leaving = rates.sum(axis=1)
        chances = tilted = rates / leaving[:, None]
        if guide is not None and guided.any():
            favoured = chances[guided] * guide(states[guided], targets[guided]) + 1e-300 * chances[guided]
            tilted = chances.copy()
            tilted[guided] = _UNGUIDED * chances[guided] + (1 - _UNGUIDED) * favoured / favoured.sum(axis=1)[:, None]
        in_time = np.where(guided, -np.expm1(-leaving * left), 1.0)
        stay = -np.log1p(-rng.random(active.size) * in_time) / leaving
        if leave_at_once and not step:
            in_time, stay = leaving, 0 * stay
        weights, jumps = weights * in_time, guided | (stay < left)
        found.length[active] += (stay := np.minimum(stay, left))
        found.downtime[active] += weights * stay * down
        found.ends_down[active] = weights * (down & ~jumps)

        walkers, moves = np.flatnonzero(jumps), _choose(tilted[jumps], rng)
        weights = weights[jumps] * chances[walkers, moves] / tilted[walkers, moves]
        found.states[active := active[jumps], process.parts[moves]] = targets[walkers, moves]
        before, down = down[jumps], process.is_down(found.states[active])
        found.falls[active] += weights * (down & ~before)
        going = ~(until_down & down) & (found.states[active].any(axis=1) | (not one_cycle))
        active, weights, down, guided = active[going], weights[going], down[going], (guided[jumps] & ~down)[going]
    raise _Unfinished


def _trusted(draws: np.ndarray) -> np.ndarray:
    """A mean that rests on a few draws has no error estimate worth the name."""
    shares = draws / (draws.max() or 1.0)
    return draws if shares.any() and shares.sum() ** 2 >= _FEWEST_HITS * shares @ shares else draws + np.nan


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Draws with the mean and, to first order, the variance of the ratio of two means."""
    ratio = above.mean() / below.mean()
    return np.asarray(ratio + (above - ratio * below) / below.mean())


def long_run(process: Process, guide: Guide, quantity: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """The unavailability, the frequency of failure or the mean time to failure, from the cycles between all working."""
    limits, first = np.full(count, np.inf), quantity == "mean_time_to_failure"
    try:
        length = _walk(process, rng, limits, one_cycle=True, until_down=first).length
        rare = _walk(process, rng, limits, guide, one_cycle=True, until_down=first)
    except _Unfinished:
        return np.full(count, np.nan)
    tally = _trusted(rare.downtime if quantity == "unavailability" else rare.falls)
    return _ratio(length, tally) if first else _ratio(tally, length)


def _spells(process: Process, time: float, first: bool, count: int, rng: np.random.Generator) -> np.ndarray:
    """How long before the time a cycle begins, and one over the density of that."""
    if first:
        return np.stack([time * rng.random(count), np.full(count, time)])
    # Only a recent cycle is likely to be still under way.
    brief = 0.3 / process.corners[:, 1].max()
    spells = brief * np.expm1(rng.random(count) * (span := np.log1p(time / brief)))
    return np.stack([spells, (spells + brief) * span])


def in_time(
    process: Process, guide: Guide | None, first: bool, time: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The chance of being down at a time, or of a `first` failure by then.

    With a guide, it is summed over the moments at which the fatal cycle may begin.
    """
    try:
        if guide is None:
            plain = _walk(process, rng, np.full(count, time), until_down=first)
            return _trusted(plain.falls if first else plain.ends_down)
        spells, spacing = _spells(process, time, first, count, rng)
        all_works = ~_walk(process, rng, time - spells, until_down=first).states.any(axis=1)
        last = _walk(process, rng, spells, guide, one_cycle=True, until_down=first, leave_at_once=True)
    except _Unfinished:
        return np.full(count, np.nan)
    return _trusted(all_works * spacing * (last.falls if first else last.ends_down))
