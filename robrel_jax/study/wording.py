"""Phrases that the kinds share."""

from robrel_jax.report.rows import Row
from robrel_jax.report.text import digits_near, outward

SAME_NAME = "The same name must have the same data and priors. Make them agree, or rename one."


def between(row: Row, before_one: str = "") -> str:
    """Puts a row's bounds in words. `before_one` goes before what is not a range."""
    low, high = outward(row.lower, row.upper)
    unit = f" {row.unit}" if row.unit else ""
    if row.upper == float("inf"):
        return "infinite" if row.lower == row.upper else f"{before_one}at least {low}{unit}, with no upper bound"
    hedge = " (approximate)" if row.method == "approximate" else ""
    return (
        f"{before_one}{row.upper:.{digits_near(row.upper, 6)}g}{unit}{hedge}"
        if row.lower == row.upper
        else f"between {low} and {high}{unit}{hedge}"
    )


def percent(level: float) -> str:
    """Writes a level as a percentage."""
    return f"{100 * level:.10g}%"


def every_prior(row: Row) -> str:
    """Gives the words for the priors that a row holds for."""
    return "every prior that was tried" if row.method == "approximate" else "every prior"
