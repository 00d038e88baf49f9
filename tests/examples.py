"""One small model of each kind, for the tests that every kind must pass."""

import copy

import numpy as np

PRIOR = {"mean": [0.25, 0.5], "strength": [4, 40]}
EXAMPLES = {
    "availability": {
        "times": [0.02],
        "crews": 1,
        "structure": {"edges": [["s", "A"], ["s", "B"], ["A", "t"], ["B", "t"]]},
        "components": {
            "A": {"failure_rate": {"failures": 7, "exposure": 12, "prior": PRIOR}, "repair_rate": [20, 45]},
            "B": {"failure_rate": [0.2, 0.3], "repair_rate": 30},
        },
        "groups": {"both": {"members": ["A", "B"], "rate": [0.01, 0.02]}},
    },
    "failure-rate": {"failures": 7, "exposure": 12, "prior": {"mean": [0.3, 0.45], "strength": [1, 10]}},
    "failure-probability": {"failures": 6, "demands": 40, "prior": {"mean": [0.05, 0.1], "strength": [2, 60]}},
    "common-cause-pair": {
        "shared_strength": [1, 10],
        "alpha": {"counts": [24, 14], "prior": {"mean": [0.82, 0.18], "strength": [1, 15]}},
        "components": {
            "A": {"failures": 7, "exposure": 12, "prior": {"mean": 0.3856}},
            "B": {"failures": 4, "exposure": 11, "prior": {"mean": 0.3279}},
        },
    },
    "common-cause-group": {
        "alpha": {"counts": [35, 6], "prior": {"mean": [[0.7, 0.99], [0.03, 0.1]], "strength": [1, 10]}},
        "total": {"failures": 37, "exposure": 96, "prior": PRIOR},
    },
    "system": {
        "times": [1],
        "structure": {"edges": [["s", "a"], ["a", "b"], ["b", "c"], ["c", "t"]]},
        "types": {
            "A": {
                "components": ["a", "b", "c"],
                "lifetimes": [0.5, 2, 3, 4],
                "prior": {"mean": [0.6, 0.9], "strength": [1, 20]},
            }
        },
    },
    "risk": {
        "data": [1.4, 0.3, 3.6, 0.2, 3.0, 7.3],
        "support": [0.1, 10],
        "statistics": ["mean", "exceedance(2)"],
        "level": 0.8,
    },
    "power-law": {
        "data": [1, 3, 4.5, 7, 8, 9.5],
        "end": 10,
        "forecast": [12],
        "prior": {"count": 5, "shape": 1},
        "band": {"lower": {"a": 0.8, "b": 0.7, "c": 0.1}, "upper": {"a": 1.5, "b": 1.3, "c": 0.6}},
    },
    "fault-tree": {
        "band": {"power": 1.5},
        "draws": 20_000,
        "gates": {"top": {"or": ["a", {"and": ["b", "c"]}]}},
        "events": {"a": {"beta": [2, 30]}, "b": {"beta": [3, 10]}, "c": {"probability": [0.2, 0.3]}},
    },
}
# A number of each that is safe to raise by a tenth.
VARIED = {
    "availability": "components.A.failure_rate.exposure",
    "failure-rate": "exposure",
    "failure-probability": "prior.strength.1",
    "common-cause-pair": "components.A.failures",
    "common-cause-group": "alpha.counts.1",
    "system": "types.A.prior.mean.0",
    "risk": "support.1",
    "power-law": "prior.count",
    "fault-tree": "events.a.beta.0",
}


def _holder(model, path):
    *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in keys:
        model = model[key]
    return model, last


def value_at(model, path):
    holder, key = _holder(model, path)
    return holder[key]


def example(kind, changes=None):
    """The model of this kind, with the values at some dotted paths replaced."""
    model = {"kind": kind, **copy.deepcopy(EXAMPLES[kind])}
    for path, value in (changes or {}).items():
        holder, key = _holder(model, path)
        holder[key] = value
    return model


def bounds(result):
    return np.array([(row.lower, row.upper) for row in result])
