"""All that a fit needs of the data, with no obligor's identity in it."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig._endings import SEEN

# An obligor's last move before an interval. The order is part of the file format.
PREVIOUS = ("none", "up", "down")


class Periods(NamedTuple):
    labels: tuple[str, ...]
    # In years from the first period's start. A missing period leaves a hole.
    start: Floats
    length: Floats

    @classmethod
    def single(cls, length: float) -> "Periods":
        return cls(("all",), np.zeros(1), np.array([length]))


class Records(NamedTuple):
    """How many obligors were in `origin` and, `gap` years later, had `ending` at `destination`."""

    period: Ints
    previous: Ints
    gap: Floats
    origin: Ints
    destination: Ints
    ending: Ints
    number: Floats

    @classmethod
    def of_counts(cls, counts: Floats, lengths: Floats) -> "Records":
        period, origin, destination = np.nonzero(counts)
        none, seen = np.zeros_like(period), np.full_like(period, SEEN)
        return cls(period, none, lengths[period], origin, destination, seen, counts[counts != 0])


class Statistics(NamedTuple):
    periods: Periods
    # Of obligors seen at some dates only.
    records: Records
    # Of obligors seen all the time: (period, previous, K, K), and years (period, previous, K).
    jumps: Floats
    exposure: Floats
    # For people and for checks, not for the likelihood: (period, K, K).
    counts: Floats
    # Obligors in each state when the data end.
    closing: Floats

    @classmethod
    def of_panel(
        cls, periods: Periods, records: Records, counts: Floats, closing: Floats
    ) -> "Statistics":
        shape = (len(periods.labels), len(PREVIOUS), len(closing))
        return cls(
            periods, records, np.zeros((*shape, shape[-1])), np.zeros(shape), counts, closing
        )
