"""What MCMC compares for a fault-tree model."""

from functools import partial

import numpy as np

from robrel_jax.kinds.fault_tree.problem import SolvedTree
from robrel_jax.study import Probe, Trial, Trials, Twin

_MOST_EVENTS = 100


def _at_most(limit: float, draws: np.ndarray) -> np.ndarray:
    return 1.0 * (draws <= limit)


def trials(solved: SolvedTree, rng: np.random.Generator) -> Trials:
    from robrel_jax.mcmc.tree import tree_model

    problem, places = solved.problem, solved.problem.places
    _, schedule, compiled, plan, search = problem.prepared
    program, top_data = compiled.program, problem.numbers.top_data if plan.top_data else None
    # With data on the top event, a bound may come from a mixture of edges, or from the envelope of a prior set.
    mixed = plan.top_data and (len(search.sources) > 1 or not plan.attained)
    attained = program.sides == 1 or (plan.coherent and program.rising and not mixed)

    def trial(edge: float, side: str, prefix: str = "") -> Trial:
        side = side if attained and (program.independent or plan.attained) else "inside"
        spread, other = side if plan.attained else "inside", {"lower": "upper", "upper": "lower"}
        probes = [Probe(problem.place(f"{prefix}top_probability"), side, "top_probability")]
        for row, p in zip(places(f"{prefix}top_quantile"), problem.spec.quantiles, strict=True):
            probes.append(Probe(row, spread, "top_probability", p=p))
        for row, x in zip(places(f"{prefix}top_cdf"), problem.spec.cdf_at, strict=True):
            probes.append(Probe(row, other.get(spread, spread), "top_probability", transform=partial(_at_most, x)))
        if program.independent and not plan.top_data and not prefix:
            rows = places("event_probability")[:_MOST_EVENTS]
            probes += [Probe(row, side, "event_probability", (i,)) for i, row in enumerate(rows)]
        return Trial((schedule, program, problem.numbers.values, top_data, edge, float(not prefix)), probes)

    edges = (-1.0, "lower"), (1.0, "upper")
    planned = [trial(*edge, prefix) for prefix in ("", "prior_")[: 1 + problem.fixed.updates] for edge in edges]
    if program.sides == 1:
        planned = [one._replace(arguments=planned[i - i % 2].arguments) for i, one in enumerate(planned)]
    elif not plan.top_data:
        planned.append(trial(rng.uniform(-1, 1), "inside"))
    return Trials(Twin(tree_model, emphasise=schedule.blocks.size < 600, costly=len(compiled.sources) > 4), planned)
