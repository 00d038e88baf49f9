"""Repaired systems solved the plain way, with no theorem of monotonicity: the peers of the availability tests."""

import itertools
from typing import NamedTuple

import mpmath
import numpy as np
from scipy import integrate, linalg, optimize, stats

import robrel_jax as rr


class System(NamedTuple):
    cuts: list  # sets of components, by number
    failure: np.ndarray  # [component, lower or upper]
    repair: np.ndarray
    groups: tuple = ()  # members and rate
    crews: int | None = None

    def is_down(self, failed):
        return any(set(cut) <= failed for cut in self.cuts)

    def moves(self, failed):
        """Each with the state that it leads to, its two rates, and whether it is a failure."""
        for members, rate in [*(([i], own) for i, own in enumerate(self.failure)), *self.groups]:
            if not failed >= set(members):
                yield failed | set(members), rate, True
        for i in sorted(failed)[: self.crews]:
            yield failed - {i}, self.repair[i], False

    @property
    def states(self):
        everything = range(len(self.failure))
        return [
            frozenset(some) for size in range(len(everything) + 1) for some in itertools.combinations(everything, size)
        ]

    def arrays(self):
        """Over the transitions: from, to, the two rates, and whether it fails. And whether each state is down."""
        places = {state: i for i, state in enumerate(self.states)}
        moves = [(places[one], places[to], rate, fails) for one in places for to, rate, fails in self.moves(one)]
        return *map(np.array, zip(*moves, strict=True)), np.array([self.is_down(one) for one in places])

    def model(self, **more):
        """As a file would hold it, but for its structure."""
        rates = zip(self.failure.tolist(), self.repair.tolist(), strict=True)
        return {
            "kind": "availability",
            "components": {
                f"c{i}": {"failure_rate": one, "repair_rate": other} for i, (one, other) in enumerate(rates)
            },
            "groups": {
                f"g{i}": {"members": [f"c{one}" for one in members], "rate": list(rate)}
                for i, (members, rate) in enumerate(self.groups)
            },
            **({} if self.crews is None else {"crews": self.crews}),
            **more,
        }

    def analyse(self, **options):
        api = rr.availability
        rates = zip(self.failure, self.repair, strict=True)
        return api.analyse(
            rr.system.from_cut_sets([[f"c{i}" for i in cut] for cut in self.cuts]),
            [api.Component(f"c{i}", rr.Interval(*one), rr.Interval(*other)) for i, (one, other) in enumerate(rates)],
            groups=[
                api.Group(f"g{i}", [f"c{one}" for one in members], rr.Interval(*rate))
                for i, (members, rate) in enumerate(self.groups)
            ],
            crews=self.crews,
            **options,
        )


