"""The definitions in Open-PSA files, and what each reference means."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from robrel_jax.errors import suggest, warn
from robrel_jax.readers.xml import Element, attribute, content, fault, place

EVENTS = ("gate", "basic-event", "house-event")
_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
EVENT_TREES = ("define-event-tree", "define-initiating-event", "define-rule")
LEFT_OUT = {
    "define-consequence": "consequences",
    "define-consequence-group": "consequences",
    "define-initiating-event-group": "groups of initiating events",
    "define-extern-library": "external functions",
    "define-extern-function": "external functions",
}

CHANGING = {"define-substitution": "a substitution", "define-alignment": "an alignment"}  # the top's probability


class Definition(NamedTuple):
    """Holds one definition in the files."""

    kind: str  # of EVENTS, or "parameter" or "CCF-group"
    name: str  # its own if public, and its dotted path if private
    scope: str
    element: Element


class Names:
    """Holds the definitions of some files, and finds the one that a reference means."""

    def __init__(self, roots: Sequence[Element], given: Collection[str] = ()) -> None:
        """Reads the definitions. `given` are basic events that need none, because the model file describes them."""
        self.roots, self._given = roots, given
        self.definitions: list[Definition] = []
        self.members: dict[Definition, list[Definition]] = {}
        self._by_path: dict[tuple[str, str], Definition] = {}
        self._public: dict[tuple[str, str], Definition] = {}
        self._left_out: set[str] = set()
        for root in roots:
            self._read(root, "", False)

    def _read(self, container: Element, scope: str, private: bool) -> None:
        for element in content(container):
            hidden = attribute(element, "role", "private" if private else "public") == "private"
            kind = element.tag.removeprefix("define-")
            if element.tag in _CONTAINERS:
                inner = scope if element.tag == "model-data" else f"{scope}{attribute(element, 'name')}."
                self._read(element, inner, hidden)
            elif element.tag in CHANGING:
                raise fault(
                    element,
                    f"{CHANGING[element.tag]} changes the probabilities, and robrel cannot apply it. Write its effect "
                    "into the gates, or remove it.",
                )
            elif element.tag in LEFT_OUT:
                what = LEFT_OUT[element.tag]
                if what not in self._left_out:
                    warn(f"{place(element)}: {what} lie outside fault trees, and the results take no account of them.")
                self._left_out.add(what)
            elif element.tag.startswith("define-") and kind in (*EVENTS, "parameter", "CCF-group"):
                definition = self._define(kind, element, scope, hidden)
                if kind == "CCF-group":
                    listed = [member for members in element.findall("members") for member in content(members)]
                    self.members[definition] = [self._define("basic-event", member, scope, hidden) for member in listed]
            elif element.tag not in EVENT_TREES:
                known = [
                    *_CONTAINERS,
                    *EVENT_TREES,
                    *(f"define-{kind}" for kind in (*EVENTS, "parameter", "CCF-group")),
                ]
                raise fault(element, f"<{element.tag}> is not a definition. {suggest(element.tag, known)}")

    def _define(self, kind: str, element: Element, scope: str, private: bool) -> Definition:
        name = attribute(element, "name")
        space = "event" if kind in EVENTS else kind
        definition = Definition(kind, scope + name if private else name, scope, element)
        for table, key in [(self._by_path, scope + name), *([] if private else [(self._public, name)])]:
            first = table.setdefault((space, key), definition)
            if first is not definition:
                raise fault(
                    element, f"{name!r} is defined again; it was at {place(first.element)}. Rename or remove one."
                )
        self.definitions.append(definition)
        return definition

    def lookup(self, space: str, name: str, scope: str = "") -> Definition | None:
        """Finds a name: first beside the reference, then among the public definitions, and then as a full path."""
        beside = self._by_path.get((space, scope + name))
        return beside or self._public.get((space, name)) or self._by_path.get((space, name))

    def resolve(self, reference: Element, scope: str) -> Definition:
        """Gives the definition that a reference means, or an error that names its place."""
        name = attribute(reference, "name")
        kind = attribute(reference, "type", "event") if reference.tag == "event" else reference.tag
        kinds = ("parameter",) if kind == "parameter" else EVENTS
        definition = self.lookup("parameter" if kind == "parameter" else "event", name, scope)
        if definition is None and kind in ("event", "basic-event") and name in self._given:
            return Definition("basic-event", name, "", reference)
        if definition is None:
            known = [definition.name for definition in self.definitions if definition.kind in kinds]
            known += self._given if kinds == EVENTS else []
            raise fault(reference, f"the {kind} {name!r} is not defined. {suggest(name, known)}")
        if kind not in ("event", definition.kind):
            raise fault(
                reference, f"{name!r} is used as a {kind}, but is a {definition.kind} ({place(definition.element)})."
            )
        return definition
