"""Repaired systems: many independent components, a few that share a crew, and a fleet of double circuits."""

import itertools
import json
import runpy
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
from scipy import linalg, sparse, special
from scipy.sparse.linalg import bicgstab, spsolve

import robrel_jax as rr
from benchmarks.batch import extreme
from benchmarks.timing import MODELS, ROBREL, Timing, compare, in_turn, process, show, warm

LONG_RUN = "unavailability", "failure_frequency", "mean_time_to_failure"
SAMPLE = 200


def pairs_in_series(count, random, **more):
    """Each rate's interval spans a factor of 2, and repair is about a thousand times faster than failure."""
    stages = [["s"], *([f"c{i}", f"c{i + 1}"] for i in range(0, count, 2)), ["t"]]
    edges = [[a, b] for before, after in itertools.pairwise(stages) for a in before for b in after]
    failure, repair = (np.outer(10 ** random.uniform(*powers, count), [1, 2]) for powers in ((-1, 0), (2, 3)))
    rates = zip(failure.tolist(), repair.tolist(), strict=True)
    components = {f"c{i}": {"failure_rate": one, "repair_rate": other} for i, (one, other) in enumerate(rates)}
    return {"kind": "availability", "structure": {"edges": edges}, "components": components, **more}, failure, repair


def figures(result, names=LONG_RUN):
    return [result.row(name)[3:5] for name in names]


def independent(random):
    model, failure, repair = pairs_in_series(1000, random)
    ours, down = warm(lambda: rr.run(model)), failure / (failure + repair[:, ::-1])
    expected = -np.expm1(np.log1p(-down[::2] * down[1::2]).sum(axis=0))
    np.testing.assert_allclose(figures(ours.value)[0], expected, rtol=1e-10)
    show("1,000 independent components", ours.seconds, " s", at_most=1, detail=f"compiling {ours.compiling:.1f} s")


def policy_iteration(start, to, rates, reward, prize, sign, solve):
    """The greatest gain, or with a sign of −1 the least; and the system and the advantages of the last policy.

    The first unknown is the gain, in place of the value of state 0.
    """
    size, own = reward.size, np.arange(reward.size)
    chosen = np.where((to > start) == (sign > 0), rates[:, 1], rates[:, 0])
    places = np.concatenate([start, start, own]), np.concatenate([to, start, 0 * own])
    while True:
        entries = np.concatenate([-chosen * (to > 0), chosen * (start > 0), np.ones(size)])
        values = solve(entries, places, reward + np.bincount(start, chosen * prize, size))
        gain, values[0] = values[0], 0.0
        advantage = prize + values[to] - values[start]
        noise = 1e-9 * np.abs(values).max()
        better = np.where(np.abs(advantage) > noise, np.where(sign * advantage > 0, rates[:, 1], rates[:, 0]), chosen)
        if np.array_equal(better, chosen):
            return gain, (entries, places), advantage
        chosen = better


def by_policy_iteration(start, to, rates, owners, down, solve):
    """The three long-run figures, and the shares of the width. `owners` holds the rate of each transition."""
    rates, falls, nothing = rates[owners], 1.0 * (~down[start] & down[to]), np.zeros(down.size)
    questions = (to, 1.0 * down, 0 * falls), (to, nothing, falls), (np.where(falls, 0, to), nothing, falls)
    found = [policy_iteration(start, own, rates, *rest, sign, solve) for own, *rest in questions for sign in (-1, 1)]
    gains, first = np.reshape([one[0] for one in found], (3, 2)), 1.0 * (np.arange(down.size) == 0)
    chances = [solve(entries, places[::-1], first)[start] for _, (entries, places), _ in found[:2]]
    terms = np.ptp(rates, axis=1) * np.abs(chances[0] * found[1][2] + chances[1] * found[0][2])
    return np.vstack([gains[:2], 1 / gains[2, ::-1]]), np.bincount(owners, terms) / terms.sum()


def sparse_direct(entries, places, target):
    return spsolve(sparse.csc_array((entries, places)), target)


def sparse_iterative(entries, places, target):
    matrix = sparse.csr_array((entries, places))
    scale = sparse.diags_array(1 / matrix.diagonal())
    values = bicgstab(matrix, target, rtol=1e-10, M=scale)[0]
    return values + bicgstab(matrix, target - matrix @ values, rtol=1e-4, atol=0, M=scale)[0]