def random_system(rng, count, failure=(-1, 0.5), repair=(0, 1.5), crews=None, groups=1):
    """The rates are spread over these powers of ten."""

    def rates(powers, size):
        return 10 ** rng.uniform(*powers, (size, 1)) * np.column_stack([np.ones(size), rng.uniform(1, 3, size)])

    cuts = [part.tolist() for part in np.array_split(rng.permutation(count), max(1, count // rng.integers(2, 4)))]
    cuts += [rng.choice(count, min(count, 3), replace=False).tolist()]
    sets = [rng.choice(count, min(count, rng.integers(2, 4)), replace=False).tolist() for _ in range(groups)]
    causes = tuple(zip(sets, rates(failure, groups) / 5, strict=True))
    return System(cuts, rates(failure, count), rates(repair, count), causes, crews)


def by_linear_programs(system):
    """The bounds on unavailability, frequency and mean time to failure, over all the flows that can balance."""
    start, to, rates, _, down = system.arrays()
    falls, size = ~down[start] & down[to], down.size
    leaves, flows = np.eye(size)[start], np.eye(start.size)
    within = np.block([[rates[:, :1] * leaves, -flows], [-rates[:, 1:] * leaves, flows]])

    def extremes(to, reward):
        balance = np.hstack([np.zeros((size, size)), (np.eye(size)[to] - leaves).T])
        equal = np.vstack([balance, np.append(np.ones(size), np.zeros(start.size))]), np.eye(size + 1)[-1]
        return [sign * optimize.linprog(sign * reward, within, np.zeros(len(within)), *equal).fun for sign in (1, -1)]

    counted = np.append(np.zeros(size), falls)
    restarts = extremes(np.where(falls, 0, to), counted)
    return extremes(to, np.append(down, np.zeros(start.size))), extremes(to, counted), 1 / np.array(restarts[::-1])


def by_integration(system, times):
    """du/dt = max Q u and min Q u, as [unavailability or unreliability, lower or upper, time]."""
    start, to, rates, _, down = system.arrays()

    def curve(absorbing, pick):
        def slope(_, u):
            rises = pick(rates * (u[to] - u[start])[:, None], axis=1)
            return np.bincount(start, rises * ~(absorbing & down[start]), down.size)

        return integrate.solve_ivp(slope, (0, max(times)), 1.0 * down, "LSODA", times, rtol=1e-10, atol=1e-14).y[0]

    return np.array([[curve(absorbing, pick) for pick in (np.min, np.max)] for absorbing in (False, True)])


def in_many_digits(system, times, worst):
    """At constant rates: unavailability, frequency, mean time to failure, and the two curves."""
    start, to, rates, fails, down = system.arrays()
    rates = np.where(fails == worst, rates[:, 1], rates[:, 0])

    def generator(absorbing):
        matrix = mpmath.zeros(down.size)
        for i, j, rate in zip(start.tolist(), to.tolist(), rates.tolist(), strict=True):
            if not (absorbing and down[i]):
                matrix[i, j] += rate
                matrix[i, i] -= rate
        return matrix

    with mpmath.workdps(80):
        ups, downs, balance = np.flatnonzero(~down).tolist(), np.flatnonzero(down).tolist(), generator(False).T
        balance[0, :] = mpmath.ones(1, down.size)
        chances, free = mpmath.lu_solve(balance, mpmath.eye(down.size)[:, 0]), generator(False)
        life = mpmath.lu_solve(mpmath.matrix([[-free[i, j] for j in ups] for i in ups]), mpmath.ones(len(ups), 1))[0]
        long_run = sum(chances[j] for j in downs), sum(chances[i] * free[i, j] for i in ups for j in downs), life
        steps = [[mpmath.expm(generator(absorbing) * time) for time in times] for absorbing in (False, True)]
        return *map(float, long_run), *([float(sum(one[0, j] for j in downs)) for one in own] for own in steps)


FIGURES = "unavailability", "failure_frequency", "mean_time_to_failure", "unavailability_at", "unreliability_at"


def ends(bounds):
    return np.array([bounds.lower, bounds.upper])


def assert_encloses(found, exact, name):
    bounds, (lower, upper) = getattr(found, name), ends(getattr(exact, name))
    slack = 1e-13 * np.where(np.isinf([lower, upper]), 0, [lower, upper])
    assert np.all((bounds.lower <= lower + slack[0]) & (lower - slack[0] <= bounds.lower + bounds.lower_error))
    assert np.all((bounds.upper >= upper - slack[1]) & (upper + slack[1] >= bounds.upper - bounds.upper_error))
    assert np.all(bounds.converged)


def at_constant_rates(system, failure, repair, common=(), time=None):
    """The FIGURES on a last axis, by dense linear algebra. Each component's and each group's rate is an array."""
    rates = np.broadcast_arrays(*failure, *repair, *common)
    count = len(failure)
    numbered = np.arange(len(rates))[:, None].repeat(2, axis=1)
    groups = [(members, numbered[2 * count + i]) for i, (members, _) in enumerate(system.groups)]
    system = system._replace(failure=numbered[:count], repair=numbered[count:], groups=groups)
    start, to, places, _, down = system.arrays()
    generator = np.zeros((*rates[0].shape, down.size, down.size))
    for i, j, place in zip(start, to, places[:, 0], strict=True):
        generator[..., i, j] += rates[place]
        generator[..., i, i] -= rates[place]
    balance = generator.swapaxes(-1, -2).copy()
    balance[..., 0, :] = 1
    chances = np.linalg.inv(balance)[..., 0]
    frequency = np.einsum("...i,...ij->...", chances[..., ~down], generator[..., ~down, :][..., down])
    life = np.linalg.inv(-generator[..., ~down, :][..., ~down])[..., 0, :].sum(axis=-1)
    figures = [chances[..., down].sum(axis=-1), frequency, life]
    if time is not None:
        figures += [
            linalg.expm(time * part)[..., 0, down].sum(axis=-1) for part in (generator, generator * ~down[:, None])
        ]
    return np.stack(figures, axis=-1)


def gamma_grid(records, size):
    """Nodes that are even in the logarithm, and their weights under a grid of the priors, as [prior, node]."""
    means = np.linspace(records.prior.mean.lower, records.prior.mean.upper, 2)[:, None]
    strengths = np.linspace(records.prior.strength.lower, records.prior.strength.upper, 9)
    shapes, rates = np.broadcast_arrays(records.count + strengths * means, records.time + strengths)
    posteriors = stats.gamma(shapes.reshape(-1, 1), scale=1 / rates.reshape(-1, 1))
    nodes = np.geomspace(posteriors.ppf(1e-9).min(), posteriors.isf(1e-9).max(), size)
    weights = posteriors.pdf(nodes) * nodes
    return nodes, weights / weights.sum(axis=1, keepdims=True)


def over_posteriors(figures, grids):
    """The least and the greatest mean of each figure, over every combination of the grids' priors."""
    means = figures(*np.meshgrid(*(nodes for nodes, _ in grids), indexing="ij"))
    for axis, (_, weights) in enumerate(grids):
        means = np.moveaxis(np.tensordot(weights, means, (1, axis)), 0, axis)
    means = means.reshape(-1, means.shape[-1])
    return np.stack([means.min(axis=0), means.max(axis=0)])
