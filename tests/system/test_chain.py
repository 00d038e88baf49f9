"""Systems too large for one signature."""

import itertools
import json
import math

import jax
import numpy as np
import pytest
from scipy import special

import robrel_jax as rr
from robrel_jax import system
from robrel_jax.structure import chain

TIMES = np.array([0.5, 2.0, 4.0])
# With these in series, a signature has too many cells to be kept whole.
FURTHER_TYPES = {f"c{i}": [f"c{i}"] for i in range(19)}
STRENGTHS = np.geomspace(0.5, 40, 9)


def lifetimes(types):
    random = np.random.default_rng(1)
    return {name: random.exponential(6, 3).round(2).tolist() for name in types}


def bounds(signature, mean=(0.6, 0.9), top=STRENGTHS[-1]):
    prior = rr.PriorSet(rr.Interval(*mean), rr.Interval(STRENGTHS[0], top))
    return system.reliability(signature, TIMES, dict.fromkeys(signature.types, prior), lifetimes(signature.types))


def model(edges, types, **more):
    prior, tests = {"mean": [0.6, 0.9], "strength": [0.5, 40]}, lifetimes(types)
    own = {name: {"components": members, "prior": prior, "lifetimes": tests[name]} for name, members in types.items()}
    structure = {"edges": [list(edge) for edge in edges], "directed": True}
    return {"kind": "system", "times": TIMES.tolist(), "structure": structure, "types": own, **more}


def in_series(count):
    names = [f"c{i}" for i in range(count)]
    return list(itertools.pairwise(["s", *names, "t"])), {name.upper(): [name] for name in names}


def one_component(tests, mean, strength):
    return (np.sum(np.array(tests) > TIMES[:, None], axis=1) + strength * mean) / (len(tests) + strength)


def modules():
    """In series: two of three, a pair of unlike trains, and singles, one of which has a redundant pair beside it."""
    trains = system.parallel(system.series("b1", "c1"), system.series("b2", "c2"))
    spare = system.parallel("f", system.series("g1", "g2"))
    structure = system.series(system.k_out_of_n(2, "a1", "a2", "a3"), "d", trains, spare, "e")
    types = {"D": ["d"], "B": ["b1", "b2"], "A": ["a1", "a2", "a3"], "C": ["c1", "c2"], "E": ["e"], "F": ["f"]}
    return structure, types | {"G": ["g1", "g2"]}


def test_a_chain_has_the_signature_that_is_counted_whole():
    structure, types = modules()
    found, whole = chain.factor(structure, types, whole_to=0), system.signature(structure, types)
    assert len(found.order) == 6
    assert (found.types, found.sizes) == (whole.types, whole.sizes)
    np.testing.assert_allclose(chain.whole(found).probability, whole.probability, atol=1e-15)
    np.testing.assert_allclose(chain.whole(found).complement, whole.complement, atol=1e-15)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_modules_have_the_bounds_and_the_gradients_of_the_whole_signature():
    structure, types = modules()
    factored, whole = chain.factor(structure, types, whole_to=0), system.signature(structure, types)
    found, expected = bounds(factored), bounds(whole)
    for name, side in itertools.product(("reliability", "unreliability"), ("lower", "upper")):
        np.testing.assert_allclose(*(getattr(getattr(one, name), side) for one in (found, expected)), rtol=1e-10)
    np.testing.assert_allclose(found.imprecision, expected.imprecision, rtol=1e-5)

    def lower(mean):
        return bounds(factored, (mean, 0.9)).reliability.lower[1]

    assert jax.grad(lower)(0.6) == pytest.approx(float(lower(0.6 + 1e-6) - lower(0.6 - 1e-6)) / 2e-6, rel=1e-6)


@pytest.mark.slow
def test_forty_unlike_components_in_series():
    edges, types = in_series(40)
    found, tests = rr.run(model(edges, types, reliability_levels=[1e-6])), lifetimes(types)
    lower, upper = (
        math.prod(pick(*(one_component(tests[name], mean, n) for n in (0.5, 40))) for name in types)
        for pick, mean in ((np.minimum, 0.6), (np.maximum, 0.9))
    )
    rows = [found.row("reliability", at=time) for time in TIMES]
    np.testing.assert_allclose([(row.lower, row.upper) for row in rows], np.stack([lower, upper], 1), rtol=1e-12)
    assert not any("wider" in warning for warning in found.warnings)
    assert sum(row.upper for row in found.rows if row.quantity == "imprecision_share") == pytest.approx(1)
    signature = system.signature(system.from_edges(edges, directed=True), types)
    np.testing.assert_allclose(bounds(signature).reliability.lower, lower, rtol=1e-12)


