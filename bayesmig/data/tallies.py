"""Adding up clean histories into the statistics of a fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._endings import AVOIDED, ENTERED, SEEN
from bayesmig.data.cleaning import Histories
from bayesmig.data.labels import WITHDRAWN
from bayesmig.data.statistics import PREVIOUS, Periods, Records, Statistics
from bayesmig.data.timeline import Timeline


class Frame(NamedTuple):
    """The states and the time that histories are added up over."""

    size: int
    # An index that no row has, if there is no default.
    default: int
    timeline: Timeline
    periods: Periods
    # The periods' bounds; None if the data are not cut.
    bounds: Floats | None
    end: float
    # An obligor is still there at the end, unless its last snapshot is older than this.
    overdue: float


def previous_moves(histories: Histories) -> Ints:
    """For each row, the last move of its history up to that row, as an index into PREVIOUS."""
    step = np.diff(histories.state, prepend=histories.state[:1])
    move = ((step < 0) + 2 * (step > 0)).astype(np.int8) * ~histories.first
    told = np.flatnonzero((move > 0) | histories.first)
    return np.repeat(move[told], np.diff(told, append=len(move)))


def _count(
    indices: tuple[Ints, ...], shape: tuple[int, ...], weights: Floats | None = None
) -> Floats:
    cells = np.bincount(np.ravel_multi_index(indices, shape), weights, int(np.prod(shape)))
    return cells.reshape(shape).astype(float)


def _bound_from(bounds: Floats, times: Floats, timeline: Timeline) -> Ints:
    """The index of the first bound at or after each time."""
    if not timeline.dated or not len(times):
        return np.searchsorted(bounds, times)
    first = times.min()
    return np.searchsorted(bounds, np.arange(first, times.max() + 1))[(times - first).astype(int)]


def period_of(bounds: Floats, times: Floats, timeline: Timeline) -> Ints:
    """The days from a month's end to the first bound join the first period."""
    return np.clip(_bound_from(bounds, times, timeline) - 1, 0, len(bounds) - 2)


def cohorts(histories: Histories, frame: Frame, *, held: bool) -> Floats:
    """Counts from the rating at each period's start to that at its end.

    If `held`, a history's last rating stays in force until the data end.
    """
    assert frame.bounds is not None
    time, state, last, size = histories.time, histories.state, histories.last, frame.size
    end = frame.timeline.closing(np.array([frame.end]))[0]
    whole = int(np.searchsorted(frame.bounds, end, "right"))
    time = time if held else frame.timeline.closing(time)
    # A row is the one in force at the bounds from `since` to `until` (not included).
    since = _bound_from(frame.bounds, time, frame.timeline)
    until = np.roll(since, -1)
    final, on_bound = state[last], np.isin(time[last], frame.bounds)
    once = since[last] + (on_bound | (final == frame.default))
    until[last] = np.where(held & (final != frame.default), whole, once)
    until = np.minimum(until, whole)
    rows = np.flatnonzero((until > since) & (state != WITHDRAWN))
    since, until, state = since[rows], until[rows], state[rows]

    history = np.cumsum(histories.first, dtype=np.int32)[rows]
    pair = np.flatnonzero(history[1:] == history[:-1])
    periods = len(frame.bounds) - 1
    counts = _count((until[pair] - 1, state[pair], state[pair + 1]), (periods, size, size))
    shape = (periods + 1, size)
    stays = np.cumsum(_count((since, state), shape) - _count((until - 1, state), shape), axis=0)
    counts[:, np.arange(size), np.arange(size)] += stays[:-1]
    return counts


def _closing(histories: Histories, frame: Frame) -> Floats:
    last = histories.last
    final = histories.state[last][histories.time[last] >= frame.overdue]
    return np.bincount(final[final >= 0], minlength=frame.size).astype(float)


def _records(keys: list[Ints], shape: tuple[int, ...], gaps: Floats) -> Records:
    """Add up alike intervals. `keys` are period, previous, origin, destination, ending, closed."""
    codes, distinct = pd.factorize(gaps)
    shape = (*shape, max(len(distinct), 1))
    alike, cells = pd.factorize(np.ravel_multi_index((*keys, codes), shape))
    *labels, code = np.unravel_index(cells, shape)
    order = np.lexsort((*labels[::-1], distinct[code]))
    period, previous, origin, destination, ending, closed = (values[order] for values in labels)
    number = np.bincount(alike)[order].astype(float)
    return Records(
        period, previous, distinct[code[order]], origin, destination, ending, number, closed
    )


