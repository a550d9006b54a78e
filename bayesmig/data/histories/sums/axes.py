"""The states and the periods that histories are added up over."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data.histories.window import Spacing
from bayesmig.data.scales.scale import Scale
from bayesmig.data.statistics import Periods
from bayesmig.data.timeline import Timeline


class Axes(NamedTuple):
    scale: Scale
    timeline: Timeline
    periods: Periods
    # The periods' bounds; None if the data are not cut.
    bounds: Floats | None
    end: float
    # Of snapshots. Actions have no gaps, and their obligors are never overdue.
    spacing: Spacing

    @property
    def size(self) -> int:
        return len(self.scale.states)

    @property
    def default(self) -> int:
        """An index that no row has, if there is no default."""
        return self.size if self.scale.default is None else self.scale.default_index

    @property
    def overdue(self) -> float:
        """An obligor is still there at the end, unless its last snapshot is older than this."""
        return self.end - self.spacing.grace


def bound_from(bounds: Floats, times: Floats, timeline: Timeline) -> Ints:
    """The index of the first bound at or after each time."""
    if not timeline.dated or not len(times):
        return np.searchsorted(bounds, times)
    first = times.min()
    return np.searchsorted(bounds, np.arange(first, times.max() + 1))[(times - first).astype(int)]


def period_of(bounds: Floats, times: Floats, timeline: Timeline) -> Ints:
    """The days from a month's end to the first bound join the first period."""
    return np.clip(bound_from(bounds, times, timeline) - 1, 0, len(bounds) - 2)
