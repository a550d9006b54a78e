"""Clean histories as they were watched, kept for the few methods that follow each obligor."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig._endings import AVOIDED, ENTERED, SEEN
from bayesmig.data.histories import tallies
from bayesmig.data.histories.cleaning import Histories
from bayesmig.data.histories.follow_up import Calendar, FollowUp, Schedule
from bayesmig.data.histories.frame import Frame, period_of
from bayesmig.data.steps import Steps


class Watched(NamedTuple):
    histories: Histories
    frame: Frame
    held: bool
    exact: bool

    @property
    def _zero(self) -> float:
        bounds = self.frame.bounds
        return float(self.histories.time.min() if bounds is None else bounds[0])

    def _years(self, times: Floats) -> Floats:
        """From the first period's start, or from the first rating."""
        return self.frame.timeline.gaps(
            np.full(len(times), self._zero), np.maximum(times, self._zero)
        )

    @property
    def span(self) -> float:
        return float(self._years(np.array([self.frame.end]))[0])

    def pooled(self) -> "Watched":
        return self._replace(histories=self.histories._replace(stratum=None))

    def follow_up(self) -> FollowUp:
        schedule = Schedule.of([Calendar.of(self.histories, self.frame, self.held)], self.frame)
        return FollowUp.of(self.histories, self.frame, schedule, self.held, self.exact)

    def steps(self) -> Steps:
        return self._stays() if self.held else self._intervals()

    def _intervals(self) -> Steps:
        histories = self.histories
        seen = tallies.intervals(histories, self.frame, exact=self.exact)
        later = seen.later
        there = histories.time[later] >= self.frame.overdue
        remains = histories.last[later] & there & (seen.ending != AVOIDED)
        # The few that were rated on the very last day cannot stand for all that were alive then.
        if (remains & (seen.destination != self.frame.default)).sum() < histories.is_added.sum():
            remains[:] = False
        return Steps(
            histories.first[later - 1],
            seen.period.astype(np.int64),
            seen.closed.astype(np.int64),
            histories.strata[later - 1],
            seen.gap,
            seen.origin,
            seen.destination,
            seen.ending,
            np.ones(len(later)),
            remains,
        )

    def _spells(self) -> tuple[Ints, Floats, Ints]:
        """The rows of live ratings, when each one's spell ended, and the rating after it."""
        state, last = self.histories.state, self.histories.last
        rows, until = tallies.spells(self.histories, self.frame)
        following = np.roll(state, -1)[rows]
        return rows, until, np.where(last[rows] | (following < 0), state[rows], following)

    def _stays(self) -> Steps:
        histories, bounds, timeline = self.histories, self.frame.bounds, self.frame.timeline
        rows, until, after = self._spells()
        start, low = histories.time[rows], np.zeros(len(rows), np.int64)
        high = low
        if bounds is not None:
            high = period_of(bounds, until, timeline)
            low = np.clip(np.searchsorted(bounds, start, "right") - 1, 0, high)
        spell = np.repeat(np.arange(len(rows)), high - low + 1)
        period = low[spell] + np.arange(len(spell)) - np.searchsorted(spell, spell)
        opens, closes = period == low[spell], period == high[spell]
        start, until, rows = start[spell], until[spell], rows[spell]
        if bounds is not None:
            start = np.where(opens, start, bounds[period])
            until = np.where(closes, until, bounds[period + 1])
        origin = histories.state[rows]
        destination = np.where(closes, after[spell], origin)
        return Steps(
            histories.first[rows] & opens,
            period,
            period,
            histories.strata[rows],
            timeline.gaps(start, until),
            origin,
            destination,
            np.where(destination == origin, SEEN, ENTERED),
            np.ones(len(rows)),
            histories.last[rows] & closes,
        )

    def changes(self) -> tuple[Floats, Ints, Ints, Floats]:
        """Each change's time, origin and destination, and the obligors then in its origin."""
        rows, until, after = self._spells()
        start, origin = self.histories.time[rows], self.histories.state[rows]
        moved = np.flatnonzero(after != origin)
        moved = moved[np.argsort(until[moved], kind="stable")]
        times, at_risk = until[moved], np.empty(len(moved))
        for state in np.unique(origin[moved]):
            own, asked = origin == state, origin[moved] == state
            entered, left = (np.searchsorted(np.sort(t[own]), times[asked]) for t in (start, until))
            at_risk[asked] = entered - left
        return self._years(times), origin[moved], after[moved], at_risk


@dataclass(frozen=True, eq=False)
class PendingFollowUp:
    """A follow-up that is worked out when first asked for, so that plain reading stays fast."""

    watched: Watched

    @cached_property
    def result(self) -> FollowUp:
        return self.watched.follow_up()
