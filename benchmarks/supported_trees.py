"""Random trees of redundant trains that share support systems. Their gates repeat, which makes diagrams large."""

import random

from robrel_jax.structure.gates import post_order


class _Plant:
    def __init__(self, seed):
        self.random, self.gates, self.events, self.supports = random.Random(seed), {}, 0, []

    def event(self):
        self.events += 1
        return f"e{self.events - 1}"

    def parts(self):
        return [self.event() for _ in range(self.random.randint(1, 3))]

    def gate(self, kind, inputs):
        self.gates[name := f"g{len(self.gates)}"] = kind, list(dict.fromkeys(inputs))
        return name

    def stage(self, train, needs, common):
        """It needs its own train of a support, or any of them, and may have a backup."""
        chance = self.random.random
        fed = [one[train % len(one)] if chance() < 0.75 else self.gate("and", one) for one in needs if chance() < 0.6]
        main = self.gate("or", self.parts() + fed + [common] * (chance() < 0.5))
        if chance() < 0.6:
            return main
        backup = self.parts() + ([self.random.choice(self.random.choice(self.supports))] if self.supports else [])
        return self.gate("and", [main, self.gate("or", backup)])

    def trains(self):
        count = self.random.randint(2, 3)
        needs = self.random.sample(self.supports, min(len(self.supports), self.random.randint(1, 3)))
        common = self.event()
        return [
            self.gate("or", [self.stage(train, needs, common) for _ in range(self.random.randint(1, 3))] + self.parts())
            for train in range(count)
        ]

    def reference(self, name):
        return f'<{"gate" if name in self.gates else "basic-event"} name="{name}"/>'

    def definition(self, name):
        if name not in self.gates:
            return f'<define-basic-event name="{name}"><float value="0.01"/></define-basic-event>'
        kind, inputs = self.gates[name]
        formula = "".join(map(self.reference, inputs))
        return f'<define-gate name="{name}">{f"<{kind}>{formula}</{kind}>" if inputs[1:] else formula}</define-gate>'


def supported_tree(seed, systems=10, supports=9):
    """As Open-PSA XML. The top occurs if the systems of any of its sequences all fail."""
    plant = _Plant(seed)
    for _ in range(supports):
        plant.supports.append(plant.trains())
    lost = [plant.gate("and", plant.trains()) for _ in range(systems)]
    sequences = [
        plant.gate("and", plant.random.sample(lost, plant.random.randint(2, 3)) + plant.parts()[:1]) for _ in lost
    ]
    used = post_order([plant.gate("or", sequences)], lambda name: plant.gates.get(name, ("", ()))[1])
    return (
        f'<opsa-mef><define-fault-tree name="t">{"".join(map(plant.definition, used))}</define-fault-tree></opsa-mef>'
    )
