"""A plant, checked and made ready for the kernel."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from robrel_jax.arguments import as_scalar
from robrel_jax.checks import DRAWS
from robrel_jax.errors import InputError, suggest, warn
from robrel_jax.fault_tree import model as tree_model
from robrel_jax.plant.kernels import Form, Solution, Top
from robrel_jax.plant.targets import OUTPUT_COST, Planned, Term, plan
from robrel_jax.structure import ccf
from robrel_jax.structure.expressions import Expression, FaultTree, beneath
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.sequences import Accident, Way

_DRAWS_WORK, _LEAST_DRAWS = 150_000_000, 4096


class Logic(NamedTuple):
    """Holds a plant's top event, its sequences and its end states."""

    top: tuple[str, Gate] | None
    accidents: Sequence[Accident]
    end_states: Mapping[str, Sequence[int]]  # the places of each one's accidents

    @property
    def whole(self) -> Gate:
        """This is a formula over all of its events."""
        ways = (way.logic for accident in self.accidents for way in accident.ways)
        return Gate("or", (*([self.top[1]] if self.top else []), *ways))


class Plant(NamedTuple):
    """Holds a plant as it was described."""

    logic: Logic
    events: Mapping[str, Expression]
    initiators: Mapping[str, Expression]
    # Who shares the width. A source goes to the first that has it. With None, the fault tree's own events do.
    owners: Mapping[str, Sequence[Expression]] | None


class Prepared(NamedTuple):
    """Holds a plant that is ready for the kernel, and what is needed to name its results."""

    plant: Plant
    top: tree_model.Prepared | None
    planned: Planned | None
    form: Form
    numbers: list[Expression]
    shares: tuple[str, ...]


def with_groups(
    logic: Logic, groups: Sequence[ccf.Causes], described: Mapping[str, Expression]
) -> tuple[Logic, FaultTree]:
    """Rewrites the logic over the groups' events, and gives one tree that holds all of it."""
    causes, expanded = ccf.as_events(groups)
    accidents = [
        accident._replace(ways=tuple(Way(expanded(gate), by) for gate, by in accident.ways))
        for accident in logic.accidents
    ]
    logic = logic._replace(top=logic.top and (logic.top[0], expanded(logic.top[1])), accidents=accidents)
    name = logic.top[0] if logic.top and not accidents else "the sequences"
    return logic, FaultTree(name, logic.whole, {**described, **causes})


def refuse_overlap(groups: Mapping[str, Sequence[str]], gates: Mapping[str, object]) -> None:
    """Refuses a member that is not a basic event, or that is in two groups."""
    homes: dict[str, str] = {}
    for name, members in groups.items():
        for member in members:
            if member in gates:
                raise InputError(f"groups.{name}.members has {member!r}, which is a gate. List basic events.")
            if member in homes:
                where = "twice" if homes[member] == name else f"and so has groups.{homes[member]}"
                raise InputError(f"groups.{name}.members has {member!r} {where}. An event can be in one group only.")
            homes[member] = name


def _check_initiators(plant: Plant) -> None:
    accidents, given = plant.logic.accidents, plant.initiators
    known = dict.fromkeys(accident.initiator for accident in accidents)
    if spare := [name for name in given if name not in known]:
        raise InputError(f"initiators.{spare[0]} starts no sequence. {suggest(spare[0], known)}")
    for name, places in plant.logic.end_states.items():
        if bare := [accidents[i].initiator for i in places if accidents[i].initiator not in given]:
            raise InputError(f"end_states.{name} needs the frequency of {bare[0]!r}. Give it as initiators.{bare[0]}.")
    factors = (way.factor for accident in accidents for way in accident.ways if way.factor)
    used = set(beneath([*plant.events.values(), *factors])) if given else set()
    if shared := [name for name, frequency in given.items() if frequency in used and frequency.op != "number"]:
        raise InputError(f"initiators.{shared[0]} shares its parameter with an event. Give it one of its own.")
    for name in known:
        if name not in given:
            warn(f"Event trees give no frequency for {name!r}, so its sequences have none. Give it under `initiators`.")


