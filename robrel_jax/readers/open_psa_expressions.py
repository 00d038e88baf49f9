"""Open-PSA's expressions. Each number gets a dotted path from the definition that holds it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from robrel_jax.checks import AT_LEAST_ONE, FINITE, FRACTION, NON_NEGATIVE, POSITIVE, PROBABILITY, Domain
from robrel_jax.errors import suggest
from robrel_jax.readers.open_psa_units import DIMENSIONS, Converter, Quantity, as_written
from robrel_jax.readers.xml import Element, attribute, content, fault, only_child, place
from robrel_jax.structure.expressions import (
    DISTRIBUTIONS,
    MOST_STEPS,
    Expression,
    Limit,
    apply,
    chain,
    is_uncertain,
    lognormal_parameters,
    number,
)

_UNARY = ("neg", "abs", "acos", "asin", "atan", "cos", "cosh", "exp", "log", "log10", "sin", "sinh", "tan", "tanh")
_CHAINED = ("add", "sub", "mul", "div", "min", "max", "and", "or", "mean")
_PAIRED = ("switch", "histogram")
_P, _N = PROBABILITY, NON_NEGATIVE
# For each number of arguments that an operation can take, their ranges.
_FORMS: dict[str, list[tuple[Domain, ...]]] = {
    **{name: [(FINITE,)] for name in (*_UNARY, "sqrt", "ceil", "floor", "not")},
    **{name: [(FINITE,) * 2] for name in ("mod", "pow", "eq", "df", "lt", "gt", "leq", "geq")},
    "ite": [(FINITE,) * 3],
    "exponential": [(_N, _N)],
    "GLM": [(_P, _N, _N, _N)],
    "Weibull": [(POSITIVE, POSITIVE, _N, _N)],
    "periodic-test": [
        (_N, POSITIVE, _N, _N),
        (_N, _N, POSITIVE, _N, _N),
        (_N, _N, _N, POSITIVE, _N, _P, _N, _P, _P, _P, _N),
    ],
    "uniform-deviate": [(FINITE, FINITE)],
    "normal-deviate": [(FINITE, POSITIVE)],
    "lognormal-deviate": [(FINITE, POSITIVE), (POSITIVE, AT_LEAST_ONE, FRACTION)],
    "gamma-deviate": [(POSITIVE, POSITIVE)],
    "beta-deviate": [(POSITIVE, POSITIVE)],
}
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_MOST_UNCERTAIN = 8  # parameters of one deviate, at every corner of which it is evaluated
REFERENCES = ("parameter", "system-mission-time")
TESTS = ("test-initiating-event", "test-functional-event")

HISTOGRAMS = ("scram", "standard")


class Reading(NamedTuple):
    """Holds what an expression needs from the rest of the model."""

    lookup: Callable[[Element], Quantity]  # gives what a parameter or the mission time stands for
    converter: Converter
    histogram: str | None  # which of the HISTOGRAMS the model means, if it says


def truth(element: Element) -> bool:
    """Reads an element's value as true or false."""
    word = attribute(element, "value").lower()
    if word not in _TRUTH:
        raise fault(element, f"the value is {word!r}; it must be true or false.")
    return _TRUTH[word]


def _number(element: Element, path: str, domain: Domain) -> Expression:
    text = attribute(element, "value")
    try:
        value = float(text)
    except ValueError:
        raise fault(element, f"the value is {text!r}; it must be a number, with a point for decimals.") from None
    if value not in domain:
        raise fault(element, f"the value is {text}; it must be {domain.wording}.")
    return number(value, path, domain)


def limits_on(value: Expression, domain: Domain, subject: str) -> tuple[Limit, ...]:
    """Gives the limits that a computed value must be checked against.

    A number that has this range already needs none.
    """
    return () if domain in (value.domain, FINITE) else (Limit(value, domain, subject),)


def read_expression(element: Element, path: str, reading: Reading, domain: Domain = FINITE) -> Expression:
    """Reads an expression. Its numbers get dotted paths that begin with `path`."""
    tag = element.tag
    if tag in ("float", "int"):
        return _number(element, path, domain)
    if tag in ("bool", "constant", "pi"):
        return number(math.pi if tag == "pi" else float(truth(element)))
    if tag in REFERENCES or (tag in TESTS and list(element.iterancestors("collect-expression"))):
        return as_written(reading.lookup(element), place(element))
    if tag in ("extern-function", *TESTS):
        raise fault(
            element, f"<{tag}> lies outside fault trees and cannot be evaluated. Override the event under `events`."
        )
    return _applied(element, path, reading)


