"""Which column of a table holds what, and an account of what was taken from it."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from robrel_jax.checks import FINITE, Domain
from robrel_jax.errors import InputError, listing, warn
from robrel_jax.readers import cells, flags, measures, units
from robrel_jax.readers.flags import ASKS_CENSORED, ASKS_EITHER, ASKS_FAILED, Flags
from robrel_jax.readers.grid import folded, plain_name
from robrel_jax.readers.table import Table

# What a column that is not used may hold, by the words in its name.
SUSPECTS = {
    "a flag": r"\b(status|state|fail(ed|ure)?|event|cens\w*|susp\w*|flag|surviv\w*|outcome)$"
    r"|^(c|delta|running)$|censor",
    "entry ages": r"\b(entry|enter(ed)?|start|begin|from|trunc\w*|install\w*|lower|left|last insp\w*)\b|^(tl|xl|t0)$",
    "upper times": r"\b(upper|right|end|stop|until|exit|latest)\b|^(to|tr|xr|time2)$",
    "counts": r"\b(counts?|freq\w*|qty|quantity|number|num|weights?|units|items|failures|events|occurrences)\b"
    r"|^[nw]$",
}
_SYSTEMS = (
    r"\b(system|unit|engine|machine|asset|serial|id|tag|equipment|vehicle|aircraft|component|part|subset|group)\b"
)
_SERIALS = (
    r"^(.* )?(id|serial|serial (no|number)|s n|sn|index|row|record|specimen)$|^(unit|item|sample|obs)( no| number)?$"
)
UNIT_COLUMNS = ("unit", "units", "uom", "time unit", "time units", "unit of measure", "currency")


class Choices(NamedTuple):
    """Holds what a model says of its table."""

    named: Mapping[str, str]  # a column for each of some roles
    unused: Collection[str] = ()
    failed_values: Collection[str] | None = None


class Columns:
    """Hands out each column for one role: that which the model names, or else one with a usual name."""

    def __init__(self, table: Table, choices: Choices) -> None:
        self.table, self.failed_values = table, choices.failed_values
        self.roles = {role: table.need(name) for role, name in choices.named.items()}
        self._named = set(self.roles)
        self._ignored = set(map(folded, choices.unused))
        self._listed_unused = list(choices.unused)
        self._remarks: dict[str, str] = {}
        self._skipped = 0
        taken = list(self.roles.values())
        if len(set(taken)) < len(taken):
            raise InputError(f"{table.name}: {max(taken, key=taken.count)!r} is named for two roles. Choose one.")
        self._whole_table = table
        for column in self.matching(*UNIT_COLUMNS):
            # A column `unit` may name systems instead.
            words = self.distinct(column)
            if words and all(units.parse(word) or word == "%" for word in words):
                self.roles.setdefault("unit", column)

    def stated_units(self, column: str, wanted: str | None, otherwise: pl.Expr | None = None) -> pl.Expr:
        """Gives the unit of each cell: its own, its header's, that in the column of units, or `otherwise`."""
        table = self.table
        by_header = measures.unit_of_header(self.table, column, wanted)
        by_row = table.text(self.roles["unit"]) if "unit" in self.roles else pl.lit(None, pl.String)
        rest = pl.coalesce(pl.lit(by_header, pl.String), by_row, otherwise)
        return measures.units_of_cells(table, column, rest)

    def measured(self, column: str, beside: Iterable[str] = (), wanted: str | None = None) -> pl.Expr:
        """Reads a column of times or amounts in the `wanted` unit, which by default is the model's."""
        table = self.table
        wanted = wanted or self.table.options.unit
        by_header = units.parse(measures.unit_of_header(table, column, wanted))
        if (
            by_header
            and "unit" in self.roles
            and {by_header} != set(map(units.parse, self.distinct(self.roles["unit"])))
        ):
            raise InputError(
                f"{table.name}: {column!r} and {self.roles['unit']!r} state different units. Correct one of them."
            )
        factors = measures.sizes_of(table, column, self.stated_units(column, wanted), wanted)
        return measures.converted(table.number_columns([column], beside, measured=True)[0], factors)

    def amounts(
        self, column: str, domain: Domain = FINITE, beside: Iterable[str] = (), optional: bool = False
    ) -> np.ndarray:
        """Gives the values of a `measured` column, or an error that names its first bad row."""
        return self.table.values(column, self.measured(column, beside), domain.wording, domain, optional)

    @property
    def free(self) -> list[str]:
        """These are the columns that have no role, and are not listed as unused."""
        return [
            column_name
            for column_name in self.table.columns
            if column_name not in self.roles.values() and folded(column_name) not in self._ignored
        ]

    def leave_unused(self, *names: str) -> None:
        """Treats the columns with any of these names as if the model had listed them as unused."""
        self._ignored.update(map(folded, self.matching(*names)))

    def is_named(self, role: str) -> bool:
        """Says whether the model itself names the column of this role."""
        return role in self._named

    def distinct(self, column: str) -> list[str]:
        """Gives the first distinct values of a column, as they are written."""
        return list(flags.spellings(self.table, column).values())

    def matching(self, *names: str) -> list[str]:
        """Gives the free columns with any of these names, in the order of the names."""
        return [column for name in names for column in self.free if plain_name(column) == name]

    def find(self, *names: str) -> str | None:
        """Finds the free column with the first of these names.

        "Time" comes before "Time (h)", and two such are ambiguous.
        """
        for name in names:
            candidates = self.matching(name)
            exact = self.table.find(name)
            if exact in candidates or len(candidates) == 1:
                return exact if exact in candidates else candidates[0]
        return None

    def take(self, role: str, column: str | None) -> str | None:
        """Gives the column of a role: the one that it has already, or else this one."""
        return self.roles.get(role) if column is None else self.roles.setdefault(role, column)

    def need(self, role: str, *names: str, hint: str = "") -> str:
        """Gives the column of a role, or an error that says how to name it."""
        column = self.take(role, self.find(*names))
        if column is None:
            raise InputError(f"{self.table.lacks(names[0])} Or name it as columns.{role}{hint}.")
        return column

    def only_numbers(self, role: str, key: str) -> str:
        """Gives the column of a role, or else the only free one that holds numbers."""
        if role in self.roles:
            return self.roles[role]
        numeric = self.free if len(self.free) == 1 else self.table.holding_numbers(self.free)
        if len(numeric) != 1:
            raise InputError(
                f"{self.table.name} has the columns {listing(map(repr, self.table.columns))}. Choose one with `{key}`."
            )
        return self.roles.setdefault(role, numeric[0])

    def flag_column(self, certain: Sequence[str]) -> str | None:
        """Finds the flag: by a `certain` name, by another if its values fit, or by values that can be nothing else."""
        if given := self.roles.get("failed") or self.roles.get("censored") or self.find(*certain):
            return given
        surpyval = ("c",) if any(plain_name(column_name) in ("x", "xl") for column_name in self.table.columns) else ()
        for column in self.matching(*ASKS_FAILED, *ASKS_CENSORED, *ASKS_EITHER, *surpyval):
            words = flags.spellings(self.table, column)
            if self.failed_values is not None or (words and flags.tells_of_survivors(words)):
                return column
        listed = {value.casefold() for value in self.failed_values or ()}
        candidates = [
            column
            for column in self.free
            if (flags.names_outcomes(set(words := flags.spellings(self.table, column))) and not listed)
            or any(cell.casefold() in listed and not cell.isdigit() for cell in words.values())
        ]
        return candidates[0] if len(candidates) == 1 else None

    def flags(self, column: str | None, repairs: bool = False) -> Flags | None:
        """Reads a column of flags, and notes for the account how it was read."""
        if column is None:
            if self.failed_values is not None:
                raise InputError(f"failed_values is set, but {self.table.name} has no flag. Name it as columns.failed.")
            return None
        name = plain_name(column)
        role = next((role for role, taken in self.roles.items() if taken == column), None)
        asks_censored = role == "censored" if role else None if name in ASKS_EITHER else name in (*ASKS_CENSORED, "c")
        column_flags = flags.read_flags(self.table, column, asks_censored, self.failed_values, repairs)
        if role is None:
            self.roles[role := "second_flag" if "flag" in self.roles else "flag"] = column
        self._remarks[role] = f" with {column_flags.reading}"
        return column_flags

    def require(self, columns: Iterable[str | None]) -> None:
        """Leaves out the rows in which one of these columns is empty, where the model allows that."""
        if self.table.options.skip_empty and (
            needed := [column_name for column_name in columns if column_name is not None]
        ):
            self.keep(~pl.any_horizontal(cells.is_empty(self.table.text(column)) for column in needed))

    def keep(self, rows: pl.Expr) -> None:
        """Keeps only these rows, and counts the others as skipped."""
        kept = self.table.where(rows)
        count = self.table.height
        if not kept.height:
            raise InputError(f"{self.table.name} has an empty cell in every row, so skip_empty leaves nothing.")
        self.table = kept
        self._skipped = self._skipped + count - kept.height

    def is_serial(self, column: str) -> bool:
        """Says whether a column numbers its rows. Counts repeat, and a few that do not seldom rise one by one."""
        values = self.table.gather(cells.number(self.table.text(column), ".")).to_series().to_numpy()
        if values.size < 3 or not _are_distinct_whole_numbers(values):
            return False
        rising = values.size >= 5 and np.all(np.diff(values) > 0)
        return bool(rising or np.ptp(values) == values.size - 1 or values.size >= 10 or values.min() >= 1000)

    def numbers_the_rows(self, column: str) -> bool:
        """Says whether a column plainly does: it counts up from 0 or 1, or has different ids under a name for ids."""
        table = self._whole_table
        values = table.gather(cells.number(table.text(column), ".")).to_series().to_numpy()
        if not _are_distinct_whole_numbers(values):
            return False
        name = plain_name(column)
        counts_up = values.min() <= 1 and np.ptp(values) == values.size - 1
        if re.search(_SERIALS, name):
            return True
        # A few counts, such as 1, 2 and 3, do that by chance.
        return bool(counts_up and values.size >= (5 if re.search(SUSPECTS["counts"], name) else 3))

    def _suspicion(self, column: str, fleet: bool) -> str | None:
        name = plain_name(column)
        words = flags.spellings(self.table, column)
        if not words or (set(words) == {"0"} and not re.search(SUSPECTS["a flag"], name)):
            return None
        if flags.names_outcomes(set(words)) or flags.mentions_censoring(words):
            return "a flag"
        numeric = bool(self.table.holding_numbers([column]))
        for what, pattern in SUSPECTS.items():
            if re.search(pattern, name) and (numeric or what == "a flag") and (what != "counts" or set(words) != {"1"}):
                return what
        if len(words) > 1 and flags.are_flags(words):
            return "a flag"
        whole = all(word.isdecimal() for word in words) and "1" in words and len(words) > 1
        if whole and "count" not in self.roles and not re.search(_SYSTEMS, name) and not self.is_serial(column):
            return "counts"
        repeats = 1 < len(words) < self.table.height
        if re.search(_SYSTEMS, name):
            return "the names of systems" if repeats or (fleet and len(words) > 1) else None
        return "the names of systems" if fleet and repeats and max(map(len, words)) < 25 else None

    def refuse_unused(self, advice: Mapping[str, str], numbers: bool = True) -> None:
        """Refuses the columns that have no role, but may change what the others mean.

        Those are all columns of `numbers`, and any whose name fits a pattern in `advice`, which says what to do then.
        """
        table = self.table
        refused = list[str]()
        hints = list[str]()
        for column in self.free:
            words = flags.spellings(table, column)
            hint = next((hint for pattern, hint in advice.items() if re.search(pattern, plain_name(column))), None)
            if hint is None and self._suspicion(column, fleet=False) == "a flag":
                hint = advice.get(SUSPECTS["a flag"])
            has_numbers = (numbers or hint) and table.is_mostly_numbers(column)
            if (has_numbers and not self.numbers_the_rows(column)) or (hint and not has_numbers and len(words) > 1):
                refused.append(column)
                hints += [hint.format(quoted(column))] if hint else []
        if not refused:
            return
        line = f"columns.unused = [{', '.join(map(quoted, [*self._listed_unused, *refused]))}]"
        if len(hints) < len(refused):
            hints.append("A column that holds one of this table's roles is named under `columns`.")
        raise InputError(
            f"{table.name}: no role takes {listing(map(repr, refused))}, which may change what the other columns "
            f"mean. {' '.join(hints)} To leave out what does not matter, add the line: {line}"
        )

    def account(self, contents: str, fixes: Mapping[str, str] | None, fleet: bool = False) -> str:
        """Says in a line what was read, and warns of any column left over that may change the meaning.

        `fixes` says how to use each sort of such a column; with None, none is looked for. With `fleet`, any that
        repeats may name systems.
        """
        name = self.table.name
        suspects = dict[str, list[str]]()
        for column in self.free if fixes is not None else ():
            if what := self._suspicion(column, fleet):
                suspects.setdefault(what, []).append(repr(column))
        for what, columns in suspects.items():
            fix = f"{fixes[what]} " if fixes and what in fixes else ""
            warn(
                f"{name}: not used, but may hold {what}: {listing(columns)}. {fix}"
                "To confirm that a column does not matter, list it in columns.unused."
            )
        skipped = f"{counted(self._skipped, 'row')} with an empty cell skipped"
        if self._skipped:
            warn(f"{name}: {skipped}. The result holds only if they are like the others.")
        taken = [
            f"{role.replace('_', ' ')} from {column!r}{self._remarks.get(role, '')}"
            for role, column in self.roles.items()
            if column
        ]
        unused = [repr(column) for column in self.table.columns if column not in self.roles.values()]
        parts = [f"{name}: {contents} ({', '.join(taken) or 'one column, with no header'})"]
        parts += [*self.table.conversions, *([skipped] if self._skipped else [])]
        return "; ".join([*parts, f"not used: {listing(unused)}"] if unused else parts)


def quoted(name: str) -> str:
    """Writes a name as a model file must have it."""
    return json.dumps(name, ensure_ascii=False)


def counted(count: float, noun: str) -> str:
    """Writes a count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def _are_distinct_whole_numbers(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and not np.any(values % 1) and np.unique(values).size == values.size)
