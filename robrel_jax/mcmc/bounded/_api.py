"""`bound`, and the fit that answers questions over the set."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpyro.infer import MCMC

from robrel_jax.arguments import as_scalar
from robrel_jax.bounds import Bounds, warn_unconverged, warn_unless_converged
from robrel_jax.checks import DRAWS, FRACTION, POSITIVE, SEED, Domain
from robrel_jax.errors import InputError, listing, warn
from robrel_jax.mcmc import own_model
from robrel_jax.mcmc.bounded import influence
from robrel_jax.mcmc.bounded.confirm import Confirmed, confirm
from robrel_jax.mcmc.bounded.faces import locate
from robrel_jax.mcmc.bounded.goals import ENTRIES_AT_ONCE, Goals
from robrel_jax.mcmc.bounded.influence import Influence
from robrel_jax.mcmc.bounded.posterior import Reader, posterior_of
from robrel_jax.mcmc.bounded.sampler import Sampler, Sizes
from robrel_jax.mcmc.bounded.space import Space
from robrel_jax.mcmc.bounded.walls import refuse_walls
from robrel_jax.mcmc.bounded.work import Cover, Settings, Work
from robrel_jax.mcmc.own_model import CHAINS, Quantity
from robrel_jax.optimise.over import is_set
from robrel_jax.priors.sets import Interval
from robrel_jax.report.charts import Band, Curves
from robrel_jax.runtime.stages import runs_in_stages
from robrel_jax.runtime.tracers import is_traced

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FITS = Domain("a whole number from 1 to 100,000", low=1, high=1e5, whole=True)
_PLOTTED_VALUES, _MOST_PLOTS = 13, 12
_Levels = tuple[float, float] | None


def _both_at(p: float) -> tuple[float, float]:
    return (float(as_scalar("p", p, FRACTION)),) * 2


def _levels(p: float | None) -> _Levels:
    return None if p is None else _both_at(p)


def _entries(where: np.ndarray | np.bool) -> str:
    """Names the marked entries, such as " at [0], [3]"."""
    return f" at {listing(index.tolist() for index in np.argwhere(where))}" if where.ndim else ""


class BoundedFit:
    """Holds the posteriors over a set of hyperparameters. `rr.mcmc.bound` makes one.

    A quantity is the name of a site, or a JAX function of a dict of one draw's sites. Each of its entries has bounds
    of its own, so `argmin` and `argmax` are `over` with the quantity's axes in front of those of each set.

    Attributes:
        reached: the share of the surveyed priors that the pooled fits stand for with good weights.
    """

    reached: float

    def __init__(self, sampler: Sampler, cover: Cover, settings: Settings) -> None:
        self._sampler, self._cover, self._settings = sampler, cover, settings
        self._space, self.reached = sampler.posterior.space, cover.reached

    def __repr__(self) -> str:
        return f"BoundedFit({listing(self._space.names)}; {len(self._cover.pool.fits)} fits reach {self.reached:.0%})"

    def _work(self) -> closing[Work]:
        return closing(Work(self._sampler, self._settings, self._cover))

    def _reader(self, quantity: Quantity) -> Reader:
        reader = self._sampler.posterior.reader(quantity)
        if not math.prod(reader.shape):
            raise InputError(f"The quantity has shape {reader.shape}, so there is nothing to bound.")
        return reader

    def _goals(self, reader: Reader, levels: _Levels) -> Iterator[Goals]:
        entries = np.arange(math.prod(reader.shape))
        for first in entries[::ENTRIES_AT_ONCE]:
            yield Goals.of(reader, entries[first : first + ENTRIES_AT_ONCE], levels, self._space)

    def _missed(self, work: Work, is_sure: np.ndarray | np.bool) -> list[str]:
        if is_sure.all():
            return []
        if self.reached == 1 and work.left > 0:
            return [f"The search did not come to rest{_entries(~is_sure)}."]
        return [
            f"The fits ran out before they reached every prior that may matter{_entries(~is_sure)}. "
            "Raise max_fits, or narrow the set."
        ]

    def _bounds(self, quantity: Quantity, levels: _Levels) -> Bounds:
        reader = self._reader(quantity)
        parts = []
        flags = []
        with self._work() as work:
            for goals in self._goals(reader, levels):
                extremes = locate(work, self._cover, self._cover.box, goals)
                parts.append(confirm(work, goals, extremes))
                flags.append(extremes.is_sure.reshape(2, -1).all(axis=0))
        whole = (np.concatenate(parts_of_field, axis=1) for parts_of_field in zip(*parts, strict=True))
        confirmed = Confirmed(*(field.reshape(2, *reader.shape, *field.shape[2:]) for field in whole))
        is_sure = np.concatenate(flags).reshape(reader.shape)
        mixed = confirmed.mixed.all(0)
        heavy = confirmed.heavy.any(0)
        troubles = work.troubles()
        converged = is_sure & mixed & ~heavy & (not troubles)
        troubles += self._missed(work, is_sure)
        if not mixed.all():
            troubles.append(f"The chains mix poorly for this quantity{_entries(~mixed)}. Raise draws and warmup.")
        if heavy.any():
            advice = "It may be infinite: bound a quantile." if levels is None else "Raise draws."
            troubles.append(f"The answer rests on a few far draws{_entries(heavy)}. {advice}")
        if confirmed.needed.any() and self._cover.box.free.any():
            warn(_imprecise(confirmed.needed.max(axis=0), work.precision))
        (lower, upper), (argmin, argmax), errors = jax.device_put((confirmed.value, confirmed.point, confirmed.error))
        arguments = self._space.arguments(argmin), self._space.arguments(argmax)
        bounds = Bounds(lower, upper, *arguments, errors[0], errors[1], converged, "sampled")
        return warn_unless_converged(bounds, " ".join(troubles))

    def mean(self, quantity: Quantity) -> Bounds:
        """Bounds the posterior mean. That of a condition, such as `lambda s: s["rate"] > 2`, is its probability."""
        return self._bounds(quantity, None)

    def quantile(self, quantity: Quantity, p: float) -> Bounds:
        """Bounds the posterior quantile at p."""
        return self._bounds(quantity, _both_at(p))

    def credible(self, quantity: Quantity, level: float = 0.95) -> Bounds:
        """Gives the lowest lower and the highest upper limit of the equal-tailed credible intervals."""
        level = float(as_scalar("level", level, FRACTION))
        return self._bounds(quantity, ((1 - level) / 2, (1 + level) / 2))

    def _warn_of_troubles(self, work: Work, is_sure: np.ndarray | np.bool) -> None:
        if troubles := work.troubles() + self._missed(work, is_sure):
            warn_unconverged(" ".join(troubles))

    def sensitivity(self, quantity: Quantity, p: float | None = None) -> Influence:
        """Says how the bounds of the mean, or of the quantile at p, depend on the range of each hyperparameter."""
        reader = self._reader(quantity)
        cover = self._cover
        slopes = []
        shares = []
        flags = []
        with self._work() as work:
            for goals in self._goals(reader, _levels(p)):
                extremes = locate(work, cover, cover.box, goals)
                slopes.append(
                    influence.derivatives(work, cover.box, goals, extremes).reshape(2, 2, -1, 2, len(goals) // 2)
                )
                fixed = [
                    influence.with_one_fixed(work, cover, goals, i, sum(influence.reach_of(cover.box, i)) / 2)
                    if free
                    else extremes
                    for i, free in enumerate(cover.box.free)
                ]
                width = influence.width_of(extremes)
                left = np.array([influence.width_of(narrowed) for narrowed in fixed])
                shares.append(np.clip((width - left) / np.where(width > 0, width, np.inf), 0.0, 1.0))
                flags.append(
                    np.reshape([narrowed.is_sure for narrowed in (extremes, *fixed)], (-1, len(width))).all(axis=0)
                )
        self._warn_of_troubles(work, np.concatenate(flags).reshape(reader.shape))
        table = np.concatenate(slopes, axis=-1).reshape(2, 2, -1, 2, *reader.shape)
        names = self._space.names
        by_name = [
            {name: Interval(*table[kind, :, i, side]) for i, name in enumerate(names)}
            for kind in (0, 1)
            for side in (0, 1)
        ]
        share = dict(zip(names, np.concatenate(shares, axis=-1).reshape(-1, *reader.shape), strict=True))
        return Influence(by_name[0], by_name[1], by_name[2], by_name[3], share)

    def plot(self, quantity: Quantity, against: str, p: float | None = None) -> "Figure":
        """Plots the mean, or the quantile at p, against one hyperparameter. The others make the curve a band."""
        from robrel_jax.report.plots import draw

        reader = self._reader(quantity)
        coordinate = self._space.coordinate(against)
        if math.prod(reader.shape) > _MOST_PLOTS:
            raise InputError(f"A plot holds {_MOST_PLOTS} entries at most. Give a function that picks some.")
        low, high = influence.reach_of(self._cover.box, coordinate)
        geometric = 0 < 20 * low < high
        values = np.unique((np.geomspace if geometric else np.linspace)(low, high, _PLOTTED_VALUES))
        with self._work() as work:
            goals = next(self._goals(reader, _levels(p)))
            by_value = [influence.with_one_fixed(work, self._cover, goals, coordinate, value) for value in values]
        sides = np.reshape([narrowed.value * goals.sign for narrowed in by_value], (len(values), 2, *reader.shape))
        self._warn_of_troubles(
            work, np.reshape([narrowed.is_sure for narrowed in by_value], (-1, *reader.shape)).all(axis=0)
        )
        name = quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "").replace("<lambda>", "")
        charts = []
        for index in np.ndindex(reader.shape):
            title = (name or "quantity") + (str(list(index)) if index else "")
            band = Band("", values, *sides[:, :, *index].T)
            statistic = "posterior mean" if p is None else f"posterior quantile at {p:g}"
            charts.append(Curves(f"{title} against {against}", against, statistic, [band], geometric))
        return draw(charts)

    def at(self, prior: Mapping[str, object], entry: int | tuple[int, ...] = (), *, seed: int = 0) -> MCMC:
        """Gives NumPyro's MCMC object for a prior such as `bounds.argmax`, or for one `entry` of it. ArviZ takes it."""
        points = self._space.point_of(prior)
        sizes = self._sampler.sizes
        try:
            point = points[np.index_exp[entry]].reshape(points.shape[-1])
        except (IndexError, ValueError):
            raise InputError(f"The priors have shape {points.shape[:-1]}, and entry must pick one of them.") from None
        model = partial(self._sampler.posterior.model, **self._space.arguments(jax.device_put(point)))
        return own_model.fit(model, seed=seed, warmup=sizes.warmup, draws=2 * sizes.length, chains=sizes.chains)


