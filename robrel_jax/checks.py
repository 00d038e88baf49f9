"""The ranges that numbers may take, shared by the Python functions, model files and batch tables."""

import math
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

MAX_DRAWS = 10_000_000
MAX_TIMES = 100_000


@dataclass(frozen=True, eq=False)
class Domain:
    """A domain is a range that a number may take. Its `wording` completes the sentence "it must be …"."""

    wording: str
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    whole: bool = False
    infinite: bool = False

    @property
    def example(self) -> float:
        """This is a number inside the range."""
        return (max(self.low, -2) + min(self.high, max(self.low, 0) + 2)) / 2

    def __contains__(self, value: float) -> bool:
        """Says whether one number lies in the range.

        Python does that many times faster than NumPy, which matters for a large file.
        """
        return (self.low < value < self.high and not self.whole) or bool(self.holds(value))

    def holds(self, values: ArrayLike) -> np.ndarray:
        """Says for each concrete value whether it lies in the range."""
        return np.asarray(self.includes(np.asarray(values, dtype=float)))

    def includes(self, x: np.ndarray) -> np.ndarray:
        """Does as `holds` with nothing but operators, so that it also serves an array that JAX is tracing."""
        inside = (x > self.low) & (x < self.high) if self.strict else (x >= self.low) & (x <= self.high)
        inside = inside if self.infinite else inside & (x > -math.inf) & (x < math.inf)
        return inside & (x == x.round()) if self.whole else inside


FINITE = Domain("a finite number")
EXTENDED = Domain("a number, inf or -inf", infinite=True)
NON_NEGATIVE = Domain("a finite number of 0 or more", low=0)
POSITIVE = Domain("a finite number above 0", low=0, strict=True)
AT_LEAST_ONE = Domain("a finite number of 1 or more", low=1)
PROBABILITY = Domain("a probability, from 0 to 1", low=0, high=1)
FRACTION = Domain("a number strictly between 0 and 1, such as 0.95", low=0, high=1, strict=True)
COUNT = Domain("a whole number of 0 or more", low=0, whole=True)
DRAWS = Domain(f"a whole number from 100 to {MAX_DRAWS:,}", low=100, high=MAX_DRAWS, whole=True)
SEED = Domain("a whole number from 0 to 2**53", low=0, high=2**53, whole=True)


def shown(value: SupportsFloat) -> str:
    """Gives a number as its author most likely wrote it."""
    return f"{float(value):.12g}"
