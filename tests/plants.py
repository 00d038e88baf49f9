"""Small plant models, and their means in closed form."""

import math

import numpy as np


def records(failures, size, mean, strength, basis="demands"):
    return {"failures": failures, basis: size, "prior": {"mean": mean, "strength": strength}}


def plant(gates, events, sequences=None, **more):
    """With two roots, so that there is no top event, and nothing is drawn."""
    sequences = sequences or {"s": {"failed": ["top"]}}
    own = {name: {"initiator": "i", **one} for name, one in sequences.items()}
    gates = gates | {"idle": {"or": ["never"]}}
    return {"kind": "fault-tree", "gates": gates, "events": events, "initiators": {"i": 1.0}, "sequences": own} | more


def ends(result, quantity="sequence_probability", of=None):
    return np.array(result.row(quantity, of)[3:5])


def shapes(own, mean, strength):
    rest = own["demands"] - own["failures"] + strength * (1 - mean) if "demands" in own else own["exposure"] + strength
    return own["failures"] + strength * mean, rest


def moment(a, b, failed, worked=0):
    """E[p^failed (1 − p)^worked]."""
    tops = [*(a + i for i in range(failed)), *(b + i for i in range(worked))]
    return math.prod(top / (a + b + i) for i, top in enumerate(tops))


def over_one_set(own, function, points=4001):
    means = np.linspace(*own["prior"]["mean"], 5)[:, None]
    values = function(*shapes(own, means, np.geomspace(*own["prior"]["strength"], points)))
    return np.array([values.min(), values.max()])


def takes(parameter, names, **more):
    return {name: {"parameter": parameter, **more} for name in names}
