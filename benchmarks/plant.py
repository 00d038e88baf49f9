"""A plant of 300 events, 40 parameters, 10 groups and 20 sequences, and how its time grows with its diagrams."""

import itertools
import json
import math
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import robrel_jax as rr
from benchmarks.random_plants import plant
from benchmarks.timing import compare, in_turn, process, show
from robrel_jax.kinds import load

_RUN = "import json, sys, robrel_jax as rr; rr.run(json.load(open(sys.argv[1])))"
DRAWS = 200_000


def nodes(model):
    schedules = load(model).problem.prepared.planned.targets.each.schedule
    return int(np.count_nonzero(schedules.blocks[:, :, 0]))


def plain_mean(model, sequence, end, random):
    """Of one sequence at one end of every interval, and its standard error: events drawn with NumPy, and no diagram."""

    def draws(own):
        mean, strength = (own["prior"][key][end] for key in ("mean", "strength"))
        a = own["failures"] + strength * mean
        if "demands" in own:
            return random.beta(a, own["demands"] + strength - a, DRAWS)
        return -np.expm1(-model["mission_time"] * random.gamma(a, 1 / (own["exposure"] + strength), DRAWS))

    p = {name: draws(own) for name, own in model["parameters"].items()}
    failed = {name: random.random(DRAWS) < p[own["parameter"]] for name, own in model["events"].items()}
    for group in model["groups"].values():
        size, alpha = len(group["members"]), group["alpha"]
        means = np.array([0, *(own[end] for own in alpha["prior"]["mean"][1:])])
        means[0] = 1 - means.sum()
        shares = np.arange(1, size + 1) * random.dirichlet(
            alpha["counts"] + alpha["prior"]["strength"][end] * means, DRAWS
        )
        shares /= shares.sum(axis=1, keepdims=True) * [math.comb(size - 1, j) for j in range(size)]
        for cause in range(1, 2**size):
            struck = random.random(DRAWS) < p[group["parameter"]] * shares[:, cause.bit_count() - 1]
            failed |= {one: failed.get(one, False) | struck for i, one in enumerate(group["members"]) if cause >> i & 1}

    def holds(gate):
        if isinstance(gate, str):
            return failed[gate] if gate in failed else holds(model["gates"][gate])
        ((kind, inputs),) = gate.items()
        return (np.all if kind == "and" else np.any)([*map(holds, inputs)], axis=0)

    share = np.mean(np.all([*map(holds, sequence["failed"]), *(~holds(one) for one in sequence["worked"])], axis=0))
    return share, np.sqrt(max(share, 1 / DRAWS) / DRAWS)


def run():
    models = [plant(), plant(events=1200) | {"draws": 8192}]  # as many as the first has by default
    small, large = in_turn([partial(rr.run, model) for model in models], repeats=3)
    random = np.random.default_rng(0)
    for name, end in itertools.product(list(models[0]["sequences"])[:5], (0, 1)):
        row, (mean, error) = (
            small.value.row("sequence_probability", name),
            plain_mean(models[0], models[0]["sequences"][name], end, random),
        )
        assert row.lower - 4 * error < mean < row.upper + 4 * error
    worst = max(row.error / row.upper for row in small.value if row.quantity == "sequence_probability")
    detail = f"errors up to {worst:.1%} of the upper bound; compiling {small.compiling:.1f} s"
    show("300 events, 40 parameters, 10 groups, 20 sequences", small.seconds, " s", at_most=10, detail=detail)
    growth = nodes(models[1]) / nodes(models[0])
    compare(f"1,200 events, with {growth:.1f} times the nodes", large, small, at_most=round(growth, 1))
    with_top = in_turn([partial(rr.run, models[0] | {"top": "s3"})], repeats=3)[0]
    show("the first, with quantiles and importance of a top event", with_top.seconds, " s", at_most=10)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "plant.json").write_text(json.dumps(models[0]))
        show("its peak memory", process([sys.executable, "-c", _RUN, path], repeats=0).gigabytes, " GB", at_most=2)
