"""All that a fit needs of the data, with no obligor's identity in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmig._arrays import Bools, Floats, Ints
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
    # The period in which the gap ended, which can be later than the one it counts in.
    closed: Ints

    @classmethod
    def of_counts(cls, counts: Floats, lengths: Floats) -> "Records":
        period, origin, destination = np.nonzero(counts)
        none, seen = np.zeros_like(period), np.full_like(period, SEEN)
        return cls(
            period, none, lengths[period], origin, destination, seen, counts[counts != 0], period
        )

    def where(self, chosen: Bools) -> "Records":
        return Records(*(values[chosen] for values in self))  # type: ignore[arg-type]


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

    @classmethod
    def together(cls, parts: Sequence["Statistics"]) -> "Statistics":
        """Of different obligors in the same periods."""
        if len(parts) == 1:
            return parts[0]
        frame = pd.concat([pd.DataFrame(part.records._asdict()) for part in parts])
        keys = ["gap", *(name for name in Records._fields if name not in ("gap", "number"))]
        sums = frame.groupby(keys, as_index=False)["number"].sum()
        records = Records(*(np.array(sums[name]) for name in Records._fields))
        arrays = (np.sum(own, axis=0) for own in zip(*(part[2:] for part in parts), strict=True))
        return cls(parts[0].periods, records, *arrays)

    def select(self, chosen: Sequence[int]) -> "Statistics":
        """Some periods alone, in rising order."""
        labels, start, length = self.periods
        periods = Periods(tuple(labels[p] for p in chosen), start[chosen], length[chosen])
        records = self.records.where(np.isin(self.records.period, chosen))
        period = np.searchsorted(chosen, records.period)
        records = records._replace(period=period, closed=records.closed - records.period + period)
        closing = (
            self.closing if chosen[-1] == len(labels) - 1 else self.counts[chosen[-1]].sum(axis=0)
        )
        arrays = self.jumps[chosen], self.exposure[chosen], self.counts[chosen]
        return Statistics(periods, records, *arrays, closing)
