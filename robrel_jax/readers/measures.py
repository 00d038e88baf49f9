"""The unit that a table states for a column, and the factor that turns the column into the model's unit."""

import re

import polars as pl

from robrel_jax.errors import InputError, listing, warn
from robrel_jax.readers import cells, units
from robrel_jax.readers.grid import plain_name
from robrel_jax.readers.table import Table

_BRACKETS = re.compile(r"(?<=\S)\s*[\[(]([^\[\]()]*)[\])]\s*$")
# In a header these are more often a least value, or a letter for something else, than a unit.
_NO_UNIT_IN_A_NAME = ("min", "s", "d", "y", "fit", "demand", "demands")


def without_brackets(header: str) -> str:
    """Gives a header without the unit in brackets at its end."""
    return _BRACKETS.sub("", header)


def _unit_in_name(header: str, wanted: str | None) -> str | None:
    """Finds the unit in a name such as "hours", "age_days" or "Thousand cycles to failure"."""
    words = plain_name(header).split()
    for length in range(min(len(words), 4), 0, -1):
        for first in range(len(words) - length + 1):
            phrase = " ".join(words[first : first + length])
            unit = units.parse(phrase)
            if unit is None or phrase in _NO_UNIT_IN_A_NAME:
                continue
            # "Cost per hour" is no time, and "customer hours" need not be in a model of money.
            goal = units.parse(wanted)
            is_whole = length == len(words)
            return phrase if not unit.inverse and (is_whole or (goal and goal.measure == unit.measure)) else None
    return None


def unit_of_header(table: Table, column: str, wanted: str | None, by_name: bool = True) -> str | None:
    """Gives the unit in a row of units or in the header's brackets, or else, `by_name`, that in the name itself."""
    named = _unit_in_name(column, wanted) if by_name else None
    bracketed = _BRACKETS.search(column)
    text = table.unit_row.get(column) or (bracketed and bracketed[1].strip())
    if text in (None, ""):
        return named
    scaled = f"{text.lstrip('x×* ')} {named}"  # as in "hours (thousands)"
    return scaled if named and not units.parse(text) and units.parse(scaled) else text


def units_of_cells(table: Table, column: str, otherwise: pl.Expr) -> pl.Expr:
    """Gives the unit of each cell: its own, or else that of its row or its header."""
    if not table.cell_units(column):
        return otherwise
    in_cell = cells.unit(table.text(column)).replace({cells.DURATION: "hours", "": None})
    return pl.coalesce(in_cell, otherwise)


def sizes_of(table: Table, column: str, stated: pl.Expr, wanted: str | None, inverse: bool = False) -> pl.Expr:
    """Gives the factor for each cell of a column, from the unit that is `stated` for it, and notes any conversion.

    The column holds rates if it is `inverse`. A text that names no unit that we know converts nothing.
    """
    filled = table.where(~cells.is_empty(table.text(column)))
    in_table = filled.frame.with_columns(stated.alias("\0unit")).select("\0unit").drop_nulls()
    texts = in_table.unique(maintain_order=True).collect(engine="streaming").to_series().to_list()
    known = [text for text in texts if units.parse(text)]
    unknown = [text for text in texts if text not in known and text.casefold() != (wanted or "").casefold()]
    if len(texts) > 1 and unknown:
        raise InputError(f"{table.name}: {column or 'the column'!r} mixes units: {listing(map(repr, texts))}. Use one.")
    if wanted is None:
        for text in known:
            table.options.first_unit.hold_to(text, f"{column or 'the column'!r} of {table.name}")
        return pl.lit(1.0)
    if unknown:
        warn(f"{table.name}: {unknown[0]!r} is no unit that robrel knows, so {column!r} is taken to be in {wanted}.")
    try:
        sizes = {text: units.size_in(text, wanted) for text in known}
    except InputError as error:
        raise InputError(f"{table.name}, column {column!r}: {error}") from None
    changed = [text for text in known if sizes[text] != 1]
    if not changed:
        return pl.lit(1.0)
    to = f"per {wanted}" if inverse else wanted
    table.conversions[f"{column or 'the column'!r} converted from {listing(changed)} to {to}"] = None
    factors = {text: 1 / size if inverse else size for text, size in sizes.items()}
    return stated.replace_strict(factors, default=1.0, return_dtype=pl.Float64)


def converted(values: pl.Expr, factors: pl.Expr) -> pl.Expr:
    """Multiplies, and rounds off the last bits, so that 17,520 hours are 2 years and tie with a time of 2."""
    return pl.when(factors == 1).then(values).otherwise((values * factors).round_sig_figs(14))