def one_crew(failure, repair, solve):
    states, bits = np.arange(1 << len(failure)), 1 << np.arange(len(failure))
    start, component = np.nonzero((states[:, None] & bits == 0) | ((states & -states)[:, None] == bits))
    to = start ^ bits[component]
    owners, down = component + len(failure) * (to < start), states & states >> 1 & 0x5555 > 0
    return by_policy_iteration(start, to, np.vstack([failure, repair]), owners, down, solve)


def shared_crew(random):
    for count, solve, name in ((12, sparse_direct, "sparse LU"), (16, sparse_iterative, "BiCGSTAB")):
        model, *rates = pairs_in_series(count, random, crews=1)
        ours, plain = in_turn([lambda m=model: rr.run(m), lambda r=rates, s=solve: one_crew(*r, s)], 3)
        np.testing.assert_allclose(figures(ours.value), plain.value[0], rtol=1e-7)
        shares = [row.upper for row in ours.value if row.quantity == "imprecision_share"]
        np.testing.assert_allclose(shares, plain.value[1], atol=1e-7)
        compare(f"{count} that share a crew, against policy iteration with {name}", ours, plain)
    show("16 that share a crew", ours.seconds, " s", at_most=10)
    with tempfile.TemporaryDirectory() as folder:
        lines = ['kind = "availability"', "crews = 1", f"structure.edges = {json.dumps(model['structure']['edges'])}"]
        lines += [f"components.{name}.{key} = {one[key]}" for name, one in model["components"].items() for key in one]
        (path := Path(folder) / "model.toml").write_text("\n".join(lines))
        whole = process([*ROBREL, "run", path, "--json"], 1)
    show("the same as a whole process", whole.seconds, " s", at_most=10, detail=f"compiling {whole.compiling:.1f} s")
    show("its memory", whole.gigabytes, " GB", at_most=2)


def stiffness(random):
    """Over 40 years, with repair a million times faster than failure, against a thousand times."""
    for count in (2, 12):
        model = pairs_in_series(count, random, crews=1, times=[40])[0]
        quick = {
            name: {**one, "repair_rate": [1e3 * end for end in one["repair_rate"]]}
            for name, one in model["components"].items()
        }
        usual, stiff = in_turn([lambda m=model: rr.run(m), lambda m=model, q=quick: rr.run(m | {"components": q})], 5)
        settled = stiff.value.row("unavailability", at=40)[3:5]
        np.testing.assert_allclose(settled, figures(stiff.value)[0], rtol=1e-8)
        compare(f"{count} components, repair 1e6 times faster than failure, over 1e3", stiff, usual, at_most=2)


def dense(entries, places, target):
    matrix = np.zeros((target.size, target.size))
    np.add.at(matrix, places, entries)
    return linalg.solve(matrix, target, check_finite=False)


START, TO = np.array([[0, 2, 0, 1, 1, 3, 2, 3, 0, 1, 2], [1, 3, 2, 3, 0, 2, 0, 1, 3, 3, 3]])
OWNERS = np.array([0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4])


def from_rates(*ends):
    with np.errstate(divide="ignore"):
        return by_policy_iteration(START, TO, np.reshape(ends, (5, 2)), OWNERS, np.arange(4) == 3, dense)


def from_counts(single, double, failures_a, years_a, failures_b, years_b):
    def share(strength):
        a, total = double + strength * 0.18, single + double + strength
        return a / total * special.hyp2f1(1, a + 1, total + 1, -1)

    g, strengths = np.array([extreme(share, 0, 15, sign) for sign in (1, -1)]), np.array([0, 10])
    a = np.sort((failures_a + strengths * 0.3856) / (years_a + strengths))
    b = np.sort((failures_b + strengths * 0.3279) / (years_b + strengths))
    alone = [(1 - g[::-1]) * own - g[::-1] * other[::-1] for own, other in ((a, b), (b, a))]
    return from_rates(*np.maximum([*alone, [730, 1460], [730, 1460], g * (a + b)], 0).ravel())


def fleet(what, model, table, circuit):
    rows = table.head(SAMPLE).rows()
    ours, loop = in_turn([lambda: rr.run_batch(model, table), lambda: [circuit(*row) for row in rows]], 5)
    assert ours.value["problem"].null_count() == ours.value.height
    found = ours.value.filter(pl.col("quantity").is_in(LONG_RUN)).head(3 * SAMPLE).select("lower", "upper")
    np.testing.assert_allclose(found.to_numpy().reshape(SAMPLE, 3, 2), [one[0] for one in loop.value], rtol=1e-7)
    shares = ours.value.filter(quantity="imprecision_share")["upper"].head(5 * SAMPLE)
    np.testing.assert_allclose(shares.to_numpy().reshape(SAMPLE, 5), [one[1] for one in loop.value], atol=1e-7)
    per_row = ours._replace(seconds=ours.seconds / table.height), Timing(None, loop.seconds / SAMPLE)
    compare(f"100,000 double circuits from {what}, per row, against SciPy", *per_row, at_least=100)


