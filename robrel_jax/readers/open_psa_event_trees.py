"""Open-PSA's event trees, walked from each initiating event to its sequences."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from robrel_jax.errors import suggest, warn
from robrel_jax.readers.open_psa_expressions import TESTS, truth
from robrel_jax.readers.open_psa_names import Names
from robrel_jax.readers.xml import Element, attribute, content, fault, only_child, place
from robrel_jax.structure.expressions import Expression, chain
from robrel_jax.structure.gates import Gate
from robrel_jax.structure.sequences import Accident, Trail, Way

MAX_STEPS = 200_000
_KINDS = ("initiating-event", "event-tree", "rule", "sequence")
_LOCAL = ("functional-event", "branch")
_INSTRUCTIONS = ("set-house-event", "collect-formula", "collect-expression", "if", "block", "rule", "event-tree")
_CONNECTIVES: dict[str, Callable[[list[bool]], bool]] = {"and": all, "or": any, "not": lambda parts: not any(parts)}


class Readers(NamedTuple):
    """Holds the functions that read what an event tree collects."""

    formula: Callable[[Element, Mapping[str, bool]], Gate]  # with these house events set
    # Of the element that holds it, with its dotted path, and with how each test in it comes out.
    expression: Callable[[Element, str, Mapping[Element, bool]], Expression]


class _Path(NamedTuple):
    """Holds what has been gathered so far, and what is still to do."""

    todo: tuple[tuple[Element, tuple[Element, ...]], ...]  # each element, with the definitions that led to it
    trail: Trail
    houses: Mapping[str, bool]
    formulas: tuple[Gate, ...] = ()
    factors: tuple[Expression, ...] = ()
    sequence: str | None = None
    linked_at: int = 0  # where in the trail the present tree begins; a linked one starts with nothing decided


def _tree_of(element: Element) -> Element | None:
    return next(element.iterancestors("define-event-tree"), None)


class _Walker:
    def __init__(self, names: Names, read: Readers) -> None:
        self.names, self.read, self.steps = names, read, 0
        self.defined: dict[tuple[str, Element | None], dict[str, Element]] = {}
        self.factors: dict[tuple[Element | bool, ...], Expression] = {}
        self.entered: set[Element] = set()  # the definitions that some path has reached
        self.counts: dict[str, int] = {}
        for element in (
            definition for root in names.roots for definition in root.iter(*(f"define-{k}" for k in _KINDS + _LOCAL))
        ):
            kind = element.tag.removeprefix("define-")
            name = attribute(element, "name")
            first = self._table(kind, element).setdefault(name, element)
            if first is not element:
                raise fault(element, f"{name!r} is defined again; it was at {place(first)}. Rename or remove one.")

    def _table(self, kind: str, near: Element) -> dict[str, Element]:
        return self.defined.setdefault((kind, _tree_of(near) if kind in _LOCAL else None), {})

    def _definition(self, kind: str, reference: Element, key: str = "name") -> Element:
        name = attribute(reference, key)
        known = self._table(kind, reference)
        if name not in known:
            raise fault(reference, f"the {kind} {name!r} is not defined. {suggest(name, known)}")
        return known[name]

    def _start(self, tree: Element) -> Element:
        starts = tree.findall("initial-state")
        if len(starts) != 1:
            raise fault(tree, "an event tree needs exactly one <initial-state>.")
        return starts[0]

    def _holds(self, condition: Element, path: _Path, initiator: str) -> bool:
        if condition.tag in _CONNECTIVES:
            return _CONNECTIVES[condition.tag]([self._holds(part, path, initiator) for part in content(condition)])
        if condition.tag == "test-initiating-event":
            return attribute(self._definition("initiating-event", condition), "name") == initiator
        if condition.tag == "test-functional-event":
            if not any(
                attribute(condition, "name") in definitions
                for key, definitions in self.defined.items()
                if key[0] in _LOCAL
            ):
                raise fault(condition, f"the functional-event {attribute(condition, 'name')!r} is not defined.")
            return dict(path.trail[path.linked_at :]).get(attribute(condition, "name")) == attribute(condition, "state")
        if condition.tag in ("bool", "constant"):
            return truth(condition)
        raise fault(condition, f"a condition may hold only {', '.join((*TESTS, *_CONNECTIVES))} and bool.")

    def _factor(self, element: Element, path: _Path, initiator: str) -> Expression:
        """Reads a collected expression.

        It is one quantity on all the paths that pass it, if its tests come out alike.
        """
        tests = {test: self._holds(test, path, initiator) for test in element.iter(*TESTS)}
        key = (element, *tests.values())
        if key not in self.factors:
            owner = attribute(next(element.iterancestors("define-event-tree", "define-rule")), "name")
            self.counts[owner] = self.counts.get(owner, -1) + 1
            self.factors[key] = self.read.expression(element, f"collected.{owner}.{self.counts[owner]}", tests)
        return self.factors[key]

    def _step(self, path: _Path, initiator: str) -> Iterator[_Path]:
        element, above = path.todo[0]
        path = path._replace(todo=path.todo[1:])

        def then(parts: list[Element], *entered: Element) -> _Path:
            if set(entered) & set(above):
                raise fault(element, f"{attribute(element, 'name')!r} leads back to itself. Remove the cycle.")
            self.entered.update(entered)
            return path._replace(todo=(*((part, (*above, *entered)) for part in parts), *path.todo))

        tag = element.tag
        if tag == "fork":
            name = attribute(self._definition("functional-event", element, "functional-event"), "name")
            states = [attribute(fork_path, "state") for fork_path in content(element) if fork_path.tag == "path"]
            if not states or len(set(states)) < len(content(element)):
                raise fault(element, "a fork holds only paths, at least one, each with a state of its own.")
            for state, fork_path in zip(states, content(element), strict=True):
                yield then(content(fork_path))._replace(trail=(*path.trail, (name, state)))
        elif tag in ("branch", "rule", "sequence"):
            definition = self._definition(tag, element)
            entered_path = then(content(definition), definition)
            yield entered_path._replace(sequence=attribute(definition, "name")) if tag == "sequence" else entered_path
        elif tag == "event-tree":
            start = self._start(self._definition(tag, element))
            yield then(content(start), start)._replace(sequence=None, linked_at=len(path.trail))
        elif tag == "block":
            yield then(content(element))
        elif tag == "if":
            parts = content(element)
            if len(parts) not in (2, 3):
                raise fault(element, "<if> needs a condition, and one or two instructions.")
            yield then(parts[1:2] if self._holds(parts[0], path, initiator) else parts[2:])
        elif tag == "set-house-event":
            house = self.names.lookup("event", attribute(element, "name"))
            if house is None or house.kind != "house-event" or element.get("direction", "forward") != "forward":
                raise fault(element, f"{attribute(element, 'name')!r} must be a house event, and be set forward only.")
            yield path._replace(houses={**path.houses, house.name: truth(only_child(element))})
        elif tag == "collect-formula":
            yield path._replace(formulas=(*path.formulas, self.read.formula(only_child(element), path.houses)))
        elif tag == "collect-expression":
            yield path._replace(factors=(*path.factors, self._factor(element, path, initiator)))
        else:
            known = [*_INSTRUCTIONS, "fork", "branch", "sequence"]
            raise fault(element, f"<{tag}> cannot be followed in an event tree. {suggest(tag, known)}")

    def _walk(self, start: Element, initiator: str) -> Iterator[_Path]:
        """Gives every path that leads on from the initial state of a tree, or from a definition."""
        self.entered.add(start)
        waiting = [_Path(tuple((part, (start,)) for part in content(start)), (), {})]
        while waiting:
            self.steps += 1
            if self.steps > MAX_STEPS:
                raise fault(start, f"the event trees have over {MAX_STEPS:,} steps, which is the limit.")
            path = waiting.pop()
            if path.todo:
                waiting += list(self._step(path, initiator))[::-1]
            elif path.sequence is None and start.tag in ("initial-state", "define-branch"):
                raise fault(start, "a path from here ends in no sequence. Give it one.")
            else:
                yield path

    def ends(self, initiator: Element) -> Iterator[_Path]:
        """Yields every path from an initiating event to a sequence."""
        start = self._start(self._definition("event-tree", initiator, "event-tree"))
        return self._walk(start, attribute(initiator, "name"))

    def check_the_rest(self) -> None:
        """Walks what no initiating event reaches, for its faults. One of those may be why it is not reached."""
        for (kind, _), definitions in list(self.defined.items()):
            for element in definitions.values() if kind in ("event-tree", "branch", "rule", "sequence") else ():
                start = self._start(element) if kind == "event-tree" else element
                if start not in self.entered:
                    list(self._walk(start, ""))


def _ways(paths: list[_Path]) -> tuple[Way, ...]:
    """Gathers paths into ways.

    Paths that collect only formulas are alternatives, which may overlap. Those with expressions add up.
    """
    plain = tuple(Gate("and", path.formulas) for path in paths if not path.factors)
    products: dict[tuple[Gate, ...], list[Expression]] = {}
    for path in paths:
        if path.factors:
            products.setdefault(path.formulas, []).append(chain("mul", path.factors))
    weighted = (Way(Gate("and", formulas), chain("add", terms)) for formulas, terms in products.items())
    return (*([Way(Gate("or", plain))] if plain else []), *weighted)


def read_accidents(names: Names, read: Readers) -> list[Accident]:
    """Gives the sequences that each initiating event leads to."""
    walker = _Walker(names, read)
    accidents = []
    initiators = walker.defined.get(("initiating-event", None), {})
    for name, element in initiators.items():
        if content(element):
            warn(f"{place(element)}: what {name!r} holds is not used. Give its frequency under `initiators`.")
        if element.get("event-tree") is None:
            warn(f"{place(element)}: the initiating event {name!r} names no event tree, so it has no sequences.")
            continue
        reached: dict[str | None, list[_Path]] = {}
        for path in walker.ends(element):
            reached.setdefault(path.sequence, []).append(path)
        ends = ((sequence, reached[sequence]) for sequence in walker.defined["sequence", None] if sequence in reached)
        accidents += [Accident(end, name, _ways(paths), tuple(path.trail for path in paths)) for end, paths in ends]
    walker.check_the_rest()
    started = {element.get("event-tree") for element in initiators.values()}
    started |= {link.get("name") for root in names.roots for link in root.iter("event-tree")}
    for name, tree in walker.defined.get(("event-tree", None), {}).items():
        if name not in started:
            warn(f"{place(tree)}: no initiating event leads to {name!r}, and event trees without one are left out.")
    return accidents
