"""The rows that Weibull types, a state, spares and costs add to a system: their names, and their bounds."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from robrel_jax.arrays import Array
from robrel_jax.bounds import Bounds, side_by_side
from robrel_jax.errors import InputError
from robrel_jax.kinds.parts.wear_keys import OF_A_UNIT, OF_COSTS
from robrel_jax.study import Block
from robrel_jax.study.schema import Spec
from robrel_jax.system.kernels import imprecision_shares
from robrel_jax.wear.criteria import Costs
from robrel_jax.wear.curves import imprecision
from robrel_jax.wear.form import Layout
from robrel_jax.wear.kernels import Analysis

_MOST_LEADS = 5


class Asked(NamedTuple):
    """Holds the decisions that a model asks for."""

    spares: bool
    leads: tuple[int, ...]  # the places of the times at which spares are compared
    costs: bool


def asked_of(spares: bool, costs: bool, times: Array, layout: Layout) -> Asked:
    """Settles what is asked. Each pair of spares needs a search, so they are compared at only a few times."""
    if spares and not layout.components:
        raise InputError(
            "spares needs to know the components, which a signature does not have. Give edges or a fault tree."
        )
    order = np.argsort(times)
    places = np.unique(np.ceil(np.linspace(0, order.size, _MOST_LEADS + 1)[1:]).astype(int) - 1)
    return Asked(spares, tuple(order[places].tolist()) if spares and len(layout.components) > 1 else (), costs)


def life_blocks(spec: Spec, weibulls: Mapping[int, str]) -> list[Block]:
    """Names the rows of each Weibull type."""
    units = spec.unit, spec.unit, None
    return [
        Block(quantity, [name], unit=unit, key=f"{quantity} {k}")
        for quantity, unit in zip(OF_A_UNIT, units, strict=True)
        for k, name in weibulls.items()
    ]


def worn_bounds(analysis: Analysis, untested: Analysis, times: Array, levels: Array) -> dict[str, Bounds]:
    """Gives the bounds of the rows that every system has, and of those of its Weibull types."""
    curve = analysis.curve(times)
    ahead = analysis.remaining_life(levels) if levels.size else Bounds(levels, levels)
    shares = imprecision_shares(imprecision(analysis.form, curve), curve.unreliability)
    lifetimes = analysis.lifetimes().items()
    return {f"{name} {index}": getattr(lifetime, name) for index, lifetime in lifetimes for name in OF_A_UNIT} | {
        "reliability": curve.reliability,
        "unreliability": curve.unreliability,
        "type_reliability": side_by_side(analysis.type_curves(times)),
        "prior_reliability": untested.curve(times).reliability,
        "prior_type_reliability": side_by_side(untested.type_curves(times)),
        "imprecision_share": Bounds(shares, shares, method="approximate"),
        "time_to_reliability": analysis.from_new(ahead),
        "remaining_life": ahead,
    }


def decision_blocks(spec: Spec, curve: Block, layout: Layout, asked: Asked) -> list[Block]:
    """Names the rows of spares and of replacement that are asked for."""
    names = [layout.components[level] for level in layout.listed]
    leads = list(asked.leads)
    rate = spec.per_unit
    blocks = [curve._replace(quantity="spare_gain", of=names)] if asked.spares else []
    if leads:
        blocks.append(Block("spare_lead", names, [curve.at[i] for i in leads], slots=np.asarray(curve.slots)[leads]))
    if asked.costs:
        blocks += [curve._replace(quantity=name, unit=rate) for name in ("cost_rate", "saving")]
        blocks += [Block("run_to_failure_cost_rate", unit=rate), Block("best_age", unit=spec.unit)]
        blocks += [Block("best_cost_rate", unit=rate), Block("best_saving", unit=rate)]
    return blocks


def decision_bounds(analysis: Analysis, times: Array, asked: Asked, costs: Costs | None) -> dict[str, Bounds]:
    """Gives the bounds of the `decision_blocks`."""
    bounds = {}
    if asked.spares:
        bounds["spare_gain"], leads = analysis.spares(times, asked.leads)
        bounds |= {} if leads is None else {"spare_lead": leads}
    if costs is not None:
        replacement = analysis.replacement(costs, times)
        method = "approximate" if replacement.cost_rate.method == "approximate" else "optimised"
        bounds |= {name: getattr(replacement, name) for name in OF_COSTS}
        bounds["best_age"] = Bounds(replacement.best_age, replacement.best_age, method=method)
    return bounds
