"""What MCMC compares for a fault-tree model."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from robrel_jax.fault_tree.cycle import without_padding
from robrel_jax.fault_tree.model import Prepared
from robrel_jax.kinds.fault_tree.problem import SolvedTree
from robrel_jax.plant.means import Attained, Means
from robrel_jax.plant.priors import rows_of
from robrel_jax.plant.targets import Planned
from robrel_jax.study import SIDES, Probe, Trial, Trials, Twin

_MOST_EVENTS = 100


def _at_most(limit: float, draws: np.ndarray) -> np.ndarray:
    return 1.0 * (draws <= limit)


def _of_the_spread(solved: SolvedTree, prefix: str, side: str, site: str) -> list[Probe]:
    problem = solved.problem
    other = {"lower": "upper", "upper": "lower"}.get(side, side)
    quantiles = zip(problem.places(f"{prefix}top_quantile"), problem.spec.quantiles, strict=True)
    cdf = zip(problem.places(f"{prefix}top_cdf"), problem.spec.cdf_at, strict=True)
    probes = [Probe(row, side, site, p=p) for row, p in quantiles]
    return probes + [Probe(row, other, site, transform=partial(_at_most, x)) for row, x in cdf]


def _of_a_plant(solved: SolvedTree, planned: Planned, means: Means, rng: np.random.Generator) -> Trials:
    from robrel_jax.mcmc.plant import Groups, plant_model

    problem, targets, program = solved.problem, planned.targets, planned.compiled.program
    form = problem.fixed.form
    places = np.array(list(planned.places.values()), dtype=int)
    alphas = np.arange(np.count_nonzero(rows_of(program, "alpha-set")))
    groups = Groups(*np.unique(targets.leaders[alphas], return_inverse=True))
    numbers = problem.numbers.values[form.top.numbers if form.top else 0 :]
    top_data = problem.numbers.top_data if problem.spec.top_data else None
    last = len(targets.methods) - 1
    cycle = means.cycle and without_padding(means.cycle)

    def trial(row: int, place: float, probes: list[Probe], initiator: int = 0) -> Trial:
        """Plans a trial at this place between the priors of a row's two bounds. The set is convex."""
        between = Attained(*((1 - place) * part[row, 0] + place * part[row, 1] for part in means.priors))
        prior = Attained(between.edges[places], between.strengths[places], between.alphas[alphas])
        target = jax.tree.map(lambda leaf: np.asarray(leaf[min(row, last)]), targets.each)
        seen = top_data
        seen = None if seen is None else seen * (row == last)
        arguments = program, numbers, groups, target, np.asarray(initiator), prior, seen, float(row <= last), cycle
        return Trial(arguments, probes)

    def of_a_row(row: int, probes: Callable[[str], list[Probe]], initiator: int = 0) -> list[Trial]:
        return [trial(row, 1.0 * i, probes(side), initiator) for i, (side, _) in enumerate(SIDES)]

    def of_the_top(prefix: str, side: str) -> list[Probe]:
        assert form.top is not None
        plain = form.top.program.independent and form.top.plan.coherent and form.top.program.rigorous
        attained = form.searches_top or (plain and top_data is None)
        mean = Probe(problem.place(f"{prefix}top_probability"), side if attained else "inside", "target")
        return [mean, *_of_the_spread(solved, prefix, "inside", "target")]

    def of_one(place: int, frequency: int | None, side: str) -> list[Probe]:
        return [Probe(place, side, "target"), *([] if frequency is None else [Probe(frequency, side, "frequency")])]

    sequences = problem.places(*problem.named("sequence_probability"))
    planned_trials = list[Trial]()
    chief = [partial(of_one, place, None) for place in problem.places("end_state_frequency")]
    chief += [partial(of_the_top, prefix) for prefix in ("", "prior_")[: bool(form.top) + problem.fixed.updates]]
    for row, probes in enumerate(chief, len(sequences)):
        planned_trials += of_a_row(row, probes)
    planned_trials += [trial(len(sequences), rng.uniform(), probes("inside")) for probes in chief[:1]]
    frequencies = {problem.labels[place][1:3]: place for place in problem.places(*problem.named("sequence_frequency"))}
    for row in np.argsort(-means.values[: len(sequences), 1]).tolist():
        probes = partial(of_one, sequences[row], frequencies.get(problem.labels[sequences[row]][1:3]))
        planned_trials += of_a_row(row, probes, int(np.asarray(form.starts)[row]))
    small = targets.each.schedule.blocks[0].size < 2000
    twin = Twin(plant_model, (("capacity", targets.apart.size),), emphasise=small, costly=places.size > 4)
    return Trials(twin, planned_trials)


def _of_a_tree(solved: SolvedTree, top: Prepared, rng: np.random.Generator) -> Trials:
    from robrel_jax.mcmc.tree import tree_model

    problem, places = solved.problem, solved.problem.places
    _, schedule, compiled, plan, search = top
    program = compiled.program
    top_data = problem.numbers.top_data if plan.top_data else None
    # With data on the top event, a bound may come from a mixture of edges, or from the envelope of a prior set.
    mixed = plan.top_data and (len(search.sources) > 1 or not plan.attained)
    attained = program.sides == 1 or (plan.coherent and program.rising and not mixed)

    def trial(edge: float, side: str, prefix: str = "") -> Trial:
        side = side if attained and (program.independent or plan.attained) else "inside"
        probes = [Probe(problem.place(f"{prefix}top_probability"), side, "top_probability")]
        probes += _of_the_spread(solved, prefix, side if plan.attained else "inside", "top_probability")
        if program.independent and not plan.top_data and not prefix:
            rows = places("event_probability")[:_MOST_EVENTS]
            probes += [Probe(row, side, "event_probability", (i,)) for i, row in enumerate(rows)]
        return Trial((schedule, program, problem.numbers.values, top_data, edge, float(not prefix)), probes)

    edges = (-1.0, "lower"), (1.0, "upper")
    planned = [trial(*edge, prefix) for prefix in ("", "prior_")[: 1 + problem.fixed.updates] for edge in edges]
    if program.sides == 1:
        planned = [of_edge._replace(arguments=planned[i - i % 2].arguments) for i, of_edge in enumerate(planned)]
    elif not plan.top_data:
        planned.append(trial(rng.uniform(-1, 1), "inside"))
    return Trials(Twin(tree_model, emphasise=schedule.blocks.size < 600, costly=len(compiled.sources) > 4), planned)


def trials(solved: SolvedTree, rng: np.random.Generator) -> Trials:
    """Plans NUTS at the priors that a plant's search found, or at the edges of a tree's bands."""
    prepared, means = solved.problem.prepared, solved.details.means
    if prepared.planned and means:
        return _of_a_plant(solved, prepared.planned, means, rng)
    assert prepared.top is not None
    return _of_a_tree(solved, prepared.top, rng)