class Intervals(NamedTuple):
    """Each pair of successive snapshots, by its later row."""

    later: Ints
    gap: Floats
    origin: Ints
    destination: Ints
    ending: Ints
    period: Ints
    closed: Ints


def intervals(histories: Histories, frame: Frame, *, exact: bool) -> Intervals:
    """With `exact` default dates, an obligor is also known to have lived until its withdrawal."""
    time, state = histories.time, histories.state
    ends: Bools = ~histories.first if exact else ~histories.first & (state != WITHDRAWN)
    later = np.flatnonzero(ends)
    start, end, origin, destination = time[later - 1], time[later], state[later - 1], state[later]
    gaps = frame.timeline.gaps(start, end)
    seen = destination != WITHDRAWN
    ending = np.full(len(later), SEEN, np.int8)
    if exact:
        ending[destination == frame.default] = ENTERED
        ending[~seen], destination[~seen] = AVOIDED, frame.default
    period: Ints = np.zeros(len(later), np.int8)
    closed = period
    if frame.bounds is not None:
        middle = np.ceil((start + end) / 2) if frame.timeline.dated else (start + end) / 2
        period = period_of(frame.bounds, middle, frame.timeline)
        closed = period_of(frame.bounds, end, frame.timeline)
    return Intervals(later, gaps, origin, destination, ending, period, closed)


def of_snapshots(histories: Histories, frame: Frame, *, exact: bool) -> Statistics:
    seen, size = intervals(histories, frame, exact=exact), frame.size
    later, gaps, origin, destination, ending, period, closed = seen
    keys: list[Ints] = [period, previous_moves(histories)[later - 1], origin, destination, ending]
    periods = len(frame.periods.labels)
    records = _records([*keys, closed], (periods, len(PREVIOUS), size, size, 3, periods), gaps)
    if frame.bounds is None:
        shown = records.ending != AVOIDED
        cells = (records.period[shown], records.origin[shown], records.destination[shown])
        counts = _count(cells, (1, size, size), records.number[shown])
    else:
        counts = cohorts(histories, frame, held=False)
    return Statistics.of_panel(frame.periods, records, counts, _closing(histories, frame))


def _exposure(start: Floats, end: Floats, cell: Ints, frame: Frame) -> Floats:
    """Years in each period and cell, a cell being a previous move and a state."""
    cells, gaps = len(PREVIOUS) * frame.size, frame.timeline.gaps
    if frame.bounds is None:
        return _count((cell,), (cells,), gaps(start, end))[None]
    bounds, shape = frame.bounds, (len(frame.bounds), cells)
    first, last = (_bound_from(bounds, times, frame.timeline) for times in (start, end))
    last = np.minimum(last, len(bounds) - 1)
    # Up to the first bound, then whole periods, then from the last bound passed.
    head = gaps(start, np.minimum(end, bounds[np.minimum(first, last)]))
    years = _count((np.maximum(first - 1, 0), cell), shape, head)
    crossing = last > first
    first, last, cell, end = first[crossing], last[crossing] - 1, cell[crossing], end[crossing]
    years += _count((last, cell), shape, gaps(bounds[last], end))
    through = np.cumsum(_count((first, cell), shape) - _count((last, cell), shape), axis=0)
    return years[:-1] + through[:-1] * frame.periods.length[:, None]


def spells(histories: Histories, frame: Frame) -> tuple[Ints, Floats]:
    """The rows of live ratings, and until when each was held."""
    live = np.flatnonzero((histories.state != WITHDRAWN) & (histories.state != frame.default))
    return live, np.where(histories.last, frame.end, np.roll(histories.time, -1))[live]


def of_actions(histories: Histories, frame: Frame) -> Statistics:
    time, state, size = histories.time, histories.state, frame.size
    previous, periods = previous_moves(histories), len(frame.periods.labels)
    live, until = spells(histories, frame)
    cell = previous[live].astype(np.int32) * size + state[live]
    exposure = _exposure(time[live], until, cell, frame).reshape(periods, len(PREVIOUS), size)

    moved = ~histories.first & (state != WITHDRAWN) & (state != np.roll(state, 1))
    later = np.flatnonzero(moved)
    period = np.zeros_like(later)
    if frame.bounds is not None:
        period = period_of(frame.bounds, time[later], frame.timeline)
    cells = (period, previous[later - 1], state[later - 1], state[later])
    jumps = _count(cells, (periods, len(PREVIOUS), size, size))
    counts = jumps.sum(axis=1) if frame.bounds is None else cohorts(histories, frame, held=True)
    records = Records.of_counts(np.zeros((1, size, size)), np.ones(1))
    closing = _closing(histories, frame)
    return Statistics(frame.periods, records, jumps, exposure, counts, closing)
