"""What a column of flags says of each row: whether a unit failed, and how exactly its time is known."""

from collections.abc import Collection
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import polars as pl

from robrel_jax.errors import InputError, listing, warn
from robrel_jax.readers import cells
from robrel_jax.readers.grid import plain_name
from robrel_jax.readers.table import Table


class Fate(IntEnum):
    """Says what became of a unit."""

    SUSPENDED = 0
    FAILED = 1
    FAILED_BEFORE = 2  # left-censored
    FAILED_BETWEEN = 3  # interval-censored


def phrases(text: str) -> tuple[str, ...]:
    """Splits a list of phrases at its commas."""
    return tuple(phrase.strip() for phrase in text.split(","))


_WORDS = {
    Fate.FAILED: "f, fail, failed, failure, event, exact, exact failure, repair, repaired, broken, dead, died, death, "
    "uncensored, not censored",
    Fate.SUSPENDED: "s, c, rc, susp, suspend, suspended, suspension, cens, censor, censored, right, right cens, "
    "right censored, survived, survivor, running, working, operating, in service, alive, uf, unfail, unfailed, nf, "
    "no fail, no failure, not failed, end, ended, end of observation, end of record, end of test",
    Fate.FAILED_BEFORE: "l, lc, left, left cens, left censored",
    Fate.FAILED_BETWEEN: "i, ic, interval, interval cens, interval censored",
}
_FATES = {word: fate for fate, words in _WORDS.items() for word in phrases(words)}
_TRUTHS = dict.fromkeys(("1", "yes", "y", "true", "t"), True) | dict.fromkeys(("0", "no", "n", "false"), False)
_SURPYVAL = {"-1": Fate.FAILED_BEFORE, "2": Fate.FAILED_BETWEEN}

ASKS_FAILED = phrases(
    "failed, status, event, state, failure, fail, is failed, is failure, has failed, failure flag, event observed, "
    "state f or s, f or s, f s, event type"
)
ASKS_CENSORED = phrases("censored, suspended, right censored, is censored, suspension, censor code, censoring code")
# R's data sets mark a failure with 1 under these, and JMP's with 0.
ASKS_EITHER = phrases("censor, cens, censoring, censoring indicator, censor indicator, censor flag")
_NEUTRAL = ("status", "state")
_MOST_VALUES = 200
_WANTED = "1 or 0, yes or no, true or false, failed or suspended; or list those that mean failed in `failed_values`"


class Flags(NamedTuple):
    """Holds a column of flags, and how it was read."""

    column: str
    fate: pl.Expr  # null where the cell cannot be read
    reading: str  # which values were taken for failures


def _word(cell: pl.Expr) -> pl.Expr:
    word = (
        cells.plain(cell)
        .str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace(r"^'?\+?(-?\d+)([.,]0*)?(e[-+]?0+)?$", "${1}")
    )
    return word.str.strip_suffix(".").str.replace_all(r"(\p{L})[\s_-]+", "${1} ")


def spellings(table: Table, column: str) -> dict[str, str]:
    """Gives the column's first distinct values, as they are compared and as they are written."""
    text = table.text(column)
    distinct = table.frame.select(text.alias("cell")).filter(~cells.is_empty(pl.col("cell")))
    distinct = (
        distinct.unique(maintain_order=True).head(_MOST_VALUES).select(_word(pl.col("cell")).alias("word"), "cell")
    )
    return dict(distinct.collect(engine="streaming").rows())


def names_outcomes(words: Collection[str]) -> bool:
    """Says whether these can only be outcomes, whatever the header. Letters alone could be grades."""
    fates = {_FATES.get(word) for word in words}
    return bool(words) and None not in fates and (Fate.FAILED in fates or min(map(len, words)) > 5) and words != {"f"}


def mentions_censoring(words: Collection[str]) -> bool:
    """Says whether any of the words speaks of censoring or suspension."""
    return any(word.startswith(("cens", "susp")) or word.endswith("censored") for word in words)


def are_flags(words: Collection[str]) -> bool:
    """Says whether all the words are outcomes or truth values."""
    return all(word in _FATES or word in _TRUTHS for word in words)