def _imprecise(needed: np.ndarray, precision: float) -> str:
    start = f"The Monte Carlo error is over {precision:.3g} of the width of the bounds{_entries(needed > 0)}."
    most = needed.max()
    if not np.isfinite(most):
        return f"{start} They coincide, so no number of draws is known to be enough."
    return f"{start} It would take about draws={float(f'{most:.2g}'):_.0f} to bring it under."


def bound(
    model: Callable[..., object],
    over: Mapping[str, object],
    args: Sequence[object] = (),
    kwargs: Mapping[str, object] | None = None,
    *,
    seed: int = 0,
    warmup: int = 500,
    draws: int = 1000,
    chains: int = 4,
    precision: float = 0.05,
    max_fits: int = 200,
    progress: bool = True,
) -> BoundedFit:
    """Fits a NumPyro model over a whole set of its hyperparameters.

    Args:
        model, args, kwargs: the model, and its arguments that are not in `over`.
        over: keyword arguments of the model, each a pytree of Interval, Simplex and fixed values.
        seed, warmup, draws, chains: for NUTS. `draws` are per chain in the fit at an extreme, raised to 400 if
            fewer, and a fit for the search has half as many.
        precision: the error to aim for, as a share of the width of the bounds. The fit at an extreme runs on to 16
            times its draws if that will meet it, and otherwise a warning says what would.
        max_fits: that one question may spend on its search. A third of them may go to surveying the set.
        progress: whether work that lasts over a few seconds shows a counter on standard error.
    """
    if not callable(model):
        raise InputError(f"model must be a NumPyro model, which is a function, not {type(model).__name__}.")
    if not isinstance(over, Mapping) or not all(isinstance(key, str) for key in over):
        raise InputError('over must be a dict of keyword arguments of the model, as in {"mean": rr.Interval(1, 3)}.')
    if not isinstance(args, tuple | list):
        raise InputError("args must be a tuple of the model's arguments. Write args=(data,) for a single one.")
    kwargs = kwargs or {}
    if is_traced(dict(over), args, kwargs) or not runs_in_stages():
        raise InputError("rr.mcmc.bound cannot run under jit, vmap or grad. Its `sensitivity` gives the derivatives.")
    if any(map(is_set, jax.tree.leaves((args, kwargs), is_leaf=is_set))):
        raise InputError("An Interval or a Simplex is in args or kwargs. Put it in over, under its keyword.")
    space = Space.of(over)
    if not space.names:
        raise InputError("over has no Interval or Simplex. Write a range as rr.Interval(lower, upper).")
    sizes = Sizes.of(
        int(as_scalar("chains", chains, CHAINS)),
        int(as_scalar("warmup", warmup, DRAWS)),
        int(as_scalar("draws", draws, DRAWS)),
    )
    precision = float(as_scalar("precision", precision, POSITIVE))
    most = int(as_scalar("max_fits", max_fits, _FITS))
    seed = int(as_scalar("seed", seed, SEED))
    sampler = Sampler(posterior_of(model, args, kwargs, space), sizes, seed)
    return _fitted(sampler, Settings(precision, most, progress))


def _fitted(sampler: Sampler, settings: Settings) -> BoundedFit:
    """Surveys the set, and adds fits until they cover it."""
    space = sampler.posterior.space
    with closing(Work(sampler, settings)) as work:
        if space.box.free.any():
            refuse_walls(sampler.posterior, work.more(space.box.centre[None])[0])
        cover = work.cover(space.box)
    assert cover is not None
    return BoundedFit(sampler, cover, settings)