def _unpaired(element: Element) -> list[Element]:
    """Gives the expression of a switch or a histogram, and then the two of each case or bin."""
    children = content(element)
    pairs = [child for child in children if child.tag in ("case", "bin")]
    if (
        len(children) != len(pairs) + 1
        or any(len(content(pair)) != 2 for pair in pairs)
        or (element.tag == "histogram" and not pairs)
    ):
        raise fault(element, f"<{element.tag}> needs one expression of its own, and two in each case or bin.")
    return [child for child in children if child not in pairs] + [part for pair in pairs for part in content(pair)]


def _domains(element: Element, count: int) -> tuple[Domain, ...]:
    """Gives the ranges of an operation's arguments."""
    tag = element.tag
    if tag not in _FORMS and tag not in (*_CHAINED, *_PAIRED):
        raise fault(
            element, f"<{tag}> is not an expression. {suggest(tag, [*_FORMS, *_CHAINED, 'float', 'parameter'])}"
        )
    forms = _FORMS.get(tag) or [(FINITE,) * max(count, 1)]
    for form in forms:
        if len(form) == count:
            return form
    raise fault(element, f"<{tag}> has {count} arguments; it needs {' or '.join(str(len(form)) for form in forms)}.")


def _applied(element: Element, path: str, reading: Reading) -> Expression:
    tag = element.tag
    where = place(element)
    children = _unpaired(element) if tag in _PAIRED else content(element)
    op = tag.removesuffix("-deviate")
    domains = _domains(element, len(children))
    path = f"{path.removesuffix('.probability')}.{op}"
    names = [""] * len(children)
    if dimensions := DIMENSIONS.get((tag, len(children))):
        quantities = [
            reading.lookup(child)
            if child.tag in REFERENCES
            else Quantity(read_expression(child, f"{path}.{i}", reading, domains[i]))
            for i, child in enumerate(children)
        ]
        given = [quantity.value for quantity in quantities]
        names = [quantity.name for quantity in quantities]
        arguments = reading.converter.in_one_unit(quantities, dimensions, where)
    else:
        given = arguments = [
            read_expression(child, f"{path}.{i}", reading, domains[i]) for i, child in enumerate(children)
        ]
    if tag == "histogram":
        op = _histogram_op(element, reading.histogram, arguments)
    made = _deviate(element, op, arguments) if op in DISTRIBUTIONS else _operation(op, arguments)
    limits = list(made.limits)
    for i, argument in enumerate(given):
        if argument.domain is not domains[i]:
            named = f", {names[i]}," if names[i] else ""
            limits += limits_on(argument, domains[i], f"{where}: this {tag}'s argument {i + 1}{named}")
    return made if made in arguments else Expression(made.op, made.arguments, name=where, limits=(*limits,), path=path)


def _histogram_op(element: Element, meaning: str | None, arguments: list[Expression]) -> str:
    if meaning is None:
        raise fault(
            element,
            "a histogram has two meanings. In SCRAM, a bin is an upper end and a weight. In the Open-PSA standard, a "
            "bin's width gives its probability, and its second expression gives the value. Say which in the model "
            'file, with histogram = "scram" or histogram = "standard".',
        )
    if meaning == "standard" and (any(map(is_uncertain, arguments)) or len(arguments) > 2 * MOST_STEPS + 1):
        raise fault(element, f"a standard histogram may have at most {MOST_STEPS} bins, and no uncertain expression.")
    return "histogram" if meaning == "scram" else "steps"


def _deviate(element: Element, op: str, arguments: list[Expression]) -> Expression:
    uncertain = sum(map(is_uncertain, arguments))
    if uncertain > _MOST_UNCERTAIN:
        raise fault(element, f"<{element.tag}> has {uncertain} uncertain parameters; the limit is {_MOST_UNCERTAIN}.")
    if op == "lognormal" and len(arguments) == 3:
        mean, factor, level = arguments
        if uncertain:
            mean = apply("max", mean, 1e-300)
            factor = apply("max", factor, 1.0)
        arguments = lognormal_parameters(mean, factor, level)
    if not uncertain:
        return apply(op, *arguments, 0.0, 0.0) if op == "beta" else apply(op, *arguments)
    made = apply(f"nested-{op}", apply("rank", 0.5), *arguments)
    if op != "uniform":
        return made
    width = Limit(apply("sub", arguments[1], arguments[0]), NON_NEGATIVE, f"{place(element)}: this deviate's width")
    return replace(made, limits=(width,))


def _operation(op: str, arguments: list[Expression]) -> Expression:
    if op == "mean":
        return apply("div", chain("add", arguments), float(len(arguments)))
    if op in _CHAINED:
        return chain(op, arguments)
    if op == "switch":
        result = arguments[0]
        for condition, value in reversed(list(zip(arguments[1::2], arguments[2::2], strict=True))):
            result = apply("ite", condition, value, result)
        return result
    return apply(op, *arguments)


def body(element: Element, path: str, reading: Reading, domain: Domain = FINITE) -> Expression:
    """Reads the one expression that an element holds."""
    return read_expression(only_child(element), path, reading, domain)
