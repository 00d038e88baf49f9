"""Failures and repairs simulated one by one, for the check of an availability model.

A rare outage is reached by importance sampling: on the way from all working to down, a *guide* favours the moves that
lead there, and a weight undoes that. A poor guide costs precision, but cannot bias an estimate.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

WORK = 2e8  # jumps times the cost of one, in a run
_MOST_STEPS = 20_000
_UNGUIDED = 0.1  # the share of the true law in each guided choice
_FEWEST_PLAIN, _FEWEST_WEIGHTED = 100, 400  # effective draws. Weights can hide a heavy tail from fewer
_MORE_RUNS = 7

# From the states of [walker, part] and those of each move's part after it: how promising each move is.
Guide = Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Unfinished(Exception):
    pass


@dataclass(frozen=True)
class Process:
    """Holds the moves of a system.

    A walker has a state for each independent part, and the arrays run over the moves.
    """

    parts: np.ndarray
    masks: np.ndarray
    crews: int
    corners: np.ndarray  # [best or worst, failure or repair, move]
    worse: np.ndarray  # how far each rate is towards the worst corner, as [move] or, with one part, [state, move]
    is_down: Callable[[np.ndarray], np.ndarray]
    cost: int  # of one walker's jump

    def rates(self, worse: np.ndarray) -> list[np.ndarray]:
        """Gives the rates of failure and of repair, this far from the best corner towards the worst."""
        return [(1 - worse) * best + worse * worst for best, worst in zip(*self.corners, strict=True)]

    def options(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives for [walker, move] the move's rate, and the state that it leaves its part in."""
        part_states = states[:, self.parts]
        worse = self.worse if self.worse.ndim == 1 else self.worse[states[:, 0]]
        failure, repair = self.rates(worse)
        spared = part_states & self.masks != self.masks
        served = np.bitwise_count(part_states & (self.masks - 1)) < self.crews
        return np.where(spared, failure, repair * served), np.where(
            spared, part_states | self.masks, part_states ^ self.masks
        )

    def jumps(self, time: np.ndarray) -> np.ndarray:
        """Bounds the mean number of jumps by that time."""
        return np.asarray(2 * self.corners[1, 0].sum() * time)

    def new(self, count: int) -> np.ndarray:
        """Gives the states of walkers in which everything works."""
        return np.zeros((count, self.parts.max() + 1), np.int32)


class _Walk(NamedTuple):
    """Holds what became of each walker. The tallies are weighted."""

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
    """Walks from all working until each walker's time is up. A cycle ends when all works again.

    Until it is down, a guided walker is also made to jump within its time.
    """
    count = limits.size
    walk = _Walk(process.new(count), *np.zeros((4, count)))
    active = np.arange(count)
    weights = np.ones(count)
    down = np.zeros(count, bool)
    guided = np.full(count, guide is not None)
    work = 0.0
    for step in range(_MOST_STEPS):
        if not active.size:
            return walk
        work = work + active.size * process.cost
        if work > WORK:
            break
        states = walk.states[active]
        left = limits[active] - walk.length[active]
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
            in_time = leaving
            stay = 0 * stay
        weights = weights * in_time
        jumps = guided | (stay < left)
        stay = np.minimum(stay, left)
        walk.length[active] += stay
        walk.downtime[active] += weights * stay * down
        walk.ends_down[active] = weights * (down & ~jumps)

        walkers = np.flatnonzero(jumps)
        moves = _choose(tilted[jumps], rng)
        weights = weights[jumps] * chances[walkers, moves] / tilted[walkers, moves]
        walk.states[active := active[jumps], process.parts[moves]] = targets[walkers, moves]
        before = down[jumps]
        down = process.is_down(walk.states[active])
        walk.falls[active] += weights * (down & ~before)
        going = ~(until_down & down) & (walk.states[active].any(axis=1) | (not one_cycle))
        active, weights, down, guided = active[going], weights[going], down[going], (guided[jumps] & ~down)[going]
    raise _Unfinished


def _effective(draws: np.ndarray) -> float:
    """Gives how many draws of equal size would give as precise a mean."""
    shares = draws / (draws.max() or 1.0)
    return float(shares.sum() ** 2 / (shares @ shares or 1.0))


