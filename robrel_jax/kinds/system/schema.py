"""The keys of a system model."""

from typing import Literal

from robrel_jax.kinds.parts.lives import LifeColumns
from robrel_jax.kinds.parts.priors import PriorSpec
from robrel_jax.kinds.parts.structure import SignatureColumns, StructureSpec
from robrel_jax.kinds.parts.times import Grid
from robrel_jax.study.schema import ColumnsSpec, Name, Number, Section, Sheet, TableName, TableSpec


class Type(Section):
    prior: PriorSpec | str | Sheet
    components: list[Name] | None = None
    lifetimes: list[Number] = []


class PriorColumns(ColumnsSpec):
    prior_time: Name | None = None
    mean_lower: Name | None = None
    mean_upper: Name | None = None
    strength_lower: Name | None = None
    strength_upper: Name | None = None


class SystemColumns(SignatureColumns, PriorColumns, LifeColumns):
    pass


class Schema(TableSpec):
    times: list[Number] | Grid
    structure: StructureSpec
    types: dict[str, Type]
    tests: TableName | None = None
    columns: SystemColumns = SystemColumns()
    censoring: Literal["worst-case", "independent"] = "worst-case"
    reliability_levels: list[Number] = []
