"""MCMC beside the computed bounds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from numpyro.infer import MCMC
from scipy.special import ndtri

from robrel_jax.arguments import as_scalar
from robrel_jax.arrays import Numeric
from robrel_jax.checks import DRAWS
from robrel_jax.errors import InputError, listing
from robrel_jax.mcmc import chains, estimates, fit
from robrel_jax.report.charts import Bars, Chart, Span
from robrel_jax.report.figures import number
from robrel_jax.report.findings import Findings
from robrel_jax.report.rows import row_in_words, row_name
from robrel_jax.report.view import View, view
from robrel_jax.runtime.stages import solving_model
from robrel_jax.study.comparison import compare
from robrel_jax.study.problem import Label
from robrel_jax.study.run import Study
from robrel_jax.study.trials import USUAL_DRAWS, Probe, Trial, Twin

FALSE_ALARM = 0.001  # the chance that a sound model disagrees anywhere
_MOST_PRIORS = 20
_MOST_BARS = 20


class CheckRow(NamedTuple):
    """Holds one comparison of a bound with NUTS."""

    quantity: str
    of: str | None
    at: float | str | None
    side: str
    computed: float
    mcmc: float | None
    mcse: float | None
    r_hat: float
    ess: float
    agrees: bool
    verdict: str
    divergences: int
    prior: int


def _gap(row: CheckRow, error: float) -> float:
    """Gives the difference between MCMC and the bound in standard errors, counting the computed bound's own."""
    return (row.mcmc - row.computed) / np.hypot(row.mcse, error) if row.mcse and row.mcmc is not None else np.nan


@dataclass(frozen=True, repr=False)
class Check(Findings[CheckRow]):
    """Holds each comparison of a bound with NUTS. A verdict is "agrees", "disagrees" or "inconclusive"."""

    _twin: Twin = field(compare=False)
    _priors: list[tuple[object, ...]] = field(compare=False)
    _reach: float = field(compare=False)  # the tolerance, in standard errors
    _errors: list[float] = field(compare=False)  # of each row's computed bound
    _key = "checks"
    _fields = CheckRow._fields

    @property
    def agrees(self) -> bool:
        """This says whether there were comparisons, and every one of them agreed."""
        return bool(self.rows) and all(row.agrees for row in self.rows)

    def fit(self, prior: int, **options: int) -> MCMC:
        """Gives NumPyro's MCMC object for the prior that a row names, for ArviZ.

        It takes the options of `rr.mcmc.fit`.
        """
        if not self._priors[prior]:
            raise InputError(f"The rows of prior {prior} come from a simulation, which has no MCMC fit.")
        return fit(lambda: self._twin(*self._priors[prior]), **options)

    def _view(self, whole: bool = False) -> View:
        counts = {
            verdict: sum(row.verdict == verdict for row in self.rows)
            for verdict in ("agrees", "disagrees", "inconclusive")
        }
        rows = [row for row in self.rows if whole or row.side != "inside" or not row.agrees] or self.rows
        cells = [
            [
                row_name(row),
                row.side,
                number(row.computed, 5),
                number(row.mcmc, 5),
                number(row.mcse, 2),
                f"{row.r_hat:.3f}",
                f"{row.ess:.0f}",
                str(row.divergences),
                row.verdict,
            ]
            for row in rows
        ]
        inside = sum(row.side == "inside" for row in self.rows)
        footer = (
            "{} agree, {} disagree and {} are inconclusive".format(*counts.values())
            + f"; {inside} of these are at priors inside the set."
        )
        return view(
            f"{self.title}: MCMC check",
            ["row", "side", "computed", "MCMC", "MCSE", "R-hat", "ESS", "divergences", "verdict"],
            cells,
            footer,
        )

    def _charts(self) -> list[Chart]:
        gaps = [(row, _gap(row, error)) for row, error in zip(self.rows, self._errors, strict=True)]
        # Whatever did not agree comes first, even if it has no gap to draw.
        gaps = [(row, gap) for row, gap in gaps if not row.agrees or (row.side != "inside" and np.isfinite(gap))]
        gaps = sorted(gaps, key=lambda item: (item[0].agrees, -abs(np.nan_to_num(item[1]))))
        shown = gaps[:_MOST_BARS]
        part = f": the furthest {len(shown)} of {len(gaps)}" if len(shown) < len(gaps) else ""
        return [
            Bars(
                f"MCMC minus the computed bound{part}",
                "standard errors",
                [f"{row_in_words(row)}, {row.side}" for row, _ in shown],
                [("", np.zeros(len(shown)), [gap for _, gap in shown])],
                notes=["" if row.agrees else row.verdict for row, _ in shown],
                allowed=Span("tolerance", -self._reach, self._reach),
            )
        ]


def _as_array(leaf: Numeric) -> np.ndarray:
    """Turns a plain number into a float, so that 0 and 0.5 share a compilation."""
    return np.asarray(leaf) if np.ndim(leaf) or isinstance(leaf, np.ndarray) else np.asarray(leaf, dtype=float)


