"""What a check compares where an availability model's figures are posterior means: means of independent draws."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

from robrel_jax.arrays import entry
from robrel_jax.availability.posterior import LIFE, MOST_IN_A_CHUNK, UNAVAILABILITY, draw_plan, figures_of_draws
from robrel_jax.availability.rates import Alphas, Counted
from robrel_jax.kinds.availability.problem import HOURS_A_YEAR, SolvedAvailability
from robrel_jax.kinds.parts.priors import random_prior, stacked
from robrel_jax.study import SIDES, Probe, Trial
from robrel_jax.study.trials import USUAL_DRAWS

_TIMES = 3
_RUNS = 4
_LONG_RUN = ("unavailability", "failure_frequency", "mean_time_to_failure")


def random_alphas(solved: SolvedAvailability, rng: np.random.Generator) -> list[Alphas]:
    """Gives every group one prior from inside its set."""
    return [
        Alphas(counts, stacked([random_prior(entry(priors, group), rng, simplex=True) for group in range(len(counts))]))
        for counts, priors in solved.problem.numbers.rates.alphas
    ]


def _sampled(
    solved: SolvedAvailability,
    priors: tuple[np.ndarray, Counted, list[Alphas]],
    times: np.ndarray,
    draws: int,
    seed: int,
) -> dict[str, np.ndarray]:
    from robrel_jax.mcmc.availability import weighted_rates

    form, numbers = solved.problem.model.form, solved.problem.numbers.rates
    plan = draw_plan(form.layout, numbers, times.size > 0)
    wanted = plan.draws * (8 if plan.surveys else 1) * draws / USUAL_DRAWS
    count = MOST_IN_A_CHUNK * max(1, round(wanted / MOST_IN_A_CHUNK))
    rates, weights = weighted_rates(form.sources, *priors, count, np.random.default_rng(seed))
    figures, _ = figures_of_draws(form.layout, times, np.stack([rates, rates], axis=1), plan)
    # In a large model the two sides differ even at known rates, so their middle stands for the figure.
    terms = (np.asarray(figures).mean(axis=1) * weights[:, None]).reshape(_RUNS, count // _RUNS, -1)
    return {"hours": HOURS_A_YEAR * terms[..., UNAVAILABILITY], "figures": terms}


def _at_a_corner(
    solved: SolvedAvailability, is_upper: bool, rng: np.random.Generator
) -> tuple[np.ndarray, Counted, list[Alphas]]:
    """Gives the rates and the priors under which the system is down the least, or the most."""
    model = solved.problem.model
    given, counted, *_ = solved.problem.numbers.rates
    details = solved.details
    first = given.lower.size
    is_repair = [name.quantity == "repair_rate" for name in model.names]
    is_high = np.isin(np.arange(first + counted.counts.size), model.form.sources.order[is_repair]) != is_upper
    prior = random_prior(counted.prior, rng)
    means = details.rates.counted
    if counted.counts.size:
        prior = jax.tree.map(partial(np.where, is_high[first:]), means.argmax, means.argmin)
    if details.strengths is not None:
        prior.strength[:] = details.strengths[int(is_upper), UNAVAILABILITY, : counted.counts.size]
    ends = np.where(is_high[:first], given.upper, given.lower)
    return ends, counted._replace(prior=prior), random_alphas(solved, rng)


def posterior_trials(solved: SolvedAvailability, rng: np.random.Generator) -> Iterator[Trial]:
    """Plans a simulation at the rates and priors of each bound on the unavailability."""
    problem = solved.problem
    times = np.asarray(solved.problem.numbers.times)
    chosen = np.argsort(times)[np.unique(np.linspace(0, times.size - 1, min(_TIMES, times.size)).round().astype(int))]
    rows = [problem.place(name) for name in _LONG_RUN]
    rows += [problem.place(name, at) for name in ("unavailability_at", "unreliability_at") for at in chosen.tolist()]
    is_attained = solved.details.strengths is not None and not problem.model.split
    for is_upper, (side, _) in enumerate(SIDES):
        sides = [side if is_attained else "inside"] + ["inside"] * (len(rows) - 1)
        probes = [Probe(row, sides[figure], "figures", (figure,)) for figure, row in enumerate(rows)]
        # No sample could tell a mean that is infinite from one that is large.
        if solved.row("mean_time_to_failure").upper == np.inf:
            del probes[LIFE]
        probes.append(Probe(problem.place("outage_hours"), sides[UNAVAILABILITY], "hours"))
        yield Trial((), probes, partial(_sampled, solved, _at_a_corner(solved, bool(is_upper), rng), times[chosen]))
