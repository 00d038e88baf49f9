"""Numbers in tables. A pipe gets each in a fixed form, and a reader gets each column in one notation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Decimal

from robrel_jax.report import text

_NOISE = 1e-14  # the share of a value within which two ends are one number
_FEW_ZEROS, _MORE_ZEROS = set(range(-4, 7)), set(range(-7, 10))  # powers of ten


@dataclass(frozen=True)
class Figure:
    """Holds one number or a range, already rounded."""

    plain: str
    ends: tuple[Decimal, ...]

    def __str__(self) -> str:
        return self.plain


Cell = str | Figure


def _nearest(value: float, digits: int) -> Decimal:
    value = 1.0 if abs(1 - value) < 1e-15 else value
    return Decimal(int(value)) if text.is_whole(value) else text.rounded(value, digits, ROUND_HALF_EVEN)


def number(value: object, digits: int = 6) -> Cell:
    """Makes the cell of one number, or of a name."""
    plain = text.brief(value, digits)
    return Figure(plain, (_nearest(value, digits),)) if isinstance(value, int | float) else plain


def rounded_up(value: float, digits: int) -> Figure:
    """Makes the cell of a number that must not be understated."""
    ceiling = text.rounded(value, digits, ROUND_CEILING)
    return Figure(text.written(ceiling), (ceiling,))


def gap(size: float) -> Figure:
    """Makes the cell of a gap, to one digit."""
    return Figure(f"{size:.1g}", (text.rounded(size, 1, ROUND_HALF_EVEN),))


def _is_point(lower: float, upper: float) -> bool:
    return math.isclose(lower, upper, rel_tol=_NOISE)


def bounds(lower: float, upper: float, least: int = 0, of_a_point: int = 6, most: int = 6) -> Figure:
    """Makes the cell of bounds, with from `least` to `most` digits. It has one number where both ends are the same."""
    ends = text.ends(lower, upper, least, most)
    return Figure(text.bracketed(ends), (_nearest(upper, max(of_a_point, least)),) if _is_point(lower, upper) else ends)


def error(size: float | None, lower: float, upper: float) -> Cell:
    """Makes the cell of an error. A reader is spared one that is under a tenth of the last digit of both ends."""
    if not size:
        return ""
    digits = 6 if _is_point(lower, upper) else text.digits_for(lower, upper)
    ends = (end for end in (lower, upper) if end and math.isfinite(end))
    last = min((math.floor(math.log10(abs(end))) - text.digits_near(end, digits) for end in ends), default=-math.inf)
    return gap(size) if size >= 10.0**last else replace(gap(size), ends=())


def _in_full(value: Decimal) -> str:
    return f"{value:f}" if value and value.is_finite() else text.written(value)


def in_one_notation(column: Sequence[Cell]) -> list[str]:
    """Writes a column in one notation, with exponents if there are many zeros to count.

    A column that reaches 0.5 bears more zeros, to keep those values plain.
    """
    values = [end for cell in column if isinstance(cell, Figure) for end in cell.ends if end and end.is_finite()]
    powers = {value.adjusted() for value in values}
    full = powers <= (_MORE_ZEROS if any(0.5 <= abs(value) < 1000 for value in values) else _FEW_ZEROS)

    def shown(cell: Figure) -> str:
        ends = ", ".join(map(_in_full if full else text.with_exponent, cell.ends))
        return f"[{ends}]" if len(cell.ends) > 1 else ends

    return [shown(cell) if isinstance(cell, Figure) else cell for cell in column]
