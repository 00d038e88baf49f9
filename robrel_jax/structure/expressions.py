"""How the probability of a basic event follows from numbers and from uncertain quantities."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

from robrel_jax.checks import FINITE, NON_NEGATIVE, Domain
from robrel_jax.errors import InputError, listing, suggest
from robrel_jax.structure.gates import Gate, checked_gate, gates_beneath, link, post_order, variables

# Sources with one distribution each, which a band can distort. The first two take failures and demands last.
DISTRIBUTIONS = ("beta", "unit-lognormal", "lognormal", "gamma", "normal", "uniform", "histogram", "steps")
MOST_STEPS = 96  # of a distribution that takes only so many values
# Sets of conjugate priors. The first two take the ends of the mean and of the strength, the failures, and their basis.
SETS = ("beta-set", "gamma-set", "alpha-set")
SOURCES = (*DISTRIBUTIONS, *SETS, "interval", "rank")
# For each sort of time, the operation that turns a rate and that time into a probability.
CONVERSIONS = {"time": "exponential", "test_interval": "tested", "repair_time": "repaired"}
NEEDS_INTERVAL = "is the time of the first test, and needs a test_interval beside it."
_STEPS = ("ceil", "floor", "mod", "lt", "gt", "leq", "geq", "eq", "df", "not", "and", "or")


class Limit(NamedTuple):
    """Holds the range that an argument must keep, where only its computed value can show whether it does."""

    argument: "Expression"
    domain: Domain
    subject: str  # how a message begins


@dataclass(eq=False, repr=False, slots=True)  # never changed, but a frozen one takes five times as long to make
class Expression:
    """An expression is an operation on others, a source of uncertainty, or a "number". One object is one quantity."""

    op: str
    arguments: tuple["Expression", ...] = ()
    value: Any = None  # of a number: an array, which may be traced
    name: str | None = None  # a number's dotted path, or where a source was defined
    domain: Domain = FINITE
    power: "Expression | None" = None  # a distribution's own band
    limits: tuple[Limit, ...] = ()  # on what it is computed from
    path: str | None = None  # of an Open-PSA expression, which is the same in every file that has it

    def __repr__(self) -> str:
        return f"<{self.op} expression>"


def number(value: object, name: str | None = None, domain: Domain = FINITE) -> Expression:
    """Makes the expression of a number, which may have a dotted path and a domain."""
    return Expression("number", (), value, name, domain)


def mission(time: float) -> Expression:
    """Makes the expression of the mission time."""
    return number(time, "mission_time", NON_NEGATIVE)


def apply(op: str, *arguments: Expression | float, name: str | None = None) -> Expression:
    """Makes the expression of an operation. Plain numbers may stand among its arguments."""
    return Expression(
        op, (*[operand if isinstance(operand, Expression) else number(operand) for operand in arguments],), None, name
    )


def chain(op: str, items: Iterable[Expression]) -> Expression:
    """Joins the items by an operation on two, from the left."""
    return reduce(lambda left, right: apply(op, left, right), items)


def over_time(key: str, rate: Expression, time: Expression, offset: Expression | None = None) -> Expression:
    """Turns a rate into a probability, by this one of the CONVERSIONS. Only tests take an `offset`."""
    if key == "test_interval":
        return apply("tested", rate, time, offset or 0.0)
    return apply(CONVERSIONS[key], rate, time)


def lognormal_parameters(mean: Expression, error_factor: Expression, level: Expression | float) -> list[Expression]:
    """Gives μ and σ, where the error factor is the ratio of the quantile at `level` to the median."""
    sigma = apply("lognormal-sigma", error_factor, level)
    return [apply("lognormal-mu", mean, sigma), sigma]


def with_evidence(
    source: Expression, data: tuple[Expression, Expression] | None, power: Expression | None
) -> Expression:
    """Gives a Beta or lognormal event with demand data or a band of its own."""
    if source.op not in ("beta", "unit-lognormal", "lognormal"):
        raise InputError("Demand data and a band of its own need an event that is a Beta or a lognormal. Give it one.")
    if data is not None:
        source = replace(
            source, op=source.op if source.op == "beta" else "unit-lognormal", arguments=(*source.arguments[:2], *data)
        )
    return replace(source, power=power or source.power)


def beneath(roots: Iterable[Expression], power: Expression | None = None) -> list[Expression]:
    """Gives every expression that the roots need, each after its arguments. `power` is the band of the whole tree."""

    def children(node: Expression) -> tuple[Expression, ...]:
        band = (node.power or power) if node.op in DISTRIBUTIONS else None
        return (*node.arguments, band) if band else node.arguments

    return post_order(roots, children)


def limits_in_force(roots: Sequence[Expression]) -> list[Limit]:
    """Gives the limits beneath the roots. One in a branch of a condition holds only while that branch is taken."""
    taken: dict[Expression, Expression | None] = dict.fromkeys(roots)
    limits: dict[tuple[Expression, Domain, Expression | None], Limit] = {}
    for node in reversed(post_order(roots, lambda node: node.arguments)):
        condition = taken[node]
        for limit in node.limits:
            guarded = (
                limit.argument if condition is None else apply("ite", condition, limit.argument, limit.domain.example)
            )
            limits.setdefault((limit.argument, limit.domain, condition), limit._replace(argument=guarded))
        for place, argument in enumerate(node.arguments):
            when = condition
            if node.op == "ite" and place:
                when = node.arguments[0] if place == 1 else apply("not", node.arguments[0])
                when = when if condition is None else apply("and", condition, when)
            if when is None or argument not in taken:
                taken[argument] = when
    return list(limits.values())[::-1]


def is_uncertain(expression: Expression) -> bool:
    """Says whether its value differs between draws, or between times."""
    return expression.op != "number" and any(node.op in (*SOURCES, "tested") for node in beneath([expression]))


def only_in_steps(roots: Sequence[Expression]) -> list[Expression]:
    """Gives the numbers that reach the roots only through conditions and roundings, and so move them only in jumps."""

    def smooth_arguments(node: Expression) -> tuple[Expression, ...]:
        return () if node.op in _STEPS else node.arguments[1:] if node.op == "ite" else node.arguments

    smooth = set(post_order(roots, smooth_arguments))
    return [
        node for node in post_order(roots, lambda node: node.arguments) if node.op == "number" and node not in smooth
    ]


@dataclass(frozen=True, eq=False, repr=False)
class FaultTree:
    """Holds the logic of a top event, and whatever its source said of the basic events."""

    top: str
    logic: Gate
    _events: Mapping[str, Expression]

    @cached_property
    def events(self) -> tuple[str, ...]:
        """These are the names of the basic events that the top event depends on."""
        return tuple(variables(self.logic))

    def __repr__(self) -> str:
        return f"<fault tree {self.top!r}, with {len(self.events)} basic events>"


def described(tree: FaultTree) -> Mapping[str, Expression]:
    """Gives what the tree's source said of its basic events."""
    return tree._events


