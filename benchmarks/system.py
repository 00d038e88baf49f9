"""Signatures against enumeration, and bounds against a SciPy loop that uses the same theorems."""

import itertools

import jax
import numpy as np
from scipy import ndimage, optimize, special

import robrel_jax as rr
from benchmarks.timing import compare, once, show, warm

TYPES = {"A": ["a1", "a2", "a3", "a4"], "B": ["b1", "b2", "b3"], "C": ["c1", "c2"], "D": ["d"]}
STRENGTHS = (1.0, 200.0)


def grid_signature(side):
    cells = list(itertools.product(range(side), repeat=2))
    edges = [(str(a), str(b)) for a, b in itertools.combinations(cells, 2) if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1]
    structure = rr.system.from_edges([("s", str(cells[0])), *edges, (str(cells[-1]), "t")])
    return rr.system.signature(structure, {str(k): [str(cell) for cell in cells if sum(cell) % 2 == k] for k in (0, 1)})


def enumerated_signature(side):
    states = np.array(list(itertools.product([0, 1], repeat=side**2))).reshape(-1, side, side)
    links = np.zeros((3, 3, 3))
    links[1] = ndimage.generate_binary_structure(2, 1)
    labels, odd = ndimage.label(states, links)[0], np.indices((side, side)).sum(axis=0) % 2 == 1
    works = (labels[:, 0, 0] > 0) & (labels[:, 0, 0] == labels[:, -1, -1])
    cells = (states[:, ~odd].sum(1), states[:, odd].sum(1))
    bins = [np.arange(side**2 // 2 + 2)] * 2
    return np.histogram2d(*cells, bins, weights=works)[0] / np.histogram2d(*cells, bins)[0]


def series_parallel():
    names = [f"c{i}" for i in range(200)]
    structure = rr.system.series(*(rr.system.parallel(*names[i : i + 4]) for i in range(0, 200, 4)))
    return rr.system.signature(structure, {str(k): names[k::3] for k in range(3)})


def structure():
    blocks = rr.system.k_out_of_n(2, *TYPES["A"]), rr.system.parallel(rr.system.series(*TYPES["B"][:2]), "b3", "c1")
    return rr.system.series(*blocks, rr.system.parallel("c2", "d"))


def problem(count):
    signature = rr.system.signature(structure(), TYPES)
    times, random = np.linspace(0, 3, count), np.random.default_rng(0)
    means = {name: np.exp(-np.outer([1.3, 0.7], times + 0.05) / (2 + k)) for k, name in enumerate(TYPES)}
    return signature, times, means, {name: random.exponential(2 + k, 4) for k, name in enumerate(TYPES)}


def ours(signature, times, means, tests):
    priors = {name: rr.PriorSet(rr.Interval(*mean), rr.Interval(*STRENGTHS)) for name, mean in means.items()}
    found = rr.system.reliability(signature, times, priors, tests).reliability
    return found.lower, found.upper


def scipy_loop(signature, times, means, tests):
    sizes, found = np.array(signature.sizes), np.zeros((2, times.size))
    counts = [np.arange(size + 1) for size in sizes]
    ways = [special.comb(size, count) for size, count in zip(sizes, counts, strict=True)]
    for (i, time), (side, sign) in itertools.product(enumerate(times), enumerate((1, -1))):
        y = np.array([mean[side, i] for mean in means.values()])
        alive = np.array([np.sum(one > time) for one in tests.values()])
        rises, falls = y * (3 + sizes) >= alive + sizes - 1, y * (3 + sizes) <= alive
        weakest, strongest = (rises, falls) if sign > 0 else (falls, rises)
        free, settled = ~(weakest | strongest), np.log(np.where(weakest, *STRENGTHS))

        def value(logs, y=y, alive=alive, free=free, settled=settled, sign=sign):
            settled[free] = logs
            a = alive + np.exp(settled) * y
            b = 4 - alive + np.exp(settled) * (1 - y)
            table = signature.probability
            for k in reversed(range(sizes.size)):
                table = table @ (
                    ways[k]
                    * np.exp(special.betaln(a[k] + counts[k], b[k] + counts[k][::-1]) - special.betaln(a[k], b[k]))
                )
            return sign * table

        # From the best corner and from the centre: either start alone misses some extremes.
        corner = min(itertools.product(np.log(STRENGTHS), repeat=free.sum()), key=value)
        starts = [corner, np.full(free.sum(), np.mean(np.log(STRENGTHS)))] if free.any() else []
        options = {"method": "L-BFGS-B", "bounds": [np.log(STRENGTHS)] * free.sum(), "tol": 1e-11}
        found[side, i] = sign * min(
            [value(corner), *(optimize.minimize(value, start, **options).fun for start in starts)]
        )
    return found


def large_model(layout):
    """200 components of 100 types: as 100 redundant pairs in series, or as two trains that each have every type."""
    pairs, random = [(f"a{k}", f"b{k}") for k in range(100)], np.random.default_rng(0)
    if layout == "pairs":
        layers = [["s"], *pairs, ["t"]]
        edges = [[a, b] for above, below in itertools.pairwise(layers) for a in above for b in below]
    else:
        edges = [list(edge) for train in zip(*pairs, strict=True) for edge in itertools.pairwise(["s", *train, "t"])]
    prior = {"mean": [0.99, 0.999], "strength": [1, 20]}
    types = {
        f"T{k}": {"components": list(pair), "prior": prior, "lifetimes": random.exponential(500, 4).tolist()}
        for k, pair in enumerate(pairs)
    }
    times = {"start": 0, "stop": 10, "count": 101}
    return {"kind": "system", "times": times, "structure": {"edges": edges, "directed": True}, "types": types}


def large_systems():
    for layout in ("pairs", "trains"):
        found = warm(lambda layout=layout: rr.run(large_model(layout)), 3)
        # At time 0 no tested unit has failed, and each type's worst prior is its strongest or its weakest.
        a, b = 4 + 0.99 * np.array([1, 20]), 0.01 * np.array([1, 20])
        one, both = a / (a + b), a * (a + 1) / (a + b) / (a + b + 1)
        worst = (2 * one - both) ** 100 if layout == "pairs" else 2 * one**100 - both**100
        assert worst.min() * 0.9 < found.value.row("reliability", at=0.0).lower <= worst.min() * (1 + 1e-9)
        what, detail = f"200 components of 100 types in {layout}, at 101 times", f"compiling {found.compiling:.1f} s"
        show(what, found.seconds, " s", at_most=2, detail=detail)


def run():
    large_systems()
    counted, enumerated = warm(lambda: grid_signature(4)), once(lambda: enumerated_signature(4))
    np.testing.assert_allclose(counted.value.probability, enumerated.value)
    compare("signature of a 4 × 4 grid, against enumeration", counted, enumerated)
    show("signature of an 8 × 8 grid of two types", warm(lambda: grid_signature(8), 3).seconds, " s", at_most=2)
    show("signature of 200 components of three types", warm(series_parallel, 3).seconds, " s", at_most=2)

    small, large = problem(301), problem(3010)
    fast, slow = warm(lambda: ours(*small), 21), warm(lambda: scipy_loop(*small), 1)
    np.testing.assert_allclose(fast.value, slow.value, rtol=1e-6)
    compare("bounds at 301 times, against a SciPy loop", fast, slow, at_least=100)
    compare("3,010 times, over 301", warm(lambda: ours(*large), 9), fast, at_most=10)
    usage = [jax.jit(ours).lower(*case).compile().memory_analysis() for case in (large, small)]
    sizes = [one.temp_size_in_bytes + one.argument_size_in_bytes + one.output_size_in_bytes for one in usage]
    show("memory at 3,010 times, over 301", sizes[0] / sizes[1], "×", at_most=10)
