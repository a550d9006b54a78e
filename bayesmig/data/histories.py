"""From observed ratings to `Migrations`."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmig._arrays import Ints
from bayesmig._checks import counted
from bayesmig.data import cleaning, last_moves, observing, previous_ratings, tallies
from bayesmig.data.cleaning import Histories, Ledger
from bayesmig.data.frame import Frame
from bayesmig.data.labels import WITHDRAWN, Labels
from bayesmig.data.migrations import Migrations
from bayesmig.data.observations import Observations, texts_of
from bayesmig.data.options import Options
from bayesmig.data.parts import Parts, Whole, first_cleaning
from bayesmig.data.scale import Scale
from bayesmig.data.statistics import Periods, Statistics
from bayesmig.data.table import Column, Table
from bayesmig.data.timeline import MONTHS_IN, Timeline
from bayesmig.data.watched import PendingFollowUp, Watched
from bayesmig.errors import InputError

# In a scale of single letters, a D that is left this often, and more often than not, is a grade.
_RETURNS = 5


class _Extent(NamedTuple):
    """What is known of some histories before their scale is."""

    # (K, K): pairs of successive ratings.
    moves: Ints
    begin: float
    end: float
    pairs: observing.Pairs
    agreement: Counter[str]

    @classmethod
    def of(cls, histories: Histories, size: int, timeline: Timeline, parts: int) -> "_Extent":
        state, time = histories.state, histories.time
        before, after = state[:-1][~histories.first[1:]], state[1:][~histories.first[1:]]
        moved = (before != after) & (before >= 0) & (after >= 0)
        moves = np.bincount(before[moved].astype(np.int64) * size + after[moved], minlength=size**2)
        pairs = observing.written_pairs(histories, timeline, parts)
        span = float(time.min()), float(time.max())
        return cls(moves.reshape(size, size), *span, pairs, previous_ratings.agreement(histories))


def _scale(moves: Ints, labels: Labels) -> Scale:
    left, entered = moves.sum(axis=1), moves.sum(axis=0)
    scale = labels.scale(left > 0, entered > 0)
    default = scale.default_index
    letters = labels.options.default is None and all(len(name) == 1 for name in scale.states)
    if letters and scale.default and left[default] >= max(_RETURNS, entered[default] / 2):
        raise InputError(
            f"{labels.source}: obligors leave {scale.default} {left[default]:,} times, so it may "
            "be a grade and not default. Give your scale, best first, with --states, and its "
            f"default with --default (--default {scale.default} if it is, --default none if "
            "there is none)."
        )
    return scale


def _span(extents: list[_Extent], timeline: Timeline, options: Options) -> tuple[float, float]:
    begin, end = min(own.begin for own in extents), max(own.end for own in extents)
    span = f"{timeline.written(begin)} to {timeline.written(end)}"
    if options.begin is not None:
        begin = timeline.option("--begin", options.begin, options.date_format)
    if options.end is not None:
        end = timeline.option("--end", options.end, options.date_format)
    if begin >= end and (options.begin, options.end) != (None, None):
        raise InputError(f"--begin and --end leave no time. The data run from {span}.")
    return begin, end


def _clip(
    histories: Histories, span: tuple[float, float], held: bool, exact: bool, ledger: Ledger
) -> Histories:
    """Keep what lies between --begin and --end, and what is known at those two moments."""
    begin, end = span
    early, late = histories.time < begin, histories.time > end
    if early.any():
        histories = last_moves.remembered(histories)
    if held and early.any():
        # The rating in force at the beginning moves there.
        in_force = early & (histories.last | (np.roll(histories.time, -1) > begin))
        histories = histories._replace(time=np.where(in_force, begin, histories.time))
        early &= ~in_force
    if exact and late.any():
        # Defaults count up to the end, so those who lived until then must count too.
        lived = late & ~histories.first & (np.roll(histories.time, 1) < end)
        histories = histories._replace(
            time=np.where(lived, end, histories.time),
            state=np.where(lived, WITHDRAWN, histories.state).astype(np.int8),
        )
        late &= ~lived
    return histories.without(early, "before-begin", ledger).without(
        late[~early], "after-end", ledger
    )


def _ended(histories: Histories, default: int | None, trusted: bool, ledger: Ledger) -> Histories:
    """`trusted` says that the column of previous ratings is to be used."""
    if trusted:
        histories = previous_ratings.with_first_moves(histories, default)
    histories = histories._replace(spelling=None, previous_rank=None)
    histories = cleaning.split_at_exits(histories, default, ledger)
    ledger.mark("withdrawal", histories.row[histories.state == WITHDRAWN])
    return histories


def _started(histories: Histories, scale: Scale, held: bool, ledger: Ledger) -> Histories:
    """Each history opens with a live rating. A lone snapshot stays, for the closing portfolio."""
    gone = histories.first & ~np.append(scale.live, False)[histories.state]
    histories = histories.without(gone, "no-live-rating", ledger)
    ledger.mark("single-row", histories.row[histories.first & histories.last & (not held)])
    return histories


class _Content(NamedTuple):
    """What some clean histories hold."""

    totals: Counter[str]
    begin: float
    end: float
    # How often snapshots are each time apart.
    gaps: pd.Series

    @classmethod
    def of(
        cls, histories: Histories, scale: Scale, name: str, held: bool, exact: bool
    ) -> "_Content":
        first, time, state, row = histories[:4]
        later = np.flatnonzero(~first & (state != WITHDRAWN))
        scale.check_moves(
            state[later - 1], state[later], lambda n: f"{name}, row {row[later[n]]}", single=held
        )
        used = ~(first & histories.last & (not held))
        later = np.flatnonzero(~first) if exact else later[: 0 if held else None]
        totals = Counter(used=int(used.sum()), histories=int((first & used).sum()))
        totals["defaults"] = int((state == scale.default_index).sum()) if scale.default else 0
        gaps = pd.Series(np.round(time[later] - time[later - 1], 4)).value_counts()
        return cls(totals, float(time.min(where=used, initial=np.inf)), float(time.max()), gaps)


def _overdue(contents: list[_Content]) -> float:
    gaps = pd.concat([own.gaps for own in contents]).groupby(level=0).sum()
    usual = float(gaps.index[np.searchsorted(gaps.cumsum(), gaps.sum() / 2)])
    # Months, and so regular gaps in days, differ a little in length.
    regular = 2 * gaps[np.abs(gaps.index / usual - 1) < 0.04].sum() > gaps.sum()
    return max(own.end for own in contents) - usual * (0.9 if regular else 2.0)


def _frame(
    name: str,
    contents: list[_Content],
    scale: Scale,
    timeline: Timeline,
    end: float,
    unit: str | None,
    held: bool,
) -> Frame:
    size, begin = len(scale.states), min(own.begin for own in contents)
    default = size if scale.default is None else scale.default_index
    periods, bounds = Periods.single(1.0), None
    if unit is not None:
        # Data that open at a month's end have nothing to say of that month.
        begin = min(float(timeline.closing(np.array([begin]))[0]), end)
        bounds, names = timeline.cut(name, begin, end, unit)
        lengths = np.full(len(names), MONTHS_IN[unit] / 12)
        periods = Periods(tuple(names), np.cumsum(lengths) - lengths, lengths)
    return Frame(
        size, default, timeline, periods, bounds, end, -np.inf if held else _overdue(contents)
    )


def refuse_others(name: str, options: Options) -> None:
    options.refuse(name, "a file of histories", "interval", "obligors", "values")
    if options.withdrawn not in (None, "censor"):
        raise InputError(
            f"--withdrawn {options.withdrawn} applies to a matrix, but {name} holds histories, "
            "where a withdrawal is censored. Leave it out."
        )


def reduced(
    parts: Parts, labels: Labels, timeline: Timeline, options: Options, previous: Column | None
) -> tuple[Migrations, Frame, bool]:
    """The data, the frame that they were added up over, and whether default dates are exact.

    `previous` is the column of previous ratings, if the parts hold one.
    """
    name, notes = labels.source, labels.notes
    if not (extents := parts.survey(_Extent.of, len(labels.states), timeline, parts.count)):
        raise InputError(f"{name} has no row with an id, a date and a rating. Check the columns.")
    scale = _scale(np.sum([own.moves for own in extents], axis=0), labels)
    default, span = (
        None if scale.default is None else scale.default_index,
        _span(extents, timeline, options),
    )
    observed = options.observed or observing.guess_observed([own.pairs for own in extents], notes)
    held, exact = observed == "actions", False
    if held and options.default_time == "interval":
        raise InputError(
            f"{name} was read as actions, whose dates are all exact. For --default-time interval, "
            "also give --observed snapshots."
        )
    if options.default_time == "exact" and default is None:
        raise InputError(f"--default-time needs a default state in {name}. Give --default.")

    agreement = sum((own.agreement for own in extents), Counter[str]())
    trusted = previous is not None and previous_ratings.is_trusted(previous.name, agreement, notes)
    parts.clean(_ended, default, trusted)
    if not held and default is not None:
        pairs = (
            []
            if options.default_time
            else parts.survey(observing.some_pairs, timeline, parts.count)
        )
        exact = (
            observing.guess_default_time(pairs, default, notes) if pairs else options.default_time
        ) == "exact"
    parts.clean(_clip, span, held, exact)
    parts.clean(_started, scale, held)
    contents = parts.survey(_Content.of, scale, name, held, exact)
    if not any(held or len(own.gaps) for own in contents):
        raise InputError(
            f"{name} has no obligor with two ratings on different dates, so it shows no "
            "migration. Check the id column, and --begin and --end if given."
        )

    end = span[1] if held or exact else min(span[1], max(own.end for own in contents))
    frame = _frame(name, contents, scale, timeline, end, options.period, held)
    statistics = Statistics.together(parts.survey(tallies.statistics_of, frame, held, exact))
    if held and options.end is None:
        notes.append(
            f"Ratings are held until {timeline.written(end)}, the last date in the data. If "
            "obligors were watched for longer, give --end."
        )
    totals = sum([*parts.ledgers(), *(own.totals for own in contents)], Counter[str]())
    notes += cleaning.ledger_notes(totals)
    notes.append(
        f"{counted(totals['histories'], 'history')}, with {counted(totals['defaults'], 'default')}."
    )
    return Migrations(name, observed, scale, statistics, tuple(notes)), frame, exact


def read_histories(
    table: Table, seen: Observations, options: Options, strata: Ints | None
) -> Migrations:
    refuse_others(table.name, options)
    options = replace(options, observed=options.observed or ("snapshots" if seen.wide else None))
    if strata is not None:
        cells_a_row = len(seen.row) // len(strata)
        seen = seen._replace(stratum=np.repeat(strata.astype(np.int16), cells_a_row))
    previous = None if seen.wide else previous_ratings.previous_column(table, seen.used)
    if previous is not None:
        ranks = previous_ratings.ranks(texts_of(previous), seen.labels)
        seen = seen._replace(previous_rank=ranks[previous.codes])
    whole = Whole(first_cleaning(seen))
    data, frame, exact = reduced(whole, seen.labels, seen.timeline, options, previous)
    watched = Watched(whole.histories, frame, data.observed == "actions", exact)
    data = replace(data, sha256=table.sha256, touched=whole.ledger.touched)
    return replace(data, history=watched, followed=PendingFollowUp(watched))
