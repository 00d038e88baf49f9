"""The keys of an availability model."""

from typing import Literal

from robrel_jax.kinds.parts.alpha import AlphaSpec
from robrel_jax.kinds.parts.counts import RateSpec, RepairsSpec
from robrel_jax.kinds.parts.structure import LogicSpec
from robrel_jax.kinds.parts.times import Grid
from robrel_jax.study.schema import Name, Number, Section, Span, Spec, Whole


class ComponentSpec(Section):
    """Holds the two rates of a component."""

    failure_rate: Span | RateSpec
    repair_rate: Span | RepairsSpec


class GroupSpec(Section):
    """Holds a common cause, which has a rate of its own or else alpha factors."""

    members: list[Name]
    rate: Span | RateSpec | None = None
    alpha: AlphaSpec | None = None
    testing: Literal["non-staggered", "staggered"] = "non-staggered"


class Schema(Spec):
    """Holds the keys of an availability model."""

    structure: LogicSpec
    components: dict[str, ComponentSpec]
    groups: dict[str, GroupSpec] = {}
    crews: Whole | None = None
    rates: Literal["posterior", "mean", "credible"] = "posterior"
    times: list[Number] | Grid = []