def test_the_signature_command_prints_a_factored_system_unless_it_is_too_large(robrel, write):
    def run(count):
        own = model(*in_series(count))
        lines = [f'kind = "system"\ntimes = [1]\n[structure]\nedges = {json.dumps(own["structure"]["edges"])}']
        prior = "prior = { mean = 0.9, strength = 1 }"
        lines += [f'[types.{name}]\ncomponents = ["{name.lower()}"]\n{prior}' for name in own["types"]]
        return robrel("signature", write("\n".join(lines)), "--csv")

    code, table, _ = run(13)
    assert code == 0
    assert [float(line.rpartition(",")[2]) for line in table.splitlines()[1:]] == [0] * (2**13 - 1) + [1]
    code, _, error = run(40)
    assert code == 2
    assert "1,099,511,627,776 cells" in error


@pytest.mark.slow
def test_types_that_recur_far_apart_get_bounds_that_hold():
    # B's two components act in series once both of A work, and in parallel otherwise, so no one strength is worst.
    both = system.series("a1", "a2")
    structure = system.parallel(system.series("b1", "b2"), system.series(both, system.parallel("b1", "b2")))
    types = {"A": ["a1", "a2"], "B": ["b1", "b2"]}
    ordered = system.parallel(system.series(both, system.parallel("b1", "b2")), structure)
    factored = system.signature(system.series(ordered, *FURTHER_TYPES), types | FURTHER_TYPES)
    whole = system.signature(structure, types)
    assert not factored.modular
    prior = rr.PriorSet(0.5, rr.Interval(STRENGTHS[0], STRENGTHS[-1]))
    priors = dict.fromkeys(types, prior) | dict.fromkeys(FURTHER_TYPES, rr.PriorSet(1.0, 1.0))
    found = system.reliability(factored, [1.0], priors).reliability
    counts, halves = np.arange(3), STRENGTHS[:, None] / 2
    pmfs = special.comb(2, counts) * special.beta(halves + counts, halves + 2 - counts) / special.beta(halves, halves)
    every = pmfs @ whole.probability @ pmfs.T
    assert every.min() - 0.2 < found.lower[0] < every.min() - 1e-3
    assert every.max() + 1e-3 < found.upper[0] < every.max() + 0.2


@pytest.mark.slow
def test_a_model_says_when_its_bounds_may_be_wider(monkeypatch, write):
    gates = f"top = {{ or = {['both', *FURTHER_TYPES]} }}\n"
    gates += 'both = { and = ["g", "h"] }\ng = { or = ["a1", "a2", "k"] }\n'
    gates += 'k = { and = ["b1", "b2"] }\nh = { or = ["b1", "b2"] }'
    tree = write(f'kind = "fault-tree"\n[gates]\n{gates}\n', "tree.toml")
    own = model([], {"A": ["a1", "a2"], "B": ["b1", "b2"]} | FURTHER_TYPES) | {"structure": {"fault_tree": tree.name}}
    monkeypatch.chdir(tree.parent)
    assert any("hold but may be wider" in warning for warning in rr.run(own).warnings)


@pytest.mark.slow
def test_a_factored_model_has_a_check_a_sensitivity_a_sweep_and_a_batch():
    edges, types = in_series(13)
    edges[-1:] = [("c12", "p1"), ("c12", "p2"), ("p1", "t"), ("p2", "t")]
    own, path = model(edges, types | {"P": ["p1", "p2"]}), "types.P.prior.mean.0"
    assert rr.check(own).agrees

    def chief(rows):
        return [row.lower for row in rows if (row.quantity, row.of, row.at) == ("reliability", None, 0.5)]

    below, at, above = chief(rr.sweep(own, path, [0.6 - 1e-6, 0.6, 0.6 + 1e-6]).rows)
    assert at == pytest.approx(chief(rr.run(own).rows)[0], rel=1e-12)
    slopes = rr.sensitivity(own).rows
    assert chief(row for row in slopes if row.input == path) == [pytest.approx((above - below) / 2e-6, rel=1e-5)]
    assert rr.run_batch(own, {"id": ["x"], path: [0.6]})["lower"][0] == pytest.approx(at, rel=1e-12)
