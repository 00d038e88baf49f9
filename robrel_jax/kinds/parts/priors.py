"""A set of conjugate priors."""

import jax
import numpy as np

from robrel_jax.checks import NON_NEGATIVE, Domain
from robrel_jax.conjugate.kernels import in_conflict
from robrel_jax.errors import warn
from robrel_jax.numerics.arrays import Numeric, T
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.report.charts import Band, Chart, Curves
from robrel_jax.report.findings import row_name
from robrel_jax.study import Ledger
from robrel_jax.study.kind import AnySolved
from robrel_jax.study.schema import Section, Span

CONFLICT = "The data conflict with the prior."
INSIDE_TRIALS = 2


class PriorSpec(Section):
    mean: Span
    strength: Span


def read_prior(ledger: Ledger, path: str, spec: PriorSpec, domain: Domain) -> PriorSet:
    mean = ledger.span(f"{path}.mean", spec.mean, domain)
    return PriorSet(mean, ledger.span(f"{path}.strength", spec.strength, NON_NEGATIVE))


def require_information(ledger: Ledger, data: str, size: Numeric, path: str, strength: Interval) -> None:
    ledger.rule(
        lambda x: x[np.ravel(size)].sum(axis=0) + x[strength.lower] > 0,
        f"{data} is 0 and {path} can be 0 too, so nothing is known. Give data, or a strength above 0.",
    )


def stacked(items: list[T]) -> T:
    whole: T = jax.tree.map(lambda *leaves: np.array(leaves), *items)
    return whole


def warn_of_conflict(what: str, count: Numeric, size: Numeric, prior: PriorSet) -> None:
    if in_conflict(count, size, prior):
        low, high = size * prior.mean.lower, size * prior.mean.upper
        expected = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        warn(f"Prior-data conflict in {what}: {count:g} seen, where the prior expects {expected}.")


def random_prior(prior: PriorSet, rng: np.random.Generator, *, simplex: bool = False, shared: bool = False) -> PriorSet:
    """One prior from inside a set."""
    low, high = prior.mean.lower, prior.mean.upper
    mean = rng.uniform(low, high)
    if simplex:
        room = high - mean if mean.sum() < 1 else mean - low
        mean = mean + (1 - mean.sum()) * room / room.sum() if room.sum() > 0 else mean / mean.sum()
    share = rng.uniform(size=() if shared else np.shape(prior.strength.lower)) ** 2
    return PriorSet(np.asarray(mean), prior.strength.lower + share * (prior.strength.upper - prior.strength.lower))


def strength_chart(solved: AnySolved, path: str, rows: list[int]) -> Chart:
    """The bounds if the strength at this path were known, over its range."""
    inputs, labels = solved.problem.inputs, solved.problem.labels
    slots = inputs.slots(path)
    low, high = inputs.vector[[slots[0], slots[-1]]]
    values = np.linspace(low, high, 41) if low < high else np.linspace(0.1 * (low or 1), 3 * (low or 1), 41)
    table = np.stack([solved.solve(vector).table for vector in inputs.varied(slots, values)])
    parts = [Band(row_name(labels[row]), values, table[:, 0, row], table[:, 1, row]) for row in rows]
    return Curves(f"Bounds against {path}", path, labels[rows[0]].unit or "bounds", parts)
