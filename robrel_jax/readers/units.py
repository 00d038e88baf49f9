"""Units: how they are written, and the one rule by which every reader converts them.

Where a file's unit and the model's are both known, the file's numbers are converted. Where the two differ and cannot
be converted, the file is refused.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from robrel_jax.errors import InputError

HOURS_A_YEAR = 8760.0


class Unit(NamedTuple):
    """A unit is so much of a measure, or a rate per so much of it."""

    measure: str  # such as time or energy; each currency is a measure of its own
    size: float = 1.0  # in the measure's base unit, which for time is the hour
    inverse: bool = False  # whether it is a rate, per so much of the measure


_WORDS = {
    "s sec secs second seconds": Unit("time", 1 / 3600),
    "min mins minute minutes": Unit("time", 1 / 60),
    "h hr hrs hour hours": Unit("time"),
    "d day days": Unit("time", 24.0),
    "wk wks week weeks": Unit("time", 168.0),
    "mo month months": Unit("time", HOURS_A_YEAR / 12),
    "yr yrs year years": Unit("time", HOURS_A_YEAR),
    "cycle cycles": Unit("cycles"),
    "demand demands": Unit("demands"),
    "km kilometre kilometres kilometer kilometers": Unit("distance"),
    "mi mile miles": Unit("distance", 1.609344),
    "kg": Unit("mass"),
    "kilowatt kilowatts": Unit("power", 1e3),
    "megawatt megawatts": Unit("power", 1e6),
    "gigawatt gigawatts": Unit("power", 1e9),
}
_BY_WORD = {word: unit for words, unit in _WORDS.items() for word in words.split()}
# These are too short, or too like other words, to show on their own that a cell or a row is about units.
_ALSO = {"y": Unit("time", HOURS_A_YEAR), "fit": Unit("time", 1e9, inverse=True)}
# Symbols keep their case, since mW is not MW.
_BY_SYMBOL = {
    prefix + symbol: Unit(measure, size)
    for prefix, size in (("m", 1e-3), ("k", 1e3), ("M", 1e6), ("G", 1e9))
    for symbol, measure in (("W", "power"), ("Wh", "energy"))
}
_CURRENCY_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "US$": "USD", "CA$": "CAD", "AU$": "AUD", "￥": "¥"}
_SHARED_SIGNS = {"$": ("USD", "CAD", "AUD"), "¥": ("JPY", "CNY")}
_MULTIPLES = {"hundred": 1e2, "thousand": 1e3, "million": 1e6, "billion": 1e9}

CURRENCY = "(?:US|AU|CA|NZ|HK|[ACRS])?[$]|[€£¥￥₹₩₽₺₪฿]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN"
WORD = f"({'|'.join(sorted(_BY_WORD, key=len, reverse=True))}|[kMG]Wh?|%|{CURRENCY})"
_QUALIFIER = "operating|running|service|calendar|reactor|plant|flight|engine|component|unit"
_PHRASE = re.compile(
    rf"(?:in )?(?P<per>1? ?/ ?|per )?"
    rf"(?:(?:(?P<multiple>hundred|thousand|million|billion)s?\b|(?P<kilo>k)|(?P<number>10+|1e\d+|10\^\d+))(?: of)? ?)?"
    rf"(?:(?:{_QUALIFIER})[ -])?(?P<name>\S+?)\.?(?P<power>\^?-1|⁻¹)?",
    re.IGNORECASE,
)


def _named(name: str) -> Unit | None:
    if re.fullmatch(CURRENCY, name.upper()):
        return Unit(_CURRENCY_SIGNS.get(name, name.upper()))
    return _BY_SYMBOL.get(name) or _BY_WORD.get(name.lower()) or _ALSO.get(name.lower())


def parse(text: str | None) -> Unit | None:
    """Gives the unit that a text such as "h", "per year" or "thousand hours" names, or None if we know none such."""
    words = " ".join((text or "").strip("[]() ").replace(",", "").split())
    if unit := _named(words):
        return unit
    parts = _PHRASE.fullmatch(words)
    if not parts or not (unit := _named(parts["name"])):
        return None
    number = 1e3 if parts["kilo"] else float((parts["number"] or "1").replace("0^", "e"))
    multiple = _MULTIPLES.get((parts["multiple"] or "").lower(), number)
    return Unit(unit.measure, multiple * unit.size, unit.inverse or bool(parts["per"] or parts["power"]))


def in_hours(text: str | None) -> float | None:
    """Gives the length of a unit of time, and None for anything else."""
    return unit.size if (unit := parse(text)) and unit.measure == "time" and not unit.inverse else None


def _same_measure(first: Unit, second: Unit) -> bool:
    pairs = (first.measure, second.measure), (second.measure, first.measure)
    return first.measure == second.measure or any(code in _SHARED_SIGNS.get(sign, ()) for sign, code in pairs)


def size_in(stated: str, wanted: str) -> float:
    """Gives how many of the `wanted` unit make one of the `stated`. A rate per the stated unit is divided by that.

    A wanted unit that we do not know, such as "customer hours", agrees with the unit that one of its words names.
    """
    source = parse(stated)
    target = parse(wanted)
    if source and target and _same_measure(source, target):
        return 1.0 if math.isclose(source.size, target.size) else source.size / target.size
    words = re.split(r"[\s-]+", wanted.lower())
    is_scaled = any(word.removesuffix("s") in (*_MULTIPLES, "k") or word[:1].isdigit() for word in words)
    named_within = source is not None and target is None and not is_scaled and source in map(parse, words)
    if stated.casefold() == wanted.casefold() or named_within:
        return 1.0
    raise InputError(f"{stated!r} cannot be converted to the model's unit, {wanted!r}. Give both in one unit.")


@dataclass
class FirstUnit:
    """Holds the first unit that a table has stated, in a model with none.

    Nothing can be converted, so all must agree.
    """

    text: str | None = None
    place: str = ""

    def differs_from(self, text: str) -> bool:
        """Says whether this unit differs from the first."""
        first = parse(self.text)
        other = parse(text)
        return (
            first is not None and other is not None and not (_same_measure(first, other) and first.size == other.size)
        )

    def hold_to(self, text: str, place: str) -> None:
        """Remembers the first unit, and refuses any later one that differs."""
        if self.differs_from(text):
            raise InputError(
                f"The model mixes units: {self.place} has {self.text!r}, and {place} has {text!r}. To have them "
                f'converted, give the model its unit, as in unit = "{self.text}".'
            )
        self.text = self.text or text
        self.place = self.place or place
