"""Boolean formulas to test diagrams on, and their truth tables."""

import itertools

import numpy as np

from robrel_jax.structure.gates import EACH, FALSE, TRUE, Gate, gates_beneath

EVENTS = list("abcdefgh")
STATES = dict(zip(EVENTS, np.array(list(itertools.product([False, True], repeat=len(EVENTS)))).T, strict=True))


def truth_table(top):
    tables = dict(STATES)
    for gate in gates_beneath(top):
        inputs = np.array([tables[item] for item in gate.inputs], dtype=bool).reshape(-1, 2 ** len(EVENTS))
        true, size = inputs.sum(axis=0), len(inputs)
        tables[gate] = {
            "and": true == size,
            "or": true > 0,
            "atleast": true >= gate.least,
            "cardinality": (gate.least <= true) & (true <= gate.most),
            "nand": true < size,
            "nor": true == 0,
            "not": true == 0,
            "xor": true % 2 == 1,
            "iff": (size - true) % 2 == 0,
            "imply": (~inputs[:1] | inputs[-1:]).all(axis=0),
            EACH: inputs,
        }[gate.kind]
    return tables[top]


def random_gates(generator, kinds):
    """Gates and events are both shared, and a few inputs are constants."""
    gates = []
    for _ in range(generator.randint(2, 10)):
        kind = generator.choice(kinds)
        count = {"not": 1, "imply": 2}.get(kind, generator.randint(2, 5))
        pool = [*EVENTS, *gates, *gates[-2:] * 2, *generator.choice([[], [], [], [TRUE, FALSE]])]
        least = generator.randint(0, count)
        gates.append(Gate(kind, tuple(generator.choices(pool, k=count)), least, generator.randint(least, count)))
    return gates


def of_roots(modular, events):
    flat = modular.diagram
    values = np.zeros((flat.level.size, len(next(iter(events.values())))))
    values[1] = 1
    for _, variable, nodes in modular.upwards():
        p = events[variable] if isinstance(variable, str) else values[flat.roots[variable]]
        values[nodes] = p * values[flat.high[nodes]] + (1 - p) * values[flat.low[nodes]]
    return values[flat.roots]


def collapsing(size):
    """A gate that is never true, though its two inputs meet in 4^size pairs of nodes, and the order that does so."""
    first, second = (
        Gate("or", tuple(Gate("and", (f"{a}{i}", f"{b}{i}")) for i in range(size))) for a, b in ("ac", "bd")
    )
    top = Gate("and", (Gate("and", (first, "w")), Gate("and", (second, Gate("not", ("w",))))))
    names = [f"{letter}{i}" for letter in "abcd" for i in range(size)] + ["w"]
    return top, {name: level for level, name in enumerate(names)}
