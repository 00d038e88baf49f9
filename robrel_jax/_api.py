"""What can be asked of a model from Python."""

from typing import TYPE_CHECKING

from robrel_jax.arrays import Values
from robrel_jax.kinds import load
from robrel_jax.report.result import Result
from robrel_jax.study.contrast import Comparison, comparison_of
from robrel_jax.study.plan import ObservationPlan, plan_of
from robrel_jax.study.prove import Proof, proof_of
from robrel_jax.study.result import result_of
from robrel_jax.study.sensitivity import Sensitivity, sensitivity_of
from robrel_jax.study.source import Model
from robrel_jax.study.sweep import Sweep, sweep_of

if TYPE_CHECKING:
    from robrel_jax.study.check import Check
    from robrel_jax.study.cut_sets import CutSets


def run(model: Model, *, seed: int | None = None) -> Result:
    """Computes the bounds of a model: a model file, Open-PSA files, or a dict of what a model file would hold.

    Example:
        >>> import robrel_jax as rr
        >>> model = {"kind": "failure-rate", "failures": 7, "exposure": 12, "prior": {"mean": 0.4, "strength": [0, 8]}}
        >>> print(f"{rr.run(model).row('mean').lower:.2f}")
        0.51
    """
    return result_of(load(model, seed=seed))


def check(model: Model, *, seed: int | None = None, draws: int | None = None) -> "Check":
    """Runs NUTS at the priors that attain the bounds, and at some inside the set. `draws` are for each chain."""
    from robrel_jax.study.check import check_study

    return check_study(load(model, seed=seed), draws, iter)


def prove(model: Model, *, tolerance: float = 1e-4) -> Proof:
    """Shows that no prior lies outside a searched bound by more than this share of it, or gives one that does.

    Example:
        >>> import robrel_jax as rr
        >>> model = {"kind": "failure-rate", "failures": 7, "exposure": 12, "prior": {"mean": 0.4, "strength": [0, 8]}}
        >>> rr.prove(model).proved
        True
    """
    return proof_of(load(model), tolerance)


def compare(first: Model, second: Model, *, seed: int | None = None) -> Comparison:
    """Gives the chief rows of one system or fault tree less those of another, under one and the same prior.

    Types, events and parameters of the same name are the same unknowns.

    Example:
        >>> import robrel_jax as rr
        >>> model = {"kind": "fault-tree", "events": {"a": [0.01, 0.2], "b": [0.5, 0.9]}}
        >>> both, either = (model | {"gates": {"top": {gate: ["a", "b"]}}} for gate in ("and", "or"))
        >>> rr.compare(both, either).verdicts[0].better
        'first'
    """
    return comparison_of(load(first, seed=seed), load(second, seed=seed))


def cutsets(model: Model, *, first: int = 20, order: int | None = None, top: str | None = None) -> "CutSets":
    """Counts a fault tree's minimal cut sets, and lists the `first` likeliest with at most `order` events.

    Example:
        >>> import robrel_jax as rr
        >>> gates = {"top": {"atleast": {"min": 2, "of": ["a", "b", "c"]}}}
        >>> found = rr.cutsets({"kind": "fault-tree", "gates": gates, "events": {"a": 0.1, "b": 0.2, "c": 0.3}})
        >>> found.count, found.rows[0].events
        (3, ['b', 'c'])
    """
    from robrel_jax.study.cut_sets import cut_sets_of

    return cut_sets_of(load(model, top=top), first, order)


def sensitivity(model: Model, *, seed: int | None = None) -> Sensitivity:
    """Gives the derivative of each bound by each number of the model, by automatic differentiation."""
    return sensitivity_of(load(model, seed=seed))


def sweep(model: Model, input: str, values: Values, *, seed: int | None = None) -> Sweep:
    """Gives the bounds at each of the `values` of the number at a dotted path.

    An interval's path sets both its ends.
    """
    return sweep_of(load(model, seed=seed), input, values)


def plan(model: Model, target: float, *, failures: float = 0) -> ObservationPlan:
    """Gives the further exposure or demands that bring each upper bound under `target`, if they see `failures` more.

    For common cause, each component gains that exposure and those failures, and the alpha counts stay as they are.
    """
    return plan_of(load(model), target, failures)
