"""Adding up clean histories into the statistics of a fit."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._endings import AVOIDED, ENTERED, HELD, JUMPED, SEEN
from bayesmig.data import grouping
from bayesmig.data.cleaning import Histories
from bayesmig.data.cohorts import closing_cohort, period_cohorts
from bayesmig.data.exposure import exposure_of
from bayesmig.data.frame import Frame, period_of
from bayesmig.data.labels import WITHDRAWN
from bayesmig.data.last_moves import LastMoves
from bayesmig.data.statistics import AGE_EDGES, Cohorts, Records, Statistics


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


def spells(histories: Histories, frame: Frame) -> tuple[Ints, Floats]:
    """The rows of live ratings, and until when each was held."""
    live = np.flatnonzero((histories.state != WITHDRAWN) & (histories.state != frame.default))
    return live, np.where(histories.last, frame.end, np.roll(histories.time, -1))[live]


def _snapshot_records(
    histories: Histories, moves: LastMoves, frame: Frame, *, exact: bool
) -> Records:
    seen = intervals(histories, frame, exact=exact)
    earlier = seen.later - 1
    age = frame.timeline.gaps(moves.since[earlier], histories.time[earlier])
    band = np.zeros(len(age), np.int8)
    for edge in AGE_EDGES:
        band += age >= edge
    return Records(
        period=seen.period,
        previous=moves.previous[earlier],
        gap=seen.gap,
        origin=seen.origin,
        destination=seen.destination,
        ending=seen.ending,
        number=np.ones(len(earlier)),
        closed=seen.closed,
        stratum=histories.strata[earlier],
        age=band,
    ).summed()


def _action_records(histories: Histories, moves: LastMoves, frame: Frame) -> Records:
    rows, until = spells(histories, frame)
    start, since, state = histories.time[rows], moves.since[rows], histories.state[rows]
    age = np.zeros(len(rows))
    older = np.flatnonzero(since < start)
    age[older] = frame.timeline.gaps(since[older], start[older])
    packed = grouping.Packed([histories.strata[rows], moves.previous[rows], state])
    spent = exposure_of(packed.keys, start, until, age, frame)
    stratum, previous, origin = packed.columns(spent.cell)
    cells = spent.period, stratum, previous, spent.band, origin
    held = Records.of_actions(HELD, cells, origin, spent.years)

    after = np.roll(histories.state, -1)[rows]
    moved = ~histories.last[rows] & (after != WITHDRAWN) & (after != state)
    columns = packed.keys, spent.last_period, spent.last_band, after
    (cell, period, band, after), number = grouping.summed([own[moved] for own in columns])
    stratum, previous, origin = packed.columns(cell)
    jumps = Records.of_actions(JUMPED, (period, stratum, previous, band, origin), after, number)
    return Records.together([held, jumps])


def statistics_of(histories: Histories, frame: Frame, held: bool, exact: bool) -> Statistics:
    """Of actions if ratings were `held`, or else of snapshots."""
    moves, size = LastMoves.of(histories), frame.size
    if held:
        records = _action_records(histories, moves, frame)
    else:
        records = _snapshot_records(histories, moves, frame, exact=exact)
    if frame.bounds is None:
        cohorts = ending = Cohorts.empty()
        shown = records.where(~np.isin(records.ending, (AVOIDED, HELD)))
        cells = shown.period, shown.origin, shown.destination
        counts = grouping.dense(cells, (1, size, size), shown.number)
    else:
        cohorts, ending = period_cohorts(histories, moves, frame, held=held)
        counts = cohorts.counts(len(frame.periods.labels), size)
    last = closing_cohort(histories, moves, frame)
    closing = grouping.dense([last.origin], (size,), last.number)
    return Statistics(frame.periods, records, cohorts, last, ending, counts, closing, True)
