"""Components, groups and crews, put in the form that the kernel takes.

Numbers are only moved about here, so the places of a file's numbers serve as well as the numbers themselves.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np

from robrel_jax.arrays import Array, Numeric, Values, pytree, static
from robrel_jax.availability.chain import Chain
from robrel_jax.availability.layout import Cause, layout_of
from robrel_jax.availability.parts import Parts
from robrel_jax.availability.rates import Alphas, Counted, Numbers, Sources, Split
from robrel_jax.conjugate.records import Records
from robrel_jax.errors import InputError, listing, suggest
from robrel_jax.priors.sets import Interval, PriorSet
from robrel_jax.runtime.glue import stack_trees
from robrel_jax.runtime.tracers import is_traced
from robrel_jax.structure.ccf import MAX_COUNTED
from robrel_jax.structure.expressions import Expression
from robrel_jax.structure.gates import Gate, holds_if_all_do, variables
from robrel_jax.structure.network import MAX_COMPONENTS

MAX_TIMES = 10_000
RATES = ("posterior", "mean", "credible")


Rate = Numeric | Interval | Records | Expression  # the last from rr.plant.rate


@pytree
class Component:
    """A component fails and is mended. Each rate is a number, an Interval or Records.

    In a group with alpha factors, `failure_rate` is the total.
    """

    name: str = static()
    failure_rate: Rate
    repair_rate: Rate


@pytree
class Group:
    """A group holds components that can fail together. Give `rate`, or else `counts` and `prior`.

    Attributes:
        members: two or more names.
        rate: of an event that fails every member still working, on top of their own failures.
        counts: of the events in which 1, 2, … members failed. The alpha factors then split the members' totals, which
            must be the same unless they are a non-staggered pair.
        prior: the set of Dirichlet priors of the alpha factors.
        testing: "non-staggered" or "staggered".
    """

    name: str = static()
    members: Sequence[str] = static()
    rate: Rate | None = None
    counts: Values | None = None
    prior: PriorSet | None = None
    testing: str = static(default="non-staggered")

    def __post_init__(self) -> None:
        if isinstance(self.members, list):  # which JAX could not hash
            object.__setattr__(self, "members", tuple(self.members))


class RateName(NamedTuple):
    """Names one of a model's rates."""

    quantity: str
    of: str
    at: int | None = None  # how many members fail together, in a group that has several such rates

    def __str__(self) -> str:
        return f"{self.quantity} of {self.of}" + ("" if self.at is None else f" at {self.at}")


@pytree
class Form:
    """Holds all of a model that does not depend on its numbers."""

    sources: Sources
    layout: Chain | Parts
    components: int = static()
    drawn: bool = static()  # whether the figures are averaged over the posteriors of rates from records
    independent: bool = static()  # whether no crew and no common cause links two components


class Model(NamedTuple):
    """Holds a model in the kernel's form.

    Its rates are every component's failure rate, then every repair rate, and then the common ones.
    """

    form: Form
    numbers: Numbers
    names: list[RateName]
    searched: list[bool]  # whether a search bounds each rate
    counted: list[str]  # the key of each rate that has records
    split: list[list[str]]  # the groups of each split


def _same(first: Rate, other: Rate) -> bool:
    pairs = zip(jax.tree.leaves(first), jax.tree.leaves(other), strict=False)
    return type(first) is type(other) and all(a is b or (not is_traced(a, b) and a == b) for a, b in pairs)


def _key(component: str, quantity: str = "failure_rate") -> str:
    return f"components.{component}.{quantity}"


def is_unlike(size: int, testing: str) -> bool:
    """Says whether the members of a group with alpha factors each have a total of their own."""
    return size == 2 and testing != "staggered"


def _check_groups(groups: Mapping[str, Group], components: Collection[str]) -> None:
    owners = dict[str, str]()
    for name, group in groups.items():
        path = f"groups.{name}.members"
        members = group.members
        has_alpha = group.rate is None
        if strays := [member for member in members if member not in components]:
            raise InputError(
                f"{path} has {strays[0]!r}, which is not under components. {suggest(strays[0], components)}"
            )
        if len(set(members)) < len(members):
            raise InputError(f"{path} lists {max(members, key=members.count)!r} twice. Remove one.")
        if len(members) < 2 or (has_alpha and len(members) > MAX_COUNTED):
            wanted = f"2 to {MAX_COUNTED} with alpha factors" if has_alpha else "at least 2"
            raise InputError(f"{path} lists {len(members)}; a group needs {wanted}.")
        if group.testing == "staggered" and not has_alpha:
            raise InputError(f"groups.{name}.testing is for alpha factors, and this group has a rate. Remove it.")
        for member in members if has_alpha else ():
            if owners.setdefault(member, name) != name:
                raise InputError(
                    f"{path} has {member!r}, whose total the alpha factors of {owners[member]} split already. "
                    "Give one of the groups a rate."
                )


def _check_components(logic: Gate, names: Sequence[str]) -> None:
    known = set(names)
    if missing := [name for name in variables(logic) if name not in known]:
        raise InputError(
            f"components has no entry for {listing(map(repr, missing))}, which the structure has. "
            f"{suggest(missing[0], names)}"
        )
    if not holds_if_all_do(logic):
        raise InputError("structure: The system is down while every component works. Check its negations and its top.")
    if len(names) > MAX_COMPONENTS:
        raise InputError(f"components has {len(names):,} entries; the limit is {MAX_COMPONENTS:,}.")


