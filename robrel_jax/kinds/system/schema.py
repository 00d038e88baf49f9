"""The keys of a system model."""

from typing import Literal

from robrel_jax.kinds.parts.lives import LifeColumns
from robrel_jax.kinds.parts.prior_table import PriorColumns
from robrel_jax.kinds.parts.priors import PriorSpec
from robrel_jax.kinds.parts.structure import SignatureColumns, StructureSpec
from robrel_jax.kinds.parts.times import Grid
from robrel_jax.kinds.parts.wear_keys import CostsSpec, StateSpec, WeibullSpec
from robrel_jax.study.schema import Flag, Name, Number, Section, Sheet, TableName, TableSpec


class Type(Section):
    """Holds one type of component: its priors, its components and its own lifetimes."""

    prior: PriorSpec | str | Sheet | None = None
    weibull: WeibullSpec | None = None
    components: list[Name] | None = None
    lifetimes: list[Number] = []


class SystemColumns(SignatureColumns, PriorColumns, LifeColumns):
    """Names the columns of all the tables that a system may read."""


class Schema(TableSpec):
    """Holds the keys of a system model."""

    times: list[Number] | Grid
    structure: StructureSpec | None = None
    types: dict[str, Type]
    tests: TableName | None = None
    columns: SystemColumns = SystemColumns()
    censoring: Literal["worst-case", "independent"] = "worst-case"
    reliability_levels: list[Number] = []
    state: StateSpec | None = None
    spares: Flag = False
    costs: CostsSpec | None = None

    @property
    def wears(self) -> bool:
        """This says whether even its reliability needs the wear analyses."""
        return self.state is not None or any(type_spec.weibull for type_spec in self.types.values())