def events_of(gates: Mapping[str, Gate]) -> set[str]:
    """Gives the names that the gates use and do not define."""
    return set(variables(Gate("or", tuple(gates.values())))) - set(gates)


def root_names(gates: Mapping[str, Gate]) -> list[str]:
    """Gives the names of the gates that no other uses."""
    used = {item for gate in gates_beneath(*gates.values()) for item in gate.inputs}
    return [name for name in gates if name not in used]


def choose_top(gates: Mapping[str, Gate], top: str | None, label: Callable[[str], str] = str) -> tuple[str, Gate]:
    """Gives the gate of that name, or the only one that no other uses, with the gates beneath it linked."""
    linked = link(gates, label)
    if top is None:
        roots = root_names(gates)
        if len(roots) != 1:
            cause = f"The gates {listing(map(repr, roots))} are all roots" if roots else "There is no gate"
            raise InputError(f"{cause}. Name the top event with `top`.")
        top = roots[0]
    if top not in gates:
        raise InputError(f"top is {top!r}, which is not a gate. {suggest(top, gates)}")
    return top, linked[top]


def _gate(label: str, formula: object, depth: int = 0) -> Gate:
    if not isinstance(formula, Mapping) or len(formula) != 1 or depth > 100:
        raise InputError(f'{label} must have one kind of gate and its inputs, such as {{ or = ["a", "b"] }}.')
    ((kind, body),) = formula.items()
    limits = []
    if kind in ("atleast", "cardinality"):
        keys = ["min", "of"] if kind == "atleast" else ["min", "max", "of"]
        if not isinstance(body, Mapping) or sorted(body) != sorted(keys):
            raise InputError(f"{label}.{kind} needs exactly the keys {listing(keys)}.")
        limits = [body[key] for key in keys[:-1]]
        body = body["of"]
        limits = [
            int(limit) if isinstance(limit, str) and limit.isdecimal() and len(limit) < 20 else limit
            for limit in limits
        ]
        if not all(type(limit) is int for limit in limits):
            raise InputError(f"{label}.{kind} has the limits {limits}; they must be whole numbers.")
    items = body if isinstance(body, list | tuple) else [body]
    inputs = [
        _gate(f"{label}.{kind}.{i}", item, depth + 1) if isinstance(item, Mapping) else item
        for i, item in enumerate(items)
    ]
    return checked_gate(label, kind, inputs, *limits)


def read_gates(gates: Mapping[str, object]) -> dict[str, Gate]:
    """Reads gates as a model file writes them."""
    return {name: _gate(f"gates.{name}", body) for name, body in gates.items()}


def from_gates(gates: Mapping[str, object], top: str | None = None) -> FaultTree:
    """Gives a fault tree from gates as a model file writes them. Every name that is not a gate is a basic event.

    The kinds are and, or, not, nand, nor, xor, iff, imply, atleast (with `min` and `of`) and cardinality (with
    `max` too). A gate may stand in place of a name. `top` may be left out where one gate is the only root.
    """
    return FaultTree(*choose_top(read_gates(gates), top), {})