def _merged(trials: Iterable[Trial]) -> list[Trial]:
    """Gives one trial for each distinct prior."""
    merged: dict[tuple[bytes, ...], Trial] = {}
    for trial in trials:
        arguments = jax.tree.map(_as_array, trial.arguments)
        key = tuple(leaf.tobytes() for leaf in jax.tree.leaves(arguments))
        merged.setdefault(key, Trial(arguments, [])).probes.extend(trial.probes)
    return list(merged.values())


def _emphasis(probes: list[Probe], table: np.ndarray, shapes: dict[str, jax.Array]) -> dict[str, np.ndarray]:
    factors = {name: np.zeros(shape.shape) for name, shape in shapes.items()}
    means = [probe for probe in probes if probe.p is None and probe.transform is None and probe.site in factors]
    for probe in means:
        size = np.abs(table[:2, probe.row])
        # A difference of rates can have a mean near 0, which says nothing of its spread.
        size = size.max() if probe.side == "inside" or table[0, probe.row] < 0 else size[int(probe.side == "upper")]
        factors[probe.site][probe.entry] += 1 / (size * len(means)) if size > 1e-290 else 0.0
    return factors


def _coverage(labels: list[Label], run: list[Trial], dropped: list[Trial]) -> list[str]:
    """Gives a warning of the rows that have no comparison, or that lost a prior which attains one of their bounds."""
    checked = {probe.row for trial in run for probe in trial.probes}
    checked -= {probe.row for trial in dropped for probe in trial.probes if probe.side != "inside"}
    if left := [label.quantity for row, label in enumerate(labels) if row not in checked]:
        return [
            f"The check covers {len(checked):,} of {len(labels):,} rows. "
            f"It leaves out some or all of {listing(dict.fromkeys(left))}."
        ]
    return []


def _sampled(
    twin: Twin, trials: list[Trial], table: np.ndarray, draws: int, seed: int
) -> Callable[[int], chains.Chains]:
    """Gives a function that gives the chains of the trial with an index. All of them share one compilation."""
    latent, recorded = chains.site_shapes(twin, trials[0].arguments)
    size = sum(shape.size for shape in latent.values())
    kept = tuple(sorted({probe.site for trial in trials for probe in trial.probes}))
    count = 4 if size > 40 or twin.costly else 8 if size > 8 else 16

    def sample(index: int) -> chains.Chains:
        arguments, probes, _ = trials[index]
        if not size:
            with solving_model():
                return chains.evaluate_once(twin, arguments, kept)
        emphasis = _emphasis(probes, table, {name: recorded[name] for name in kept if twin.emphasise})
        with solving_model():
            return chains.run_chains(twin, arguments, emphasis, seed, index, kept, count, min(400, draws), draws)

    return sample


def _simulated(sites: dict[str, np.ndarray]) -> chains.Chains:
    shape = next(iter(sites.values())).shape
    return chains.Chains(sites, np.ones(shape), np.zeros((*shape, 0)), np.asarray(0))


def check_study(study: Study, draws: int | None, track: Callable[[list[Trial]], Iterable[Trial]]) -> Check:
    """Runs NUTS at each prior that the kind plans, and compares it with the bounds."""
    problem = study.problem
    warnings = study.warnings
    table = np.array(study.solved.outcome.table)
    # The error of an outer bound says how wide it may be, and excuses nothing outside it.
    table[2:, np.equal(study.solved.methods, "outer")] = 0.0
    draws = USUAL_DRAWS if draws is None else int(as_scalar("draws", draws, DRAWS))
    twin, planned = study.kind.trials(study.solved, np.random.default_rng(problem.spec.seed))
    simulated = [trial for trial in planned if trial.simulate]
    planned = _merged(trial for trial in planned if not trial.simulate)
    sample = cache(partial(_sampled, twin, planned[:_MOST_PRIORS], table, draws, problem.spec.seed))
    trials = planned[:_MOST_PRIORS] + simulated
    seeds = np.random.default_rng([problem.spec.seed, 1])
    reach = float(-ndtri(FALSE_ALARM / (2 * max(1, sum(len(trial.probes) for trial in trials)))))
    placed_rows = []
    for index, trial in enumerate(track(trials)):
        drawn = _simulated(trial.simulate(draws, int(seeds.integers(2**63)))) if trial.simulate else sample()(index)
        mixing = estimates.worst_r_hat(drawn.free)
        diverged = int(drawn.divergences)
        for probe in trial.probes:
            label = problem.labels[probe.row]
            compared = compare(probe, drawn, mixing, table, reach)
            *figures, verdict = compared
            row = CheckRow._make((*label[:3], probe.side, *figures, verdict == "agrees", verdict, diverged, index))
            placed_rows.append((probe.row, row))
    placed_rows.sort(key=lambda item: (item[0], item[1].side == "inside", item[1].side))
    return Check(
        problem.spec.kind,
        problem.title,
        [row for _, row in placed_rows],
        warnings + _coverage(problem.labels, trials, planned[_MOST_PRIORS:]),
        study.provenance,
        twin,
        [trial.arguments for trial in trials],
        reach,
        [float(table[2 + (row.side == "upper"), place]) for place, row in placed_rows],
    )
