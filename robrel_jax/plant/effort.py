"""How many columns each mean gets, and in which rule. Work is counted in columns times nodes, not in seconds."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from robrel_jax.numerics.gauss import MOST_ORDER
from robrel_jax.plant.expectation import REPLICATES
from robrel_jax.plant.layout import Layout, Trait
from robrel_jax.plant.priors import BETAS
from robrel_jax.plant.product import Product
from robrel_jax.plant.sample import BITS
from robrel_jax.structure.expressions import SETS, Expression

_MOST_AXES, _MOST_ALPHA_ORDER, _MOST_SEARCH_ORDER = 8, 6, 8
_LIGHT_WORK, _SEARCH_WORK, _FINAL_WORK = 1e6, 3e7, 1e9
_VALUES_AT_ONCE = 1 << 23

Orders = Mapping[Expression, int]


class Rules(NamedTuple):
    """Holds the three product rules. Each is stacked over the targets."""

    search: Product
    result: Product
    check: Product  # coarser than that of the result, wherever that is not exact


class Effort(NamedTuple):
    """Says how much work each mean gets."""

    lanes: int
    heavy: bool
    search: int = 0  # the columns of a sample
    result: int = 0


def _power_of_two(wanted: float, least: int, most: int) -> int:
    return int(np.clip(2 ** int(math.log2(max(wanted, 1))), least, most))


def _fitted(wanted: Orders, columns: int) -> Orders:
    """Lowers the orders until their product fits. The alpha factors bend least, and give way first."""
    orders = dict(wanted)
    while math.prod(orders.values()) > columns:
        orders[
            max(orders, key=lambda source: (min(orders[source], 4), orders[source] * (1 + (source.op == "alpha-set"))))
        ] -= 1
    return orders


def _orders(degrees: Orders, layout: Layout, work: int) -> tuple[Orders, Orders, Orders]:
    exact = {
        source: n // 2 + 1
        for source, n in degrees.items()
        if source.op in BETAS and Trait.BENT not in layout.traits[source]
    }
    wanted = {
        source: min(exact.get(source, math.inf), _MOST_ALPHA_ORDER if source.op == "alpha-set" else MOST_ORDER)
        for source in degrees
    }
    fine = _fitted({source: int(n) for source, n in wanted.items()}, _power_of_two(_FINAL_WORK / work, 8192, 16384))
    columns = max(256, min(3 ** len(fine), _power_of_two(_SEARCH_WORK / work, 256, 1024)))
    search = _fitted({source: min(n, _MOST_SEARCH_ORDER) for source, n in fine.items()}, columns)
    check = {source: n if n == exact.get(source) else min(n - 1, math.ceil(2 * n / 3)) for source, n in fine.items()}
    return search, fine, check


def _product(orders: Sequence[Orders], layout: Layout) -> Product:
    axes = [
        [layout.places[source] for source in target_orders] + [layout.count] * (_MOST_AXES - len(target_orders))
        for target_orders in orders
    ]
    return Product(
        np.array(axes),
        np.array([[*target_orders.values()] + [1] * (_MOST_AXES - len(target_orders)) for target_orders in orders]),
    )


def _has_a_rule(source: Expression, layout: Layout) -> bool:
    banded = source in layout.loose and source.op not in SETS
    return not banded and source.op != "rank" and Trait.ROUGH not in layout.traits[source]


def rules_for(degrees: Sequence[Orders], layout: Layout, work: int) -> Rules | None:
    """Chooses the rules from how often each random source enters each target.

    It gives None if the sources are too many, or too rough, for a rule.
    """
    if any(
        len(target_orders) > _MOST_AXES or not all(_has_a_rule(source, layout) for source in target_orders)
        for target_orders in degrees
    ):
        return None
    return Rules(
        *(
            _product(stage_orders, layout)
            for stage_orders in zip(*(_orders(target_orders, layout, work) for target_orders in degrees), strict=True)
        )
    )


def effort_for(rules: Rules | None, random: bool, nodes: int, work: int, draws: int | None) -> Effort:
    """Chooses the effort. `nodes` are those of the largest target, and `work` is what a column costs in all of them."""
    lanes = _power_of_two(_VALUES_AT_ONCE / nodes, 4, 128 if rules else 32) if random else 1
    if rules is not None:
        return Effort(lanes, work * int(np.prod(rules.search.orders, axis=1).max() + lanes) > _LIGHT_WORK)
    result = 2 * (draws - 1) if draws else _power_of_two(_FINAL_WORK / work, 4096, 1 << 17)
    result = _power_of_two(result, REPLICATES * lanes, REPLICATES << BITS)
    return Effort(lanes, True, max(_power_of_two(_SEARCH_WORK / work, 256, 8192), result // 64), result)