def tells_of_survivors(words: Collection[str]) -> bool:
    """Says whether a column with a flag's name is one, and not, say, a ticket's status."""
    return are_flags(words) or any(_FATES.get(word) == Fate.SUSPENDED or word in ("0", "2", "e") for word in words)


def _listed(table: Table, column: str, words: dict[str, str], failed_values: Collection[str]) -> dict[str, Fate]:
    wanted = pl.DataFrame({"value": list(failed_values)}).select(_word(pl.col("value").str.strip_chars()))["value"]
    if len(words) == _MOST_VALUES:
        raise InputError(f"{table.name}: {column!r} has too many values for a flag. Name the flag under `columns`.")
    if absent := [repr(value) for value, word in zip(failed_values, wanted, strict=True) if word not in words]:
        warn(f"{table.name}: failed_values has {listing(absent)}, which {column!r} never holds. Check the spelling.")
    # A unit that failed at an unknown time must not pass for one that failed at the time given.
    inexact = {word: _FATES[word] for word in words if _FATES.get(word, 0) > Fate.FAILED}
    fates = {word: Fate(word in wanted) for word in words} | inexact
    if missed := [repr(words[word]) for word in words if _FATES.get(word) == Fate.FAILED and not fates[word]]:
        warn(f"{table.name}: {listing(missed)} in {column!r} is not in failed_values, so it counts as no failure.")
    return fates


def _coded(table: Table, column: str, words: Collection[str], asks_censored: bool | None) -> dict[str, Fate]:
    """Gives the meaning of numbers and truth values, which only the header can tell."""
    name = plain_name(column)
    fix = "Say which values mean failed with `failed_values`."
    if name in _NEUTRAL and "2" in words and set(words) <= {"1", "2"}:
        warn(f"{table.name}: {column!r} was read as in R, with 2 for failed and 1 for censored. {fix}")
        return {"1": Fate.SUSPENDED, "2": Fate.FAILED}
    truths = dict(_TRUTHS)
    if "f" in words and {"t", "true"} & set(words):
        if letters := [word for word in words if word in _FATES and word != "f"]:
            raise InputError(
                f"{table.name}: F in {column!r} is false beside T, but failed beside {letters[0]!r}. {fix}"
            )
        truths["f"] = False
    if set(words) == {"f"} and name in ("failed", "event", "failure", "fail", "is failed"):
        warn(f"{table.name}: every {column!r} is F, which was read as failed, but could mean false. {fix}")
    if asks_censored is None and set(words) & set(truths):
        raise InputError(f"{table.name}: a 1 or a yes in {column!r} could mean failed or censored. {fix}")
    return {word: Fate(truth != asks_censored) for word, truth in truths.items()} | (_SURPYVAL if name == "c" else {})


def read_flags(
    table: Table, column: str, asks_censored: bool | None, failed_values: Collection[str] | None, repairs: bool = False
) -> Flags:
    """Reads a column of flags. Letters and words mean what they say.

    `asks_censored` says whether a 1 means censored, and is None if nothing tells.
    """
    words = spellings(table, column)
    if failed_values is not None:
        fates = _listed(table, column, words, failed_values)
    else:
        # R is a repair in a repair log. E is an end beside F, and else could be an event.
        letters = {"r": Fate(repairs)} | ({"e": Fate.SUSPENDED} if {"f", "r" if repairs else "f"} & set(words) else {})
        fates = _FATES | letters | _coded(table, column, words, asks_censored)
        fates |= dict.fromkeys(("replaced", "replacement") if repairs else (), Fate.FAILED)
    fates = {word: fate for word, fate in fates.items() if not (repairs and fate > Fate.FAILED)}
    fate = _word(table.text(column)).replace_strict(list(fates), list(map(float, fates.values())), default=None)
    failing = listing((repr(cell) for word, cell in words.items() if fates.get(word)), 4)
    return Flags(column, fate, f"{failing} for a failure" if failing else "no value for a failure")


def fates_of(table: Table, flags: Flags) -> np.ndarray:
    """Gives the Fate of each row, or an error that names the first flag that cannot be read."""
    return table.values(flags.column, flags.fate.cast(pl.Float64), _WANTED)
