"""A row of bounds, and what it is called in a program and in words."""

from typing import NamedTuple, Protocol

from robrel_jax.report.text import brief

_WORDS = {
    "alpha": "alpha factor",
    "b10_life": "B10 life",
    "birnbaum": "Birnbaum",
    "count": "expected failures so far",
    "credible": "credible interval",
    "cvar": "CVaR",
    "deteriorating": "chance of deterioration",
    "fussell_vesely": "Fussell-Vesely",
    "prior_top_cdf": "prior top CDF",
    "top_cdf": "top CDF",
}


class Named(Protocol):
    """Describes anything that names a row."""

    @property
    def quantity(self) -> str:
        """This is what is bounded."""

    @property
    def of(self) -> str | None:
        """This is the part of the model that it belongs to, if any."""

    @property
    def at(self) -> float | str | None:
        """This is the time or the level at which it holds, if any."""


class Row(NamedTuple):
    """Holds the bounds on one quantity, with the method that gave them and its error."""

    quantity: str
    of: str | None
    at: float | str | None
    lower: float
    upper: float
    method: str
    error: float | None
    unit: str | None = None


def _place(row: Named) -> str:
    return ("" if row.of is None else f" of {row.of}") + ("" if row.at is None else f" at {brief(row.at)}")


def row_name(row: Named) -> str:
    """Names a row as a program does, such as "prior_reliability of pump at 5"."""
    return row.quantity + _place(row)


def in_words(quantity: str) -> str:
    """Puts a quantity in words."""
    return _WORDS.get(quantity) or quantity.replace("_", " ")


def row_in_words(row: Named) -> str:
    """Names a row in words, such as "prior reliability of pump at 5"."""
    if row.quantity == "predictive":
        return f"chance of {brief(row.at)} or more failures"
    return in_words(row.quantity) + _place(row)
