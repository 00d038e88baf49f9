"""Simulated plants: systems of like trains on shared supports, with parameters that recur from system to system."""

import itertools

import numpy as np


def _parameter(random, rate):
    mean = 10 ** random.uniform(-5.5, -4) if rate else 10 ** random.uniform(-3.7, -2.3)
    size = round(random.uniform(0.5, 5) / mean)
    prior = {"mean": [mean / 2, 2 * mean], "strength": [0.2 / mean, 2 / mean]}
    return {"failures": int(random.poisson(mean * size)), "exposure" if rate else "demands": size, "prior": prior}


def _group(random, members, parameter):
    counts = [int(random.integers(20, 80)), int(random.integers(0, 3)), 0][: len(members)]
    mean = [[0.9, 0.99], [0.01, 0.05], [0.002, 0.02]][: len(members)]
    alpha = {"counts": counts, "prior": {"mean": mean, "strength": [2, 20]}}
    return {"members": members, "parameter": parameter, "alpha": alpha}


def plant(events=300, parameters=40, groups=10, sequences=20, seed=0):
    """Each group is the pumps of one system, which has two trains or three. The first two systems support the rest."""
    random, names = np.random.default_rng(seed), [f"p{i}" for i in range(parameters)]
    model = {"kind": "fault-tree", "mission_time": 24, "gates": {}, "events": {}, "groups": {}}
    model["parameters"] = {name: _parameter(random, i % 2) for i, name in enumerate(names)}
    trains = [[f"s{i}t{j}" for j in range(2 + (i > 1 and i % 2))] for i in range(groups)]
    each, spare = divmod(events, sum(map(len, trains)))
    turn = itertools.cycle(random.permutation(names).tolist())
    for i, own in enumerate(trains):
        kinds, pumps = [next(turn) for _ in range(each - 1)], [f"{train}pump" for train in own]
        model["groups"][f"g{i}"] = _group(random, pumps, next(turn))
        for j, train in enumerate(own):
            parts = {f"{train}e{k}": {"parameter": kind} for k, kind in enumerate(kinds)}
            model["events"] |= parts
            model["gates"][train] = {"or": [pumps[j], *parts, *([trains[i % 2][j % 2]] if i > 1 else [])]}
        alone = {f"s{i}e{k}": {"parameter": next(turn)} for k in range(i, spare, groups)}
        model["events"] |= alone
        model["gates"][f"s{i}"] = {"or": [{"and": own}, *alone]}
    model["initiators"] = {f"i{k}": _parameter(random, True) for k in range(4)}
    model["sequences"] = {}
    fronts = [f"s{i}" for i in range(2, groups)]
    for k in range(4):
        order = random.permutation(fronts).tolist()
        for n in range(len(range(k, sequences, 4))):
            failed = [order[n], order[-1]] if n % 2 else [order[n]]
            model["sequences"][f"q{k}_{n}"] = {"initiator": f"i{k}", "failed": failed, "worked": order[:n]}
    return model | {"end_states": {"damage": list(model["sequences"])}}
