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
    @property
    def quantity(self) -> str: ...
    @property
    def of(self) -> str | None: ...
    @property
    def at(self) -> float | str | None: ...


class Row(NamedTuple):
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
    """Such as "prior_reliability of pump at 5"."""
    return row.quantity + _place(row)


def in_words(quantity: str) -> str:
    return _WORDS.get(quantity) or quantity.replace("_", " ")


def row_in_words(row: Named) -> str:
    """Such as "prior reliability of pump at 5"."""
    if row.quantity == "predictive":
        return f"chance of {brief(row.at)} or more failures"
    return in_words(row.quantity) + _place(row)
