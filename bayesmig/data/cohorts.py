"""The obligors of clean histories by their state at each period's start, and when the data end."""

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data import grouping
from bayesmig.data.cleaning import Histories
from bayesmig.data.frame import Frame, bound_from
from bayesmig.data.labels import WITHDRAWN
from bayesmig.data.last_moves import LastMoves
from bayesmig.data.statistics import MOST_QUARTERS, Cohorts

_MOST_MONTHS = 3 * MOST_QUARTERS


def _in_force(histories: Histories, frame: Frame, *, held: bool) -> tuple[Ints, Ints, Ints]:
    """The rows that are in force at some bound, the first such bound, and the one past the last."""
    assert frame.bounds is not None
    time, state, last = histories.time, histories.state, histories.last
    end = frame.timeline.closing(np.array([frame.end]))[0]
    whole = int(np.searchsorted(frame.bounds, end, "right"))
    time = time if held else frame.timeline.closing(time)
    since = bound_from(frame.bounds, time, frame.timeline)
    until = np.roll(since, -1)
    final, on_bound = state[last], np.isin(time[last], frame.bounds)
    once = since[last] + (on_bound | (final == frame.default))
    until[last] = np.where(held & (final != frame.default), whole, once)
    until = np.minimum(until, whole)
    rows = np.flatnonzero((until > since) & (state != WITHDRAWN))
    return rows, since[rows], until[rows]


def _first_months(since: Floats, frame: Frame) -> Ints:
    """The first month that starts at or after each time, from five years before the first bound."""
    assert frame.bounds is not None
    months = frame.timeline.next_months(since) - frame.timeline.next_months(frame.bounds[:1])
    return np.maximum(months + _MOST_MONTHS, 0)


def period_cohorts(
    histories: Histories, moves: LastMoves, frame: Frame, *, held: bool
) -> tuple[Cohorts, Cohorts]:
    """The obligors rated at both ends of a period: by their state at its start, and at its end.

    If `held`, a history's last rating stays in force until the data end.
    """
    rows, since, until = _in_force(histories, frame, held=held)
    month = _first_months(moves.since[rows], frame)
    columns = [histories.strata[rows], moves.previous[rows], histories.state[rows], month]
    packed, periods = grouping.Packed(columns), len(frame.periods.labels)
    months_a_period = round(12 * frame.periods.length[0])

    def at_bound(cell: Ints, period: Ints, number: Floats, *, later: int) -> Cohorts:
        stratum, previous, state, month = packed.columns(cell)
        months = (period + later) * months_a_period + _MOST_MONTHS - month
        quarters = np.clip(months // 3, 0, MOST_QUARTERS)
        return Cohorts(period, stratum, previous, quarters, state, state, number)

    # One row is in force through these periods.
    long = np.flatnonzero(until - since > 1)
    offset = packed.keys[long] * (periods + 1)
    keys = np.concatenate([offset + since[long], offset + until[long] - 1])
    keys, (steps,) = grouping.totals(keys, np.repeat([1.0, -1.0], len(long)))
    keys, number = grouping.running(keys, steps)
    cell, period = np.divmod(keys, periods + 1)
    starts = [at_bound(cell, period, number, later=0)]
    ends = [at_bound(cell, period, number, later=1)]

    # In these, one row gives way to another.
    history = np.cumsum(histories.first, dtype=np.int32)[rows]
    pair = np.flatnonzero(history[1:] == history[:-1])
    last_period = until[pair] - 1
    after = histories.state[rows[pair + 1]]
    (cell, period, after), number = grouping.summed([packed.keys[pair], last_period, after])
    starts.append(at_bound(cell, period, number, later=0)._replace(destination=after))
    (cell, period), number = grouping.summed([packed.keys[pair + 1], last_period])
    ends.append(at_bound(cell, period, number, later=1))
    return Cohorts.together(starts), Cohorts.together(ends)


def closing_cohort(histories: Histories, moves: LastMoves, frame: Frame) -> Cohorts:
    rows = np.flatnonzero(histories.last)
    rows = rows[(histories.time[rows] >= frame.overdue) & (histories.state[rows] >= 0)]
    since, state = moves.since[rows], histories.state[rows]
    age = frame.timeline.gaps(since, np.maximum(since, frame.end))
    quarters = np.minimum(4 * age, MOST_QUARTERS).astype(np.int64)
    period, number = np.zeros(len(rows), np.int64), np.ones(len(rows))
    stratum, previous = histories.strata[rows], moves.previous[rows]
    return Cohorts(period, stratum, previous, quarters, state, state, number).summed()
