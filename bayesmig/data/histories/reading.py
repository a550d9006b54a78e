"""From observed ratings to `Migrations`."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Ints
from bayesmig._checks import counted
from bayesmig.data.histories import cleaning, observation_scheme, previous_ratings
from bayesmig.data.histories.cleaning import Histories, Ledger
from bayesmig.data.histories.columns.layout import dated_columns, is_history
from bayesmig.data.histories.observations import long_observations, texts_of, wide_observations
from bayesmig.data.histories.parts import Parts, Whole, first_cleaning
from bayesmig.data.histories.spells import HistorySpells
from bayesmig.data.histories.sums import records
from bayesmig.data.histories.sums.axes import Axes
from bayesmig.data.histories.window import (
    Census,
    Segmentation,
    Spacing,
    Window,
    clip_actions,
    clip_snapshots,
)
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Column, Table
from bayesmig.data.labels import WITHDRAWN, Labels
from bayesmig.data.migrations import Migrations
from bayesmig.data.scale import Scale
from bayesmig.data.spells import PendingFollowUp
from bayesmig.data.statistics import Periods
from bayesmig.data.strata import Strata
from bayesmig.data.timeline import MONTHS_IN, Timeline
from bayesmig.errors import InputError

__all__ = ["is_history", "read_histories"]

# In a scale of single letters, a D that is left this often, and more often than not, is a grade.
_RETURNS = 5
# The usual gap between snapshots must be shorter than about two periods.
_PERIODS_A_GAP = 1.8


class _Extent(NamedTuple):
    """What is known of some histories before their scale is."""

    # (K, K): pairs of successive ratings.
    moves: Ints
    begin: float
    end: float
    pairs: observation_scheme.Pairs
    agreement: Counter[str]

    @classmethod
    def of(cls, histories: Histories, size: int, timeline: Timeline, parts: int) -> "_Extent":
        state, time = histories.state, histories.time
        before, after = state[:-1][~histories.first[1:]], state[1:][~histories.first[1:]]
        moved = (before != after) & (before >= 0) & (after >= 0)
        moves = np.bincount(before[moved].astype(np.int64) * size + after[moved], minlength=size**2)
        pairs = observation_scheme.written_pairs(histories, timeline, parts)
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
    parts: Parts,
    span: tuple[float, float],
    strata: Strata | None,
    scale: Scale,
    *,
    exact: bool,
) -> tuple[Spacing, Window]:
    """Cut snapshots to the time in which both survivors and defaulters are seen."""
    segments = Segmentation() if strata is None else Segmentation(strata.segments, strata.segment)
    censuses = parts.survey(Census.of, segments, scale, span, exact)
    spacing = Spacing.of(censuses)
    window = Window.of(censuses, segments, spacing) if spacing.usual else Window()
    parts.clean(clip_snapshots, span, window, scale, exact)
    return spacing, window


def _ended(histories: Histories, scale: Scale, trusted: bool, ledger: Ledger) -> Histories:
    """`trusted` says that the column of previous ratings is to be used."""
    if trusted:
        histories = previous_ratings.with_first_moves(histories, scale)
    histories = histories._replace(spelling=None, previous_rank=None)
    histories = cleaning.split_at_ends(histories, scale, ledger)
    ledger.mark("withdrawal", histories.row[histories.state == WITHDRAWN])
    return histories


def _started(histories: Histories, scale: Scale, actions: bool, ledger: Ledger) -> Histories:
    """Each history opens with a live rating. A lone snapshot stays, for the closing portfolio."""
    gone = histories.first & ~np.append(scale.live, False)[histories.state]
    histories = histories.without(gone, "no-live-rating", ledger)
    ledger.mark("single-row", histories.row[histories.first & histories.last & (not actions)])
    return histories


class _Content(NamedTuple):
    """What some clean histories hold."""

    totals: Counter[str]
    begin: float
    end: float

    @classmethod
    def of(
        cls, histories: Histories, scale: Scale, name: str, actions: bool, exact: bool
    ) -> "_Content":
        first, time, state, row = histories[:4]
        later = np.flatnonzero(~first & (state != WITHDRAWN))
        scale.check_moves(
            state[later - 1], state[later], lambda n: f"{name}, row {row[later[n]]}", single=actions
        )
        used = ~(first & histories.last & (not actions))
        totals = Counter(histories=int((first & used).sum()))
        totals["used"] = int((used & ~histories.is_added).sum())
        totals["gaps"] = int((~first).sum()) if exact else len(later)
        totals["defaults"] = int((state == scale.default_index).sum()) if scale.default else 0
        return cls(totals, float(time.min(where=used, initial=np.inf)), float(time.max()))


def _check_period(name: str, unit: str, gap: float) -> None:
    """Refuse periods that snapshots `gap` years apart cannot tell from each other."""
    fitting = [own for own, months in MONTHS_IN.items() if 12 * gap < _PERIODS_A_GAP * months]
    if unit not in fitting:
        way_out = f"Give --period {fitting[-1]}, or leave it out" if fitting else "Leave it out"
        raise InputError(
            f"{name}: snapshots are usually {counted(12 * gap, 'month')} apart, so they do not "
            f"show in which {unit} a rating changed, as --period {unit} needs. {way_out}. If the "
            "file lists every change, give --observed actions."
        )


def _axes(
    name: str,
    contents: list[_Content],
    scale: Scale,
    timeline: Timeline,
    end: float,
    unit: str | None,
    spacing: Spacing,
) -> Axes:
    begin = min(own.begin for own in contents)
    periods, bounds = Periods.single(1.0), None
    if unit is not None:
        _check_period(name, unit, spacing.usual / timeline.year)
        # Data that open at a month's end have nothing to say of that month.
        begin = min(float(timeline.closing(np.array([begin]))[0]), end)
        bounds, names = timeline.cut(name, begin, end, unit)
        lengths = np.full(len(names), MONTHS_IN[unit] / 12)
        periods = Periods(tuple(names), np.cumsum(lengths) - lengths, lengths)
    return Axes(scale, timeline, periods, bounds, end, spacing)


def refuse_others(name: str, options: Options) -> None:
    options.refuse(name, "a file of histories", "interval", "obligors", "values")
    if options.withdrawn not in (None, "censor"):
        raise InputError(
            f"--withdrawn {options.withdrawn} applies to a matrix, but {name} holds histories, "
            "where a withdrawal is censored. Leave it out."
        )


def reduced(
    parts: Parts,
    labels: Labels,
    timeline: Timeline,
    options: Options,
    previous: Column | None,
    strata: Strata | None,
) -> tuple[Migrations, Axes, bool]:
    """The data, the axes that they were added up over, and whether default dates are exact.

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
    observed = options.observed or observation_scheme.guess_observed(
        [own.pairs for own in extents], notes
    )
    actions, exact = observed == "actions", False
    if actions and options.default_time == "interval":
        raise InputError(
            f"{name} was read as actions, whose dates are all exact. For --default-time interval, "
            "also give --observed snapshots."
        )
    if options.default_time == "exact" and default is None:
        raise InputError(f"--default-time needs a default state in {name}. Give --default.")

    agreement = sum((own.agreement for own in extents), Counter[str]())
    trusted = previous is not None and previous_ratings.is_trusted(previous.name, agreement, notes)
    parts.clean(_ended, scale, trusted)
    if not actions and default is not None:
        pairs = (
            []
            if options.default_time
            else parts.survey(observation_scheme.some_pairs, timeline, parts.count)
        )
        exact = (
            observation_scheme.guess_default_time(pairs, scale, notes)
            if pairs
            else options.default_time
        ) == "exact"
    if actions:
        spacing, window = Spacing(), Window()
        parts.clean(clip_actions, span)
    else:
        spacing, window = _clip(parts, span, strata, scale, exact=exact)
    parts.clean(_started, scale, actions)
    contents = parts.survey(_Content.of, scale, name, actions, exact)
    totals = sum([*parts.ledgers(), *(own.totals for own in contents)], Counter[str]())
    early, late = totals["before-first-snapshot"] > 0, totals["after-last-snapshot"] > 0
    cuts = window.notes(timeline, early=early, late=late)
    if not contents or not (actions or totals["gaps"]):
        advice = " ".join(cuts) or "Check the id column, and --begin and --end if given."
        raise InputError(
            f"{name} has no obligor with two ratings on different dates, so it shows no "
            f"migration. {advice}"
        )

    end = span[1] if actions else max(own.end for own in contents)
    axes = _axes(name, contents, scale, timeline, end, options.period, spacing)
    sums = parts.survey(records.sums_of, axes, actions, exact)
    statistics = records.together(sums)
    notes += cuts
    if options.period is not None:
        notes += records.period_notes(statistics, sums)
    if actions and options.end is None:
        notes.append(
            f"Ratings are held until {timeline.written(end)}, the last date in the data. If "
            "obligors were watched for longer, give --end."
        )
    notes += cleaning.ledger_notes(totals)
    notes.append(
        f"{counted(totals['histories'], 'history')}, with {counted(totals['defaults'], 'default')}."
    )
    return Migrations(name, observed, scale, statistics, tuple(notes)), axes, exact


def read_histories(
    table: Table, options: Options, strata: Strata | None, places: Ints | None
) -> Migrations:
    """`places` has each row's place among the strata."""
    refuse_others(table.name, options)
    dated = dated_columns(table, options)
    seen = wide_observations(table, dated, options) if dated else long_observations(table, options)
    options = replace(options, observed=options.observed or ("snapshots" if seen.wide else None))
    if places is not None:
        cells_a_row = len(seen.row) // len(places)
        seen = seen._replace(stratum=np.repeat(places.astype(np.int16), cells_a_row))
    previous = None if seen.wide else previous_ratings.previous_column(table, seen.used)
    if previous is not None:
        ranks = previous_ratings.ranks(texts_of(previous), seen.labels)
        seen = seen._replace(previous_rank=ranks[previous.codes])
    whole = Whole(first_cleaning(seen))
    data, axes, exact = reduced(whole, seen.labels, seen.timeline, options, previous, strata)
    spells = HistorySpells(whole.histories, axes, data.observed == "actions", exact)
    data = replace(data, sha256=table.sha256, touched=whole.ledger.touched)
    return replace(data, history=spells, followed=PendingFollowUp(spells))
