"""Where Open-PSA files use each parameter, which shows whether one with no unit is a rate, a time or neither."""

from collections import defaultdict

from robrel_jax.readers.open_psa_names import Definition, Names
from robrel_jax.readers.open_psa_units import DIMENSIONS, Use
from robrel_jax.readers.xml import Element, content


def _direct_use(reference: Element) -> Use | None:
    """Gives None where the reference is the whole of another parameter, which then has the same uses."""
    parent = reference.getparent()
    if parent.tag in ("define-basic-event", "distribution", "factor"):
        return Use.PROBABILITY
    arguments = content(parent)
    if dimensions := DIMENSIONS.get((parent.tag, len(arguments))):
        return {"r": Use.RATE, "t": Use.TIME}.get(dimensions[arguments.index(reference)], Use.PROBABILITY)
    if parent.tag == "define-parameter":
        return None
    return Use.ARITHMETIC if next(reference.iterancestors("collect-expression"), None) is None else Use.COLLECTED


def uses_of_parameters(names: Names) -> defaultdict[Definition, set[Use]]:
    """Finds the uses of each parameter.

    A reference to what is not defined is passed over, and is refused where it is read.
    """
    uses = defaultdict[Definition, set[Use]](set)
    aliases = list[tuple[Definition, Definition]]()
    owners = {definition.element: definition for definition in names.definitions}
    for reference in (element for root in names.roots for element in root.iter("parameter")):
        owner = next((owners[above] for above in reference.iterancestors() if above in owners), None)
        if parameter := names.lookup("parameter", reference.get("name", ""), owner.scope if owner else ""):
            if use := _direct_use(reference):
                uses[parameter].add(use)
            elif owner:
                aliases.append((owner, parameter))
    while stale := [(alias, parameter) for alias, parameter in aliases if uses[alias] - uses[parameter]]:
        for alias, parameter in stale:
            uses[parameter] |= uses[alias]
    return uses