def _totals(name: str, group: Group, components: Mapping[str, Component]) -> Sequence[str]:
    """Gives the members whose totals the group splits."""
    if is_unlike(len(group.members), group.testing):
        return group.members
    first, *others = group.members
    for other in others:
        if not _same(components[first].failure_rate, components[other].failure_rate):
            raise InputError(
                f"components.{other}.failure_rate differs from that of {first}, but the alpha factors of groups.{name} "
                "are for like members. Pool their records, and give each the same. "
                "Only a non-staggered pair may differ."
            )
    return [first]


class _Pool:
    """Gives each rate its place among the given ones, the counted ones, and those that the groups split off."""

    def __init__(self, components: Mapping[str, Component], groups: Mapping[str, Group]) -> None:
        totals = {name: _totals(name, group, components) for name, group in groups.items() if group.rate is None}
        copies = {
            member
            for name, split_members in totals.items()
            for member in groups[name].members
            if member not in split_members
        }
        rates = {_key(name): component.failure_rate for name, component in components.items() if name not in copies}
        rates |= {_key(name, "repair_rate"): component.repair_rate for name, component in components.items()}
        rates |= {f"groups.{name}.rate": group.rate for name, group in groups.items() if group.rate is not None}
        self.given = {key: rate for key, rate in rates.items() if isinstance(rate, Interval)}
        self.counted = {key: rate for key, rate in rates.items() if isinstance(rate, Records)}
        declared = {key: place for place, key in enumerate([*self.given, *self.counted])}

        self.alike: dict[tuple[int, bool], list[str]] = {}
        for name in totals:
            self.alike.setdefault((len(groups[name].members), groups[name].testing == "staggered"), []).append(name)
        self.splits = list[Split]()
        self.factors = dict.fromkeys(self.counted, 1.0)
        self.places = dict(declared)
        # For each group, the place of its rate for each number of members that fail together.
        self.common = {
            name: {len(group.members): declared[f"groups.{name}.rate"]}
            for name, group in groups.items()
            if name not in totals
        }
        place = len(declared)
        for (size, staggered), names in self.alike.items():
            keys = [list(map(_key, totals[name])) for name in names]
            split = Split(np.array([[declared[key] for key in group_keys] for group_keys in keys]), size, staggered)
            self.splits.append(split)
            self.factors |= {key: size + 1.0 for group_keys in keys for key in group_keys if key in self.counted}
            for name in names:
                self.places |= {_key(member): place + i * split.unlike for i, member in enumerate(groups[name].members)}
                place += split.width
                self.common[name] = {level: place - 1 - size + level for level in range(2, size + 1)}


def _numbers(pool: _Pool, groups: Mapping[str, Group], level: Numeric) -> Numbers:
    none = np.zeros(0, int)
    no_span = Interval(none, none)
    counted = [
        Counted(cast(Array, records.count), cast(Array, records.time), records.prior)
        for records in pool.counted.values()
    ]

    def alphas(name: str) -> Alphas:
        return Alphas(cast(Array, groups[name].counts), cast(PriorSet, groups[name].prior))

    return Numbers(
        stack_trees(list(pool.given.values())) if pool.given else no_span,
        stack_trees(counted) if counted else Counted(none, none, PriorSet(no_span, no_span)),
        [stack_trees(list(map(alphas, names))) for names in pool.alike.values()],
        level,
    )


def arrange(
    logic: Gate,
    components: Mapping[str, Component],
    groups: Mapping[str, Group],
    crews: int | None,
    rates: str,
    level: Numeric,
) -> Model:
    """Checks the components and the groups, and puts them in the kernel's form.

    Every rate is an Interval or Records.
    """
    _check_components(logic, list(components))
    _check_groups(groups, components)
    pool = _Pool(components, groups)
    names = [RateName(quantity, name) for quantity in ("failure_rate", "repair_rate") for name in components]
    order = [pool.places[_key(name.of, name.quantity)] for name in names]
    causes = list[Cause]()
    numbered = {name: i for i, name in enumerate(components)}
    for name in sorted(groups, key=lambda name: len(pool.common[name]) > 1):
        members = [numbered[member] for member in groups[name].members]
        for size, place in pool.common[name].items():
            causes += [Cause(failing, len(order), name) for failing in itertools.combinations(members, size)]
            names.append(RateName("common_rate", name, size if len(pool.common[name]) > 1 else None))
            order.append(place)
    credible = rates == "credible"
    drawn = rates == "posterior" and bool(pool.counted or pool.splits)
    crews = len(components) if crews is None else crews
    layout = layout_of(logic, list(components), causes, crews, drawn)
    sources = Sources(pool.splits, np.array(order), np.array(list(pool.factors.values())), credible)
    searched = [False] * len(pool.given) + [credible] * len(pool.counted)
    for split in pool.splits:
        searched += [credible or not split.staggered] * (len(split.totals) * split.width)
    form = Form(sources, layout, len(components), drawn, not causes and crews >= len(components))
    numbers = _numbers(pool, groups, level)
    return Model(form, numbers, names, [searched[i] for i in order], list(pool.counted), list(pool.alike.values()))
