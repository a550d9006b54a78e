"""The entries of a matrix or count table, taken from its wide or its long form."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig.data.io.cells import Cell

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
    stratum: Ints | None = None

    def first_with(self, label: int) -> int:
        return int(np.argmax((self.origin == label) | (self.destination == label)))

    def subset(self, keep: Bools) -> "Entries":
        kept = np.flatnonzero(keep)
        place = self.place
        return self._replace(
            period=self.period[kept],
            origin=self.origin[kept],
            destination=self.destination[kept],
            value=self.value[kept],
            interval=None if self.interval is None else self.interval[kept],
            stratum=None if self.stratum is None else self.stratum[kept],
            place=lambda index: place(kept[index]),
        )

    def of_periods(self, keep: Bools) -> "Entries":
        """The entries of some periods. `keep` has one value for each period."""
        chosen = self.subset(keep[self.period])
        names = [name for name, kept in zip(self.periods, keep, strict=True) if kept]
        return chosen._replace(periods=names, period=(np.cumsum(keep) - 1)[chosen.period])


def joined(parts: Sequence[Entries]) -> Entries:
    """One table of counts from those of each stratum."""
    labels = list(dict.fromkeys(label for part in parts for label in part.labels))
    periods = list(dict.fromkeys(period for part in parts for period in part.periods))
    ends = np.cumsum([0, *(len(part.value) for part in parts)])

    def codes(field: str, names: str, known: list[Any]) -> Ints:
        places = ([known.index(name) for name in getattr(part, names)] or [0] for part in parts)
        pairs = zip(places, parts, strict=True)
        return np.concatenate([np.array(own)[getattr(part, field)] for own, part in pairs])

    def place(index: int) -> str:
        part = int(np.searchsorted(ends, index, "right")) - 1
        return parts[part].place(index - ends[part])

    intervals = [part.interval for part in parts if part.interval is not None]
    return Entries(
        labels,
        periods,
        codes("period", "periods", periods),
        codes("origin", "labels", labels),
        codes("destination", "labels", labels),
        np.concatenate([part.value for part in parts]),
        place,
        "counts",
        parts[0].in_order,
        np.concatenate(intervals) if intervals else None,
        np.repeat(np.arange(len(parts)), np.diff(ends)),
    )
