"""The entries of a matrix or count table, taken from its wide or its long form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data.cells import Cell

# Labels of the entries that are no moves: a row's total, and its number of obligors.
TOTAL, OBLIGORS = "\0total", "\0obligors"


class Entries(NamedTuple):
    # The labels of rows and columns, in the file's order; and the periods' names, if any.
    labels: list[str]
    periods: list[Cell]
    # For each entry: indices into those two lists, and its number.
    period: Ints
    origin: Ints
    destination: Ints
    value: Floats
    place: Callable[[int], str]
    # "counts" or "percent" where the table itself says so.
    values: str | None
    # Whether the order of the labels means anything.
    in_order: bool
    # Each entry's interval in years, where the table gives it.
    interval: Floats | None = None

    def first_with(self, label: int) -> int:
        return int(np.argmax((self.origin == label) | (self.destination == label)))
