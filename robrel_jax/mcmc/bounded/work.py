"""The fits that one question spends: its budget, its progress bar, and the pools that it makes to cover a set."""

from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from robrel_jax.mcmc.bounded.pool import Pool
from robrel_jax.mcmc.bounded.sampler import Fit, Sampler
from robrel_jax.mcmc.bounded.space import Box

_FRESH = 0  # the stream of draws that no search sees
_A_FEW_FITS = 12
_WORST_R_HAT = 1.1
_PATIENCE = 3.0  # seconds before progress is shown


class Settings(NamedTuple):
    """Holds what the user asks of the work."""

    precision: float
    max_fits: int
    progress: bool


class Cover(NamedTuple):
    """Holds a pool of fits over a box, and how much of the box it reaches."""

    box: Box
    pool: Pool
    reached: float  # the share of the surveyed points that have good weights


class Work:
    """Keeps the budget, the fits and the progress bar of one question."""

    def __init__(self, sampler: Sampler, settings: Settings, survey: Cover | None = None) -> None:
        self.sampler, self.precision, self._most = sampler, settings.precision, settings.max_fits
        self._pooled = dict.fromkeys(survey.pool.fits if survey else ())
        self._fresh = dict[bytes, Fit]()
        self._covers: dict[tuple[bytes, bool], Cover] = {(survey.box.key, False): survey} if survey else {}
        self._bar = tqdm(unit=" draws", unit_scale=True, delay=_PATIENCE, leave=False, disable=not settings.progress)

    def close(self) -> None:
        """Removes the progress bar."""
        self._bar.close()

    @property
    def left(self) -> int:
        """This is the number of fits that the budget still allows."""
        return self._most - len(self._pooled)

    def _fit(self, point: np.ndarray, stream: int, slabs: int) -> Fit:
        self._bar.set_description(f"Fit {len(self._pooled) + len(self._fresh) + 1}", refresh=False)
        return self.sampler.fit(point, stream, slabs, self._bar.update)

    def fresh(self, point: np.ndarray, slabs: int) -> Fit:
        """Gives a fit that no search has seen. It is outside the budget, since every bound needs one."""
        self._fresh[point.tobytes()] = fit = self._fit(point, _FRESH, slabs)
        return fit

    def more(self, points: np.ndarray, beside: tuple[Fit, ...] = (), slabs: int = 1) -> list[Fit]:
        """Gives fits for a pool, as far as the budget goes. They are independent of those `beside` them."""
        fits = []
        for point in points:
            stream = _FRESH + 1 + sum(np.array_equal(fit.point, point) for fit in beside)
            if self.left > 0 or any(np.array_equal(fit.point, point) for fit in self._pooled if fit not in beside):
                fits.append(self._fit(point, stream, slabs))
                self._pooled[fits[-1]] = None
        return fits

    def cover(self, box: Box, briefly: bool = False) -> Cover | None:
        """Gives a pool that reaches all of the box, unless that would take over a third of the budget.

        Made `briefly`, it has only enough fits to show which way a quantity moves. It is None if the budget is spent.
        """
        if (box.key, briefly) not in self._covers:
            if begun := self._covers.get((box.key, True)):
                pool = begun.pool
            elif first := self.more(box.centre[None]):
                pool = Pool.of(self.sampler.posterior.moving, first)
            else:
                return None
            most = max(self._most // 3, 1)
            self._covers[box.key, briefly] = self._widened(box, pool, min(most, _A_FEW_FITS) if briefly else most)
        return self._covers[box.key, briefly]

    def _widened(self, box: Box, pool: Pool, most: int) -> Cover:
        survey = poor = box.survey()
        while True:
            poor = poor[~pool.reaches(poor)]
            count = len(pool.fits)
            reached = 1 - len(poor) / len(survey)
            hopeless = count >= _A_FEW_FITS and reached < count / most
            if not len(poor) or hopeless or count >= most or self.left <= 0:
                return Cover(box, pool, reached)
            wanted = min(max(2, count // 3), most - count)
            pool = pool.joined(self.more(_farthest(box, poor, pool, wanted), pool.fits))

    def troubles(self) -> list[str]:
        """Says what went wrong in any fit that the answer rests on."""
        fits = [*self._pooled, *self._fresh.values()]
        space = self.sampler.posterior.space
        messages = []
        worst = max(fits, key=lambda fit: fit.divergences)
        if worst.divergences:
            messages.append(
                f"NUTS diverged {worst.divergences} times at {space.described(worst.point)}, even with small steps. "
                "Reparametrise the model."
            )
        worst = max(fits, key=lambda fit: fit.r_hat)
        if worst.r_hat > _WORST_R_HAT:
            messages.append(f"The chains disagree at {space.described(worst.point)}: R-hat is {worst.r_hat:.3g}.")
        return messages


def _farthest(box: Box, points: np.ndarray, pool: Pool, count: int) -> np.ndarray:
    """Chooses the points that are farthest from the pool's fits and from each other."""
    units = box.units(points)
    fitted = box.units(np.array([fit.point for fit in pool.fits]))
    distances = np.min([np.sum((units - at_fit) ** 2, axis=1) for at_fit in fitted], axis=0)
    chosen = []
    for _ in range(min(count, len(points))):
        chosen.append(np.argmax(distances))
        distances = np.minimum(distances, np.sum((units - units[chosen[-1]]) ** 2, axis=1))
    return points[np.unique(chosen)]
