"""The dotted path of an input in an analyst's words, for the axis of a plot."""

import re
from collections.abc import Collection

_OWNED = re.compile(r"(?:components|types|events|parameters|groups|initiators|strata)\.(.+?)\.([a-z_]+(?:\..*)?)")
_PHRASES = {
    r"alpha\.counts\.(\d+)": "count of events in which {} failed",
    r"alpha\.prior\.mean\.(\d+)": "prior mean of alpha factor {}",
    r"alpha\.prior\.strength": "prior strength of the alpha factors",
    r"prior\.(\d+)\.mean": "mean in source {}",
    r"prior\.(\d+)\.error_factor": "error factor in source {}",
    r"prior\.(\d+)\.p05": "5th percentile in source {}",
    r"prior\.(\d+)\.p95": "95th percentile in source {}",
    r"band\.kolmogorov": "Kolmogorov distance of the band",
    r"costs\.planned": "cost of a planned replacement",
    r"costs\.failure": "cost of a failure",
    r"state\.now": "present age",
    r"data\.(\d+)": "value {}",
    r"(?:lifetime|time)s\.(\d+)": "time {}",
}


def _words(keys: str) -> str:
    """Puts keys in words. Positions count from 1."""
    return " ".join(str(int(key) + 1) if key.isdecimal() else key.replace("_", " ") for key in keys.split(".") if key)


def _phrase(keys: str) -> str:
    for pattern, phrase in _PHRASES.items():
        if match := re.fullmatch(rf"(?:(.*)\.)?{pattern}", keys):
            whose, *places = match.groups()
            return phrase.format(*map(_words, places)) + (f" ({_words(whose)})" if whose else "")
    return _words(keys)


def input_in_words(path: str, spans: Collection[str]) -> str:
    """Puts a path in words, such as "least prior mean of pump" for parameters.pump.prior.mean.0.

    `spans` are the paths of the intervals.
    """
    whole, _, last = path.rpartition(".")
    end, path = (("least ", "greatest ")[int(last)], whole) if whole in spans and last in ("0", "1") else ("", path)
    if owned := _OWNED.fullmatch(path):
        return f"{end}{_phrase(owned[2])} of {owned[1]}"
    key, _, name = path.partition(".")
    plain = {"events": "probability", "parameters": "value", "initiators": "frequency"}
    return f"{end}{plain[key]} of {name}" if key in plain else end + _phrase(path)