def fleets(random):
    model = tomllib.loads((MODELS / "outage-hours/model.toml").read_text()) | {"times": [], "rates": "mean"}
    table = runpy.run_path(str(MODELS / "fleet/generate.py"))["fleet"](100_000).drop("id")
    paths = [f"components.{name}.failure_rate.{key}" for name in "AB" for key in ("failures", "exposure")]
    table.columns = ["groups.towers.alpha.counts.0", "groups.towers.alpha.counts.1", *paths]
    # With no count at all and a strength from 0, nothing would be known.
    fleet("counts", model, table.with_columns(pl.col("groups.towers.alpha.counts.0").clip(1)), from_counts)

    line = {"failure_rate": [0.32, 0.37], "repair_rate": [730, 1460]}
    model |= {"components": {"A": line, "B": line}, "groups": {"towers": {"members": ["A", "B"], "rate": [0.19, 0.24]}}}
    usual = {f"components.{name}.{key}": line[key] for key in line for name in "AB"} | {
        "groups.towers.rate": [0.19, 0.24]
    }
    factors = {path: random.lognormal(0, 0.5, 100_000) for path in usual}
    table = pl.DataFrame({f"{path}.{i}": end * factors[path] for path in usual for i, end in enumerate(usual[path])})
    fleet("intervals", model, table, from_rates)


def posterior_means():
    """Two lines that share a crew, with three rates from records, against a product rule in NumPy."""
    records = [(7, 12, 0.3, 0.6, 1, 10), (5, 0.05, 50, 150, 0.005, 0.02), (4, 12, 0.3, 0.6, 1, 10)]

    def by_quadrature():
        nodes, weights = [], []
        for count, time, *prior in records:
            means, strengths = np.array(prior[:2])[:, None], np.linspace(*prior[2:], 5)
            shapes, rates = (
                part.reshape(-1, 1) for part in np.broadcast_arrays(count + strengths * means, time + strengths)
            )
            nodes.append(np.geomspace(0.01, 6, 20) * count / time)
            densities = np.exp(shapes * np.log(rates * nodes[-1]) - rates * nodes[-1])
            weights.append(densities / densities.sum(axis=1, keepdims=True))
        a, mend_a, b = np.meshgrid(*nodes, indexing="ij")
        zero, mend_b = 0 * a, 0 * a + 80
        # The states are: none failed, A, B and both. The crew takes A first.
        moves = [[zero, a, b, zero], [mend_a, zero, zero, b], [mend_b, zero, zero, a], [zero, zero, mend_a, zero]]
        generator = np.moveaxis(moves, (0, 1), (-2, -1))
        generator -= np.eye(4) * generator.sum(axis=-1, keepdims=True)
        chances = np.linalg.inv(np.concatenate([np.ones((*a.shape, 4, 1)), generator[..., 1:]], axis=-1))[..., 0, :]
        life = np.linalg.inv(-generator[..., :3, :3])[..., 0, :].sum(axis=-1)
        figures = np.stack([chances[..., 3], chances[..., 3] * mend_a, life])
        posterior_figures = np.einsum("fijk,ai,bj,ck->fabc", figures, *weights, optimize=True).reshape(3, -1)
        return np.stack([posterior_figures.min(axis=1), posterior_figures.max(axis=1)], axis=1)

    a, mend_a, b = (
        rr.availability.Records(count, time, rr.PriorSet(rr.Interval(*prior[:2]), rr.Interval(*prior[2:])))
        for count, time, *prior in records
    )
    lines = [rr.availability.Component("A", a, mend_a), rr.availability.Component("B", b, 80)]
    ours, rule = in_turn(
        [lambda: rr.availability.analyse(rr.system.parallel("A", "B"), lines, crews=1), by_quadrature], 9
    )
    our_bounds = [[getattr(ours.value, name).lower, getattr(ours.value, name).upper] for name in LONG_RUN]
    np.testing.assert_allclose(our_bounds, rule.value, rtol=2e-3)
    compare("posterior means of two lines with one crew, against a product rule", ours, rule, at_least=2)


def run():
    random = np.random.default_rng(0)
    independent(random)
    shared_crew(random)
    stiffness(random)
    posterior_means()
    fleets(random)
