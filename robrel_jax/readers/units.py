"""The words and signs that tables use for units."""

import re

_HOURS = {
    "seconds": (1 / 3600, "s sec secs second"),
    "minutes": (1 / 60, "min mins minute"),
    "hours": (1.0, "h hr hrs hour"),
    "days": (24.0, "d day"),
    "weeks": (168.0, "wk wks week"),
    "months": (730.0, "mo month"),
    "years": (8760.0, "yr yrs year"),
}
_SPELLINGS = {word: name for name, (_, others) in _HOURS.items() for word in (name, *others.split())}
_SPELLINGS |= {"cycle": "cycles", "demand": "demands", "mile": "miles", "mi": "miles"}
_SPELLINGS |= {name: name for name in ("cycles", "demands", "miles", "km", "kg")}

CURRENCY = "(?:US|AU|CA|NZ|HK|[ACRS])?[$]|[€£¥￥₹₩₽₺₪฿]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN"
WORD = f"({'|'.join(sorted(_SPELLINGS, key=len, reverse=True))}|[kMG]Wh?|(kilo|mega|giga)watts?|%|{CURRENCY})"


def canonical(unit: str) -> str:
    """One spelling for each unit that has several. Other symbols keep their case, since mW is not MW."""
    return _SPELLINGS.get(unit.lower().removesuffix("."), unit)


def is_known(text: str) -> bool:
    return bool(re.fullmatch(WORD, text.removesuffix("."), re.IGNORECASE))


def in_hours(unit: str | None) -> float | None:
    """The length of a unit of time."""
    return _HOURS[name][0] if (name := canonical(unit or "")) in _HOURS else None
