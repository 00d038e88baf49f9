"""The drawings of a system's structure and of a plant, shaded by importance."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from robrel_jax.kinds.parts.plant import PlantSpec
from robrel_jax.kinds.parts.structure import Structure
from robrel_jax.plant.model import Logic
from robrel_jax.report.drawings import Drawing, Path
from robrel_jax.report.figures import bounds, in_one_notation
from robrel_jax.report.rows import Row
from robrel_jax.structure.blocks import from_failure_logic
from robrel_jax.structure.gates import Gate, variables
from robrel_jax.structure.importance import fussell_vesely
from robrel_jax.structure.outline import Outline
from robrel_jax.structure.sequences import Accident, Trail
from robrel_jax.structure.workspace import TooManyNodes

_MOST_SEQUENCES = 50
_UNSHADED = "It is not shaded, since its importance measures would take long to find."
_ROUGH = "It is taken at one point, as if the {} were independent, and is no bound."


def of_system(structure: Structure, failed: Mapping[str, float], notes: Mapping[str, str], what: str) -> Drawing:
    """Draws a system. `failed` is the chance of each component, and `what` the figure that they have a share in."""
    works, outline = structure
    chances = {name: failed[name] for name in variables(works)}
    try:
        shares = dict(zip(chances, fussell_vesely([from_failure_logic(works)], chances)[0].tolist(), strict=True))
    except TooManyNodes:
        return Drawing(outline, _UNSHADED, {}, notes)
    caption = f"Shaded by each component's share (Fussell-Vesely) of {what}. {_ROUGH.format('components')}"
    return Drawing(outline, caption, shares, notes)


class Annotations(NamedTuple):
    """Holds what is known of a plant once it is solved."""

    ranges: Mapping[str, Sequence[float]]  # of each event's probability
    importance: Sequence[Row]  # for the top event
    sequences: Sequence[Row]  # of each accident: its frequency, or else its probability


def _range(lower: float, upper: float) -> str:
    return in_one_notation([bounds(lower, upper, of_a_point=3, most=3)])[0]


def _in_sequences(logic: Logic, annotations: Annotations) -> tuple[dict[str, float], str]:
    state, places = next(iter(logic.end_states.items()), (None, range(len(logic.accidents))))
    places = sorted(places, key=lambda place: -annotations.sequences[place].upper)[:_MOST_SEQUENCES]
    tops = [Gate("or", tuple(way.logic for way in logic.accidents[place].ways)) for place in places]
    chances = {name: float(annotations.ranges[name][-1]) for name in variables(Gate("or", tuple(tops)))}
    try:
        each = fussell_vesely(tops, chances)
    except TooManyNodes:
        return {}, _UNSHADED
    weights = np.array([annotations.sequences[place].upper for place in places])
    shares = each.max(axis=0) if state is None else weights @ each / (weights.sum() or 1.0)
    what = "greatest share (Fussell-Vesely) of any sequence" if state is None else f"share (Fussell-Vesely) of {state}"
    caption = f"Shaded by each event's {what}, with every event at its upper bound. {_ROUGH.format('events')}"
    return dict(zip(chances, shares.tolist(), strict=True)), caption


def _trees(outline: Outline, causes: Mapping[str, Sequence[str]], logic: Logic, annotations: Annotations) -> Drawing:
    if logic.top:
        shares = {str(row.of): row.upper for row in annotations.importance}
        caption = f"Shaded by the upper bound on each event's share (Fussell-Vesely) of {logic.top[0]}."
    else:
        shares, caption = _in_sequences(logic, annotations)
    notes = {name: _range(ends[0], ends[-1]) for name, ends in annotations.ranges.items()}
    for member, events in causes.items():
        notes[member] = "with common causes"
        if known := [shares[name] for name in events if name in shares]:
            shares[member] = max(known)
    caption += " An event has its probability under its name."
    caption += " A member of a common-cause group has the share of its chief cause." if causes else ""
    return Drawing(outline, caption, shares, notes)


def _trails(spec: PlantSpec, accidents: Sequence[Accident]) -> Iterator[Sequence[Trail]]:
    """Yields the trails of each accident. A model file's sequences ask first the questions that most of them ask."""
    asked = Counter(gate for sequence in spec.sequences.values() for gate in (*sequence.failed, *sequence.worked))
    order = {gate: i for i, (gate, _) in enumerate(asked.most_common())}
    for accident in accidents:
        if accident.trails:
            yield accident.trails
        else:
            sequence = spec.sequences[accident.name]
            states = dict.fromkeys(sequence.failed, "failed") | dict.fromkeys(sequence.worked, "worked")
            yield [tuple(sorted(states.items(), key=lambda item: order[item[0]]))]


def _event_trees(spec: PlantSpec, logic: Logic, rows: Sequence[Row]) -> Drawing:
    totals = dict.fromkeys((row.at for row in rows), 0.0)
    paths = []
    for row in rows:
        totals[row.at] += row.upper
    for place, (row, trails) in enumerate(zip(rows, _trails(spec, logic.accidents), strict=True)):
        ends = [f"→ {name}" for name, members in logic.end_states.items() if place in members]
        note = " ".join(filter(None, [_range(row.lower, row.upper), row.unit, *ends]))
        share = row.upper / (totals[row.at] or 1)
        paths += [Path(str(row.at), trail, str(row.of), note, share) for trail in dict.fromkeys(trails)]
    caption = (
        "A sequence has its frequency over all its paths, or its probability where the initiating event has none. "
        "It is shaded by its share of the upper bounds of all that follow that event."
    )
    return Drawing(paths, caption, {}, {})


def of_plant(
    spec: PlantSpec, outline: Outline, causes: Mapping[str, Sequence[str]], logic: Logic, annotations: Annotations
) -> list[Drawing]:
    """Draws a plant's event trees and fault trees. `causes` has the events of each member of a group."""
    event_trees = [_event_trees(spec, logic, annotations.sequences)] if logic.accidents else []
    return [*event_trees, _trees(outline, causes, logic, annotations)] if outline.tops else event_trees
