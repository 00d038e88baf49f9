"""A table of lives."""

from collections.abc import Sequence

from robrel_jax.study import Source
from robrel_jax.study.schema import ColumnsSpec, Name, TableName, TableSpec
from robrel_jax.system.evidence import Tests


class LifeColumns(ColumnsSpec):
    """Names the columns of a table of lives."""

    type: Name | None = None
    time: Name | None = None
    failed: Name | None = None
    censored: Name | None = None
    count: Name | None = None
    lower: Name | None = None
    upper: Name | None = None
    entry: Name | None = None
    failures: Name | None = None
    suspensions: Name | None = None
    failure_counts: Name | None = None
    suspension_counts: Name | None = None


def read_tests(
    name: TableName, types: Sequence[str], spec: TableSpec, keys: LifeColumns, source: Source
) -> list[Tests]:
    """Reads the tests of each type. They have `upper` only if some unit failed within an interval."""
    from robrel_jax.readers.lives import HEADERS, read_lives

    lives, account = read_lives(source.table(name, spec, keys.named(LifeColumns), keys.unused, HEADERS), types)
    source.account(account)
    exact = all((of_type.upper == of_type.times).all() for of_type in lives.values())
    return [
        Tests(of_type.times, of_type.failed, of_type.counts, None if exact else of_type.upper, of_type.entries)
        for of_type in lives.values()
    ]
