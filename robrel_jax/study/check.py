"""MCMC beside the computed bounds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import ndtri

from robrel_jax._checks import DRAWS
from robrel_jax.errors import listing
from robrel_jax.mcmc import _chains, _estimates, fit
from robrel_jax.numerics.arrays import as_scalar
from robrel_jax.report.charts import Bars, Chart
from robrel_jax.report.result import Findings, row_name
from robrel_jax.report.text import brief
from robrel_jax.report.view import View, view
from robrel_jax.study.base import Study
from robrel_jax.study.comparison import compare
from robrel_jax.study.job import Outcome
from robrel_jax.study.run import load, provenance, reviewed
from robrel_jax.study.source import Model
from robrel_jax.study.trials import Probe, Trial, Twin

FALSE_ALARM = 0.001  # the chance that a sound model disagrees anywhere
_MOST_PRIORS = 20


class CheckRow(NamedTuple):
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


@dataclass(frozen=True, repr=False)
class Check(Findings[CheckRow]):
    """Each comparison of a bound with NUTS. A verdict is "agrees", "disagrees" or "inconclusive"."""

    _twin: Twin = field(compare=False)
    _priors: list[tuple[Any, ...]] = field(compare=False)
    _key = "checks"
    _fields = CheckRow._fields

    @property
    def agrees(self) -> bool:
        """Whether there were comparisons, and every one of them agreed."""
        return bool(self.rows) and all(row.agrees for row in self.rows)

    def fit(self, prior: int, **options: Any) -> Any:
        """NumPyro's MCMC object for the prior that a row names, for ArviZ. It takes the options of `rr.mcmc.fit`."""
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
                brief(row.computed, 5),
                brief(row.mcmc, 5),
                brief(row.mcse, 2),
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
        rows = [row for row in self.rows if row.side != "inside" and row.mcse and row.mcmc is not None][:30]
        gaps = [((row.mcmc or 0) - row.computed) / (row.mcse or 1) for row in rows]
        return [
            Bars(
                "MCMC minus the computed bound",
                "standard errors",
                [f"{row_name(row)}, {row.side}" for row in rows],
                [("", np.zeros(len(rows)), gaps)],
            )
        ]


def _as_array(leaf: Any) -> np.ndarray:
    """A plain number becomes a float, so that 0 and 0.5 share a compilation."""
    return np.asarray(leaf) if np.ndim(leaf) or isinstance(leaf, np.ndarray) else np.asarray(leaf, dtype=float)


def _merged(trials: Iterable[Trial]) -> list[Trial]:
    """One trial for each distinct prior."""
    merged: dict[tuple[bytes, ...], Trial] = {}
    for trial in trials:
        arguments = jax.tree.map(_as_array, trial.arguments)
        key = tuple(leaf.tobytes() for leaf in jax.tree.leaves(arguments))
        merged.setdefault(key, Trial(arguments, [])).probes.extend(trial.probes)
    return list(merged.values())


def _emphasis(probes: list[Probe], table: np.ndarray, shapes: dict[str, Any]) -> dict[str, np.ndarray]:
    factors = {name: np.zeros(shape.shape) for name, shape in shapes.items()}
    means = [probe for probe in probes if probe.p is None and probe.transform is None and probe.site in factors]
    for probe in means:
        size = np.abs(table[:2, probe.row])
        # A difference of rates can have a mean near 0, which says nothing of its spread.
        size = size.max() if probe.side == "inside" or table[0, probe.row] < 0 else size[int(probe.side == "upper")]
        factors[probe.site][probe.entry] += 1 / (size * len(means)) if size > 1e-290 else 0.0
    return factors


def check_study(
    study: Study, outcome: Outcome, warnings: list[str], draws: int | None, track: Callable[[list[Any]], Iterable[Any]]
) -> Check:
    twin, trials = study.trials(outcome, np.random.default_rng(study.spec.seed))
    trials = _merged(trials)[:_MOST_PRIORS]
    latent, recorded = _chains.site_shapes(twin, trials[0].arguments)
    size = sum(shape.size for shape in latent.values())
    kept = tuple(sorted({probe.site for trial in trials for probe in trial.probes}))
    chains = 4 if size > 40 or twin.costly else 8 if size > 8 else 16
    length = 1500 if draws is None else int(as_scalar("draws", draws, DRAWS))
    reach, rows = -ndtri(FALSE_ALARM / (2 * sum(len(trial.probes) for trial in trials))), []
    for index, trial in enumerate(track(trials)):
        if size:
            emphasis = _emphasis(trial.probes, outcome.table, {name: recorded[name] for name in kept if twin.emphasise})
            key = jax.random.fold_in(jax.random.key(study.spec.seed), index)
            found = jax.device_get(
                _chains.run_chains(twin, trial.arguments, emphasis, key, kept, chains, min(400, length), length)
            )
        else:
            found = _chains.evaluate_once(twin, trial.arguments, kept)
        mixing = _estimates.worst_r_hat(found.free)
        for probe in trial.probes:
            compared = compare(probe, found, mixing, outcome.table, reach)
            label = study.labels[probe.row]
            row = CheckRow(label.quantity, label.of, label.at, probe.side, *compared, int(found.divergences), index)
            rows.append((probe.row, row))
    checked = {row for row, _ in rows}
    if left := [label.quantity for row, label in enumerate(study.labels) if row not in checked]:
        warnings = [
            *warnings,
            f"The check covers {len(checked):,} of {len(study.labels):,} rows. "
            f"It leaves out some or all of {listing(dict.fromkeys(left))}.",
        ]
    ordered = [row for _, row in sorted(rows, key=lambda item: (item[0], item[1].side == "inside", item[1].side))]
    return Check(
        study.spec.kind, study.title, ordered, warnings, provenance(study), twin, [trial.arguments for trial in trials]
    )


def check(model: Model, *, seed: int | None = None, draws: int | None = None) -> Check:
    """Run NUTS at the priors that attain the bounds, and at some inside the set. `draws` are for each chain."""
    study = load(model, seed=seed)
    return check_study(study, *reviewed(study), draws, iter)