def trusted(tally: Callable[[int], np.ndarray], count: int, fewest: int = _FEWEST_PLAIN) -> np.ndarray:
    """Draws [tally or more, walker], or gives NaN where the mean rests on too few draws to have an error worth the
    name.
    """
    draws = tally(count)
    for _ in range(_MORE_RUNS):
        if _effective(draws[0]) < fewest:
            draws = np.hstack([draws, tally(count)])
    return draws if _effective(draws[0]) >= fewest else np.full(draws.shape, np.nan)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Gives draws with the mean and, to first order, the variance of the ratio of two means."""
    ratio = above.mean() / below.mean()
    return np.asarray(ratio + (above - ratio * below) / below.mean())


def _long_run(process: Process, guide: Guide, quantity: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """Estimates a figure of the long run, from the cycles that begin and end with all working."""
    first = quantity == "mean_time_to_failure"

    def cycles(count: int, guide: Guide | None) -> np.ndarray:
        walk = _walk(process, rng, np.full(count, np.inf), guide, one_cycle=True, until_down=first)
        return np.stack([walk.downtime if quantity == "unavailability" else walk.falls, walk.length])

    def guided(count: int) -> np.ndarray:
        return np.stack([cycles(count, guide)[0], cycles(count, None)[1]])

    # Long cycles make the weights uneven, so the guided run counts only where it does better than a plain one.
    tally, length = plain = cycles(count, None)
    with suppress(_Unfinished):
        other = trusted(guided, count, _FEWEST_WEIGHTED)
        if _effective(other[0]) > _effective(plain[0]):
            tally, length = other
    if _effective(tally) < _FEWEST_PLAIN:
        raise _Unfinished
    return _ratio(length, tally) if first else _ratio(tally, length)


def _spells(process: Process, time: float, first: bool, count: int, rng: np.random.Generator) -> np.ndarray:
    """Gives how long before the time a cycle begins, and one over the density of that."""
    if first:
        return np.stack([time * rng.random(count), np.full(count, time)])
    # Only a recent cycle is likely to be still under way.
    brief = 0.3 / process.corners[:, 1].max()
    span = np.log1p(time / brief)
    spells = brief * np.expm1(rng.random(count) * span)
    return np.stack([spells, (spells + brief) * span])


def _in_time(
    process: Process, guide: Guide | None, first: bool, time: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Estimates a chance at a time. With a guide, it is summed over the moments at which the fatal cycle may begin."""

    def plain(count: int) -> np.ndarray:
        walk = _walk(process, rng, np.full(count, time), until_down=first)
        return (walk.falls if first else walk.ends_down)[None]

    def guided(count: int) -> np.ndarray:
        spells, spacing = _spells(process, time, first, count, rng)
        all_works = ~_walk(process, rng, time - spells, until_down=first).states.any(axis=1)
        last = _walk(process, rng, spells, guide, one_cycle=True, until_down=first, leave_at_once=True)
        return np.asarray(all_works * spacing * (last.falls if first else last.ends_down))[None]

    return np.asarray((trusted(guided, count, _FEWEST_WEIGHTED) if guide else trusted(plain, count))[0])


def simulate(
    process: Process, guide: Guide | None, quantity: str, time: float | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Gives independent draws whose mean estimates a quantity, at a time or in the long run.

    NaN if the work ran out.
    """
    try:
        if time is None:
            assert guide is not None
            return _long_run(process, guide, quantity, count, rng)
        return _in_time(process, guide, quantity == "unreliability", time, count, rng)
    except _Unfinished:
        return np.full(count, np.nan)


def looking_back(process: Process, time: float, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws the state of [walker, part] at a time, and its weight, where no part waits for a crew.

    Every failure and repair has a clock that rings whatever the state, so a component is as the last one left it.
    Some of the failures' clocks are made fast, which the weights undo.
    """
    failure, repair = process.rates(process.worse)
    parts = process.parts
    starts = np.flatnonzero(np.diff(process.parts, prepend=-1))
    shape = count, failure.size
    # A clock as fast as the repair would give the weights an infinite variance.
    slowest = np.minimum.reduceat(np.where(repair > 0, repair, np.inf), starts)[parts]
    fast = failure + 1 / time + np.where(repair > 0, repair, slowest) / 2
    share = np.where(failure > 0, np.minimum(0.5, 2 / np.bincount(parts)[parts]), 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        failed = rng.exponential(size=shape) / np.where(rng.random(shape) < share, fast, failure)
        mended = np.minimum(rng.exponential(size=shape) / repair, time)
        odds = np.where(share > 0, fast / failure * np.exp((failure - fast) * failed), 0.0)
    states = process.new(count)
    for bit in 1 << np.arange(int(process.masks.max()).bit_length()):
        touching = process.masks & bit > 0
        last = (np.minimum.reduceat(np.where(touching, ago, np.inf), starts, axis=1) for ago in (failed, mended))
        states += bit * np.less(*last)
    return states, np.multiply.reduceat(1 / (1 - share + share * odds), starts, axis=1)