def _claims(
    owners: Mapping[str, Sequence[Expression]], planned: Planned, power: Expression | None
) -> dict[str, np.ndarray]:
    """Says for each owner of an imprecise source which of the sources are its own."""
    free = {planned.compiled.sources[place] for place in planned.compiled.loose}
    claims = {}
    places = np.arange(planned.targets.each.degrees.shape[1])
    for name, expressions in owners.items():
        if owned := free.intersection(beneath(expressions, power)):
            claims[name] = np.isin(places, [planned.places[source] for source in owned])
            free = free - owned
    return claims


def _with_fewer_draws(tree: tree_model.Prepared) -> tree_model.Prepared:
    """Lowers the top's draws. Prior sets need six runs of them, and a plant's mean needs none."""
    sweep = tree.schedule.blocks.size // 3 + OUTPUT_COST * len(tree.tree.events)
    affordable = _DRAWS_WORK // (sweep * max(tree.compiled.program.time_order, 1))
    draws = 2 ** int(np.log2(max(affordable, _LEAST_DRAWS)))
    return tree._replace(plan=tree.plan._replace(draws=min(tree.plan.draws, draws)))


def prepare(plant: Plant, power: Expression | None, top_data: bool, draws: int | None, once: bool) -> Prepared:
    """Checks a plant and makes it ready for the kernel.

    Unless it is to be computed only `once`, no effort is spared to make the top's diagram small.
    """
    _check_initiators(plant)
    top, accidents, end_states = plant.logic
    tree = None
    own_top = None
    if top is not None:
        tree = tree_model.prepare(FaultTree(*top, plant.events), {}, power, top_data, draws, once)
        if plant.owners is not None and draws is None:
            tree = _with_fewer_draws(tree)
        own_top = Top(tree.schedule, tree.compiled.program, tree.search, tree.plan, len(tree.compiled.numbers))
    elif top_data:
        raise InputError("top_data needs a top event. Name one with `top`.")
    numbers = tree.compiled.numbers if tree else []
    if not accidents and plant.owners is None:
        return Prepared(plant, tree, None, Form(own_top), numbers, ())

    def terms(accident: Accident, weighted: bool) -> list[Term]:
        return [Term(*way, plant.initiators.get(accident.initiator) if weighted else None) for way in accident.ways]

    sums = [terms(accident, False) for accident in accidents]
    sums += [[term for i in places for term in terms(accidents[i], True)] for places in end_states.values()]
    sums += [[Term(top[1])]] if top else []
    count = None if draws is None else int(as_scalar("draws", draws, DRAWS))
    planned = plan(sums, plant.events, list(plant.initiators.values()), power, count)
    claims = _claims(plant.owners, planned, power) if plant.owners is not None and (end_states or top) else {}
    outputs = {name: planned.outputs[frequency] for name, frequency in plant.initiators.items()}
    starts = [outputs.get(accident.initiator, 0) for accident in accidents]
    form = Form(
        own_top,
        planned.targets,
        np.array([*claims.values()]),
        np.array(starts, dtype=int),
        np.array([not any(way.factor for way in accident.ways) for accident in accidents], dtype=bool),
        len(end_states),
        plant.owners is not None,
    )
    return Prepared(plant, tree, planned, form, numbers + planned.compiled.numbers, tuple(claims))


def review(prepared: Prepared, solution: Solution) -> None:
    """Refuses what the expressions have shown to be impossible, and says how far the result can be trusted."""
    if prepared.top and solution.bounds.top and solution.validity:
        tree_model.review(prepared.top, solution.bounds.top, solution.validity)
    if prepared.planned and solution.means:
        planned, validity = prepared.planned, solution.means.validity
        of_sources = validity._replace(sources=validity.sources[list(planned.places.values())])
        tree_model.refuse_impossible(planned.compiled, planned.events, of_sources)
        if "approximate" in planned.targets.methods[: len(planned.targets.methods) - bool(prepared.top)]:
            warn(
                "Events share a banded distribution, and a sequence does not rise with it. Only mixtures of the band's "
                "edges are tried, so its bounds are approximate. Give that parameter a prior set."
            )
