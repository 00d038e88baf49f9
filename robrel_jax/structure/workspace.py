"""OxiDD's operations, with a bound on their work that depends on no clock.

An operation on two diagrams visits pairs of their nodes. Millions of pairs can reduce to a few nodes, so a limit on
nodes does not limit the work. Worse, OxiDD's cache of pairs is lossy: once they far outnumber its entries, each is
computed again and again, in exponential time. So a large operation goes by way of "if z then f else g", for a variable
z below all others. That diagram has one node for every pair, which the limit does count, and quantifying z out of it
gives the result.
"""

import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from robrel_jax.errors import InputError
from robrel_jax.structure.deep_stack import stop_if_abandoned
from robrel_jax.structure.memory import require_memory

Operation = Literal["and", "or", "xor"]

_FULL_SPARE = 6
FEW_NODES = 16
_DIRECT = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}
_QUANTIFIER = {"and": BDDFunction.forall, "or": BDDFunction.exists, "xor": BDDFunction.unique}
_MOST_CACHED = 1 << 24
_MOST_COLLECTIONS = 200


class TooManyNodes(InputError):
    """A decision diagram has passed its limit of nodes or of work."""

    def __init__(self, limit: int) -> None:
        super().__init__(
            f"The decision diagram passes the limit of {limit:,} nodes, or of the work that they allow. "
            "Analyse independent parts of the model apart."
        )


class Formula(NamedTuple):
    """Holds a function in a workspace, and the lowest level that it may test."""

    function: BDDFunction
    bottom: int  # it tests no level below this one

    @property
    def top(self) -> int:
        """This is the highest level that it tests."""
        return self.function.node_level() or 0

    def is_above(self, other: "Formula") -> bool:
        """Says whether all its variables lie above all those of the other."""
        top = other.function.node_level()
        return top is None or self.bottom < top


class Workspace:
    """Holds formulas of at most `limit` nodes in all. During an operation there may be `spare` times as many."""

    def __init__(self, levels: int, limit: int, spare: int = _FULL_SPARE, collections: int = _MOST_COLLECTIONS) -> None:
        self._limit = limit
        self._node_limit = spare * limit
        self._most_collections = collections
        # OxiDD starts collecting in the background at 95% of its capacity, which must lie past our own limit.
        capacity = self._node_limit + self._node_limit // 8 + 100
        cached = min(self._node_limit, _MOST_CACHED)
        require_memory(capacity, cached)
        self._manager = BDDManager(capacity, cached, 1)
        self._manager.add_vars(levels + 1)
        self._below_all = self._manager.var(levels)
        self._collections = self._held = self._freed = 0
        self._overrun = False
        self.true, self.false = Formula(self._manager.true(), -1), Formula(self._manager.false(), -1)

    @property
    def work(self) -> int:
        """This counts the nodes made so far.

        An operation that passed the limit counts as all of it, whenever it was stopped.
        """
        return self._freed + (self._node_limit if self._overrun else self._manager.approx_num_inner_nodes())

    def _collect_if_due(self) -> None:
        if self._manager.approx_num_inner_nodes() > max(self._limit, self._held + self._node_limit // 8):
            self._freed += self._manager.gc()
            self._collections += 1
            self._held = self._manager.approx_num_inner_nodes()
            if self._held > self._limit or self._collections > self._most_collections:
                raise TooManyNodes(self._limit)

    def _made(self, make: Callable[[], BDDFunction], bottom: int) -> Formula:
        stop_if_abandoned()
        self._collect_if_due()
        with suppress(DDMemoryError):
            function = make()
            # A collection that we did not ask for means that the limit was passed. So no race decides the outcome.
            if (
                self._manager.approx_num_inner_nodes() <= self._node_limit
                and self._manager.gc_count() == self._collections
            ):
                return Formula(function, bottom)
        self._overrun = True
        raise TooManyNodes(self._limit)

    def variable(self, level: int) -> Formula:
        """Gives the formula of one variable."""
        return self._made(lambda: self._manager.var(level), level)

    def negate(self, formula: Formula) -> Formula:
        """Gives the negation of a formula."""
        return self._made(lambda: ~formula.function, formula.bottom)

    def _has_few_pairs(self, item: Formula, rest: Formula) -> bool:
        if item.is_above(rest) or rest.is_above(item):
            return True
        size = item.function.node_count()
        return size <= FEW_NODES or size * rest.function.node_count() <= self._node_limit

    def combine(self, operation: Operation, item: Formula, rest: Formula) -> Formula:
        """Combines two formulas. Pass first the one that is likely to be the smaller."""
        if self._has_few_pairs(item, rest):
            return self._made(lambda: _DIRECT[operation](item.function, rest.function), max(item.bottom, rest.bottom))
        return self.by_pairs(operation, item, rest)

    def upwards(self, formulas: Sequence[Formula]) -> list[Formula]:
        """Sorts the formulas from the deepest up, which keeps a wide gate linear in its width."""
        return sorted(formulas, key=lambda item: -item.top)

    def merge(self, operation: Operation, formulas: Sequence[Formula]) -> Formula:
        """Combines all the formulas by one operation."""
        result = self.true if operation == "and" else self.false
        for item in self.upwards(formulas):
            result = self.combine(operation, item, result)
        return result

    def by_pairs(self, operation: Operation, item: Formula, rest: Formula) -> Formula:
        """Combines two formulas with a node for each pair.

        That needs no sizes, which cost more to count than an operation on like formulas.
        """
        f, g, z = item.function, rest.function, self._below_all
        return self._made(lambda: _QUANTIFIER[operation](z.ite(f, g), z), max(item.bottom, rest.bottom))

    def choose(self, condition: Formula, then: Formula, otherwise: Formula) -> Formula:
        """Gives if-then-else, where `otherwise` implies `then`."""
        if condition.is_above(then) and condition.is_above(otherwise):
            bottom = max(condition.bottom, then.bottom, otherwise.bottom)
            return self._made(lambda: condition.function.ite(then.function, otherwise.function), bottom)
        return self.combine("or", self.combine("and", condition, then), otherwise)

    def falls_with(self, formula: Formula, level: int) -> bool:
        """Says whether making a variable true can make the formula false."""
        x = self.variable(level).function
        without = self._made(lambda: (formula.function & ~x).exists(x), formula.bottom)
        given = self._made(lambda: (formula.function & x).exists(x), formula.bottom)
        return self.combine("or", without, given).function != given.function
