"""The keys of a fault-tree model."""

from robrel_jax.kinds.parts.counts import DemandsSpec
from robrel_jax.kinds.parts.events import BandSpec, EventSpec
from robrel_jax.study.schema import Number, Span, Spec, Whole


class Schema(Spec):
    top: str | None = None
    gates: dict[str, object] | None = None
    tree: str | list[str] | None = None
    events: dict[str, EventSpec | Span] = {}
    mission_time: Number | None = None
    band: BandSpec | None = None
    top_data: DemandsSpec | None = None
    quantiles: list[Number] = [0.05, 0.5, 0.95]
    cdf_at: list[Number] = []
    draws: Whole | None = None
