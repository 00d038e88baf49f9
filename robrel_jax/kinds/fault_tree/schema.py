"""The keys of a fault-tree model."""

from robrel_jax.kinds.parts.counts import DemandsSpec
from robrel_jax.kinds.parts.events import BandSpec
from robrel_jax.kinds.parts.plant import PlantSpec
from robrel_jax.study.schema import Number, Whole


class Schema(PlantSpec):
    """Holds the keys of a fault-tree model."""

    band: BandSpec | None = None
    top_data: DemandsSpec | None = None
    quantiles: list[Number] = [0.05, 0.5, 0.95]
    cdf_at: list[Number] = []
    draws: Whole | None = None
