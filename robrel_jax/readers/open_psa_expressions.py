"""Open-PSA's expressions. Each number gets a dotted path from the definition that holds it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from robrel_jax._checks import AT_LEAST_ONE, FINITE, FRACTION, NON_NEGATIVE, POSITIVE, PROBABILITY, Domain
from robrel_jax.errors import suggest
from robrel_jax.readers.xml import attribute, content, fault, only_child, place
from robrel_jax.structure.expressions import Expression, apply, chain, lognormal_parameters, number

_UNARY = ("neg", "abs", "acos", "asin", "atan", "cos", "cosh", "exp", "log", "log10", "sin", "sinh", "tan", "tanh")
_CHAINED = ("add", "sub", "mul", "div", "min", "max", "and", "or", "mean")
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

Lookup = Callable[[Any], Expression]


def truth(element: Any) -> bool:
    if (word := attribute(element, "value").lower()) not in _TRUTH:
        raise fault(element, f"the value is {word!r}; it must be true or false.")
    return _TRUTH[word]


def _number(element: Any, path: str, domain: Domain) -> Expression:
    text = attribute(element, "value")
    try:
        value = float(text)
    except ValueError:
        raise fault(element, f"the value is {text!r}; it must be a number, with a point for decimals.") from None
    if not domain.holds(value):
        raise fault(element, f"the value is {text}; it must be {domain.wording}.")
    return number(value, path, domain)


def read_expression(element: Any, path: str, lookup: Lookup, domain: Domain = FINITE) -> Expression:
    """`lookup` gives what a parameter or the mission time stands for."""
    tag, children = element.tag, content(element)
    if tag in ("float", "int"):
        return _number(element, path, domain)
    if tag in ("bool", "constant", "pi"):
        return number(math.pi if tag == "pi" else float(truth(element)))
    if tag in ("parameter", "system-mission-time"):
        return lookup(element)
    if tag in ("extern-function", "test-initiating-event", "test-functional-event"):
        raise fault(
            element, f"<{tag}> lies outside fault trees and cannot be evaluated. Override the event under `events`."
        )
    if tag in ("switch", "histogram"):
        pairs = [child for child in children if child.tag in ("case", "bin")]
        if (
            len(children) != len(pairs) + 1
            or any(len(content(pair)) != 2 for pair in pairs)
            or (tag == "histogram" and not pairs)
        ):
            raise fault(element, f"<{tag}> needs one expression of its own, and two in each case or bin.")
        children = [child for child in children if child not in pairs] + [
            one for pair in pairs for one in content(pair)
        ]
    forms = [(FINITE,) * max(len(children), 1)] if tag in (*_CHAINED, "switch", "histogram") else _FORMS.get(tag)
    if forms is None:
        raise fault(
            element, f"<{tag}> is not an expression. {suggest(tag, [*_FORMS, *_CHAINED, 'float', 'parameter'])}"
        )
    if (domains := next((form for form in forms if len(form) == len(children)), None)) is None:
        wanted = " or ".join(str(len(form)) for form in forms)
        raise fault(element, f"<{tag}> has {len(children)} arguments; it needs {wanted}.")
    op = tag.removesuffix("-deviate")
    path = f"{path.removesuffix('.probability')}.{op}"
    arguments = [read_expression(child, f"{path}.{i}", lookup, domains[i]) for i, child in enumerate(children)]
    return replace(made, name=place(element)) if (made := _operation(op, arguments)) not in arguments else made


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
    if op == "lognormal" and len(arguments) == 3:
        return apply(op, *lognormal_parameters(*arguments))
    return apply(op, *arguments, 0.0, 0.0) if op == "beta" else apply(op, *arguments)


def body(element: Any, path: str, lookup: Lookup, domain: Domain = FINITE) -> Expression:
    return read_expression(only_child(element), path, lookup, domain)
