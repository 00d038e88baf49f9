"""A set of conjugate priors."""

import jax
import numpy as np

from robrel_jax import rules
from robrel_jax.arrays import Numeric, T
from robrel_jax.checks import NON_NEGATIVE, Domain
from robrel_jax.conjugate import matching
from robrel_jax.conjugate.conflicts import in_conflict
from robrel_jax.errors import InputError, warn
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.report.charts import Band, Chart, Curves, spans_decades
from robrel_jax.report.rows import row_in_words
from robrel_jax.study import Ledger
from robrel_jax.study.inputs import total_of
from robrel_jax.study.kind import AnySolved
from robrel_jax.study.schema import Name, Number, Section, Span

CONFLICT = "The data conflict with the prior."
INSIDE_TRIALS = 2


class PriorSpec(Section):
    """Holds a set of conjugate priors, by its mean and its strength."""

    mean: Span
    strength: Span


class SourceSpec(Section):
    """Holds what one handbook says."""

    name: Name | None = None
    mean: Number | None = None
    error_factor: Number | None = None
    p05: Number | None = None
    p95: Number | None = None


ConjugatePrior = PriorSpec | list[SourceSpec]


def _read_source(ledger: Ledger, path: str, spec: SourceSpec, beta: bool) -> list[int]:
    keys = matching.keys_of(path, [key for key, value in spec if value is not None])
    both = zip(keys, matching.domains(keys == matching.BY_FACTOR, beta), strict=True)
    first, second = (ledger.add(f"{path}.{key}", getattr(spec, key), domain) for key, domain in both)
    if keys == matching.BY_PERCENTILES:
        ledger.keep(matching.PERCENTILES_APART, (f"{path}.p05", first), (f"{path}.p95", second))
    return [first, second]


def read_sources(ledger: Ledger, path: str, sources: list[SourceSpec], beta: bool) -> PriorSet:
    """Enters a prior's sources, and gives the slots of the set that holds them."""
    if not sources:
        raise InputError(f"{path} lists no source. Give one with {matching.FORMS}.")
    figures = [_read_source(ledger, f"{path}.{i}", source, beta) for i, source in enumerate(sources)]
    names = [source.name or f"source {i}" for i, source in enumerate(sources, 1)]
    return ledger.cited(path, beta, names, [source.mean is not None for source in sources], figures)


def read_prior(ledger: Ledger, path: str, spec: PriorSpec, domain: Domain) -> PriorSet:
    """Enters a set of priors, and gives its slots."""
    mean = ledger.span(f"{path}.mean", spec.mean, domain)
    return PriorSet(mean, ledger.span(f"{path}.strength", spec.strength, NON_NEGATIVE))


def require_information(ledger: Ledger, data: str, size: Numeric, path: str, strength: Interval) -> None:
    """Enters the rule that data or the prior must have some weight. `size` are the slots of the data's."""
    ledger.keep(rules.SOMETHING_IS_KNOWN, (data, total_of(size)), (path, strength.lower))


def stacked(items: list[T]) -> T:
    """Stacks like trees of slots into one tree of arrays."""
    whole: T = jax.tree.map(lambda *leaves: np.array(leaves), *items)
    return whole


def warn_of_conflict(what: str, count: Numeric, size: Numeric, prior: PriorSet, binomial: bool = False) -> None:
    """Warns if a count is improbable under every prior, and says what the priors expect."""
    if in_conflict(count, size, prior, binomial):
        low = size * prior.mean.lower
        high = size * prior.mean.upper
        expected = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        warn(f"Prior-data conflict in {what}: {count:g} seen, where the prior expects {expected}.")


def random_prior(prior: PriorSet, rng: np.random.Generator, *, simplex: bool = False, shared: bool = False) -> PriorSet:
    """Gives one prior from inside a set."""
    low, high = prior.mean.lower, prior.mean.upper
    mean = rng.uniform(low, high)
    if simplex:
        slack = high - mean if mean.sum() < 1 else mean - low
        mean = mean + (1 - mean.sum()) * slack / slack.sum() if slack.sum() > 0 else mean / mean.sum()
    share = rng.uniform(size=() if shared else np.shape(prior.strength.lower)) ** 2
    return PriorSet(np.asarray(mean), prior.strength.lower + share * (prior.strength.upper - prior.strength.lower))


def strength_chart(solved: AnySolved, strength: Interval, whose: str, axis: str, rows: list[int]) -> Chart:
    """Plots the bounds as they would be if the strength in these slots were known, over its range."""
    inputs = solved.problem.inputs
    labels = solved.problem.labels
    slots = [int(strength.lower), int(strength.upper)]
    low, high = inputs.vector[slots]
    low, high = (low, high) if low < high else (0.1 * (low or 1), 3 * (low or 1))
    wide = spans_decades([low, high])
    values = (np.geomspace if wide else np.linspace)(low, high, 41)
    table = np.stack([solved.solve(vector).table for vector in inputs.varied(slots, values)])
    parts = [Band(row_in_words(labels[row]), values, table[:, 0, row], table[:, 1, row]) for row in rows]
    across = f"strength of {whose}"
    up = f"{axis} {labels[rows[0]].unit or ''}".strip()
    return Curves(f"How the bounds depend on {whose}", across, up, parts, wide, spans_decades(table[:, :2, rows]))
