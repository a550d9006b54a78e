"""From observed ratings to `Migrations`."""

import numpy as np

from bayesmig._arrays import Ints
from bayesmig._checks import counted
from bayesmig.data import cleaning, observing, tallies
from bayesmig.data.cleaning import Histories, Ledger
from bayesmig.data.labels import WITHDRAWN, Labels
from bayesmig.data.migrations import Migrations
from bayesmig.data.observations import Observations
from bayesmig.data.options import Options
from bayesmig.data.scale import Scale
from bayesmig.data.statistics import Periods
from bayesmig.data.table import Table
from bayesmig.data.timeline import MONTHS_IN, Timeline
from bayesmig.data.watched import Watched
from bayesmig.errors import InputError

# In a scale of single letters, a D that is left this often, and more often than not, is a grade.
_RETURNS = 5


def _scale(histories: Histories, labels: Labels) -> Scale:
    state, size = histories.state, len(labels.states)
    before, after = state[:-1][~histories.first[1:]], state[1:][~histories.first[1:]]
    moved = (before != after) & (before >= 0) & (after >= 0)
    left = np.bincount(before[moved], minlength=size)
    entered = np.bincount(after[moved], minlength=size)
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


def _span(histories: Histories, timeline: Timeline, options: Options) -> tuple[float, float]:
    begin, end = float(histories.time.min()), float(histories.time.max())
    span = f"{timeline.written(begin)} to {timeline.written(end)}"
    if options.begin is not None:
        begin = timeline.option("--begin", options.begin, options.date_format)
    if options.end is not None:
        end = timeline.option("--end", options.end, options.date_format)
    if begin >= end and (options.begin, options.end) != (None, None):
        raise InputError(f"--begin and --end leave no time. The data run from {span}.")
    return begin, end


def _clip(
    histories: Histories, span: tuple[float, float], ledger: Ledger, *, held: bool, exact: bool
) -> Histories:
    """Keep what lies between --begin and --end, and what is known at those two moments."""
    begin, end = span
    early, late = histories.time < begin, histories.time > end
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


def _frame(
    name: str, histories: Histories, scale: Scale, timeline: Timeline, end: float, unit: str | None
) -> tallies.Frame:
    size, begin = len(scale.states), float(histories.time.min())
    default = size if scale.default is None else scale.default_index
    if unit is None:
        return tallies.Frame(size, default, timeline, Periods.single(1.0), None, end)
    # Data that open at a month's end have nothing to say of that month.
    begin = min(float(timeline.closing(np.array([begin]))[0]), end)
    bounds, names = timeline.cut(name, begin, end, unit)
    lengths = np.full(len(names), MONTHS_IN[unit] / 12)
    periods = Periods(tuple(names), np.cumsum(lengths) - lengths, lengths)
    return tallies.Frame(size, default, timeline, periods, bounds, end)


def read_histories(
    table: Table, seen: Observations, options: Options, strata: Ints | None
) -> Migrations:
    name, notes, timeline = table.name, table.notes, seen.timeline
    options.refuse(name, "a file of histories", "interval", "obligors", "values")
    if options.withdrawn not in (None, "censor"):
        raise InputError(
            f"--withdrawn {options.withdrawn} applies to a matrix, but {name} holds histories, "
            "where a withdrawal is censored. Leave it out."
        )
    ledger = Ledger(len(seen.row))
    histories = cleaning.one_a_day(cleaning.in_order(seen, ledger), ledger)
    if not len(histories.row):
        raise InputError(f"{name} has no row with an id, a date and a rating. Check the columns.")
    scale = _scale(histories, seen.labels)
    default = None if scale.default is None else scale.default_index
    span = _span(histories, timeline, options)
    observed = options.observed or ("snapshots" if seen.wide else None)
    observed = observed or observing.guess_observed(histories, timeline, notes)
    held = observed == "actions"
    if held and options.default_time == "interval":
        raise InputError(
            f"{name} was read as actions, whose dates are all exact. For --default-time interval, "
            "also give --observed snapshots."
        )
    if options.default_time == "exact" and default is None:
        raise InputError(f"--default-time needs a default state in {name}. Give --default.")

    histories = cleaning.split_at_exits(histories, default, ledger)
    ledger.mark("withdrawal", histories.row[histories.state == WITHDRAWN])
    exact = False
    if not held and default is not None:
        guess = options.default_time or observing.guess_default_time(
            histories, timeline, default, notes
        )
        exact = guess == "exact"
    histories = _clip(histories, span, ledger, held=held, exact=exact)
    gone = histories.first & ~np.append(scale.live, False)[histories.state]
    histories = histories.without(gone, "no-live-rating", ledger)
    lone = histories.first & histories.last
    informative = histories.without(lone & (not held), "single-row", ledger)
    intervals = ~informative.first & (exact | (informative.state != WITHDRAWN))
    if not (len(informative.row) if held else intervals.any()):
        raise InputError(
            f"{name} has no obligor with two ratings on different dates, so it shows no "
            "migration. Check the id column, and --begin and --end if given."
        )

    later = np.flatnonzero(~histories.first & (histories.state != WITHDRAWN))
    scale.check_moves(
        histories.state[later - 1],
        histories.state[later],
        lambda index: f"{name}, row {histories.row[later[index]]}",
        single=held,
    )
    end = span[1] if held or exact else min(span[1], float(histories.time.max()))
    frame = _frame(name, informative, scale, timeline, end, options.period)
    if held:
        statistics = tallies.of_actions(histories, frame)
        if options.end is None:
            notes.append(
                f"Ratings are held until {timeline.written(end)}, the last date in the data. If "
                "obligors were watched for longer, give --end."
            )
    else:
        statistics = tallies.of_snapshots(histories, frame, exact=exact)
    notes += ledger.notes(len(informative.row))
    defaults = int((histories.state == default).sum())
    notes.append(
        f"{counted(informative.first.sum(), 'history')}, with {counted(defaults, 'default')}."
    )
    stratum = np.zeros(len(histories.row), np.int8)
    if strata is not None:
        stratum = strata[np.searchsorted(table.rows, histories.row)]
    return Migrations(
        name,
        observed,
        scale,
        statistics,
        tuple(notes),
        table.sha256,
        touched=ledger.touched,
        history=Watched(histories._replace(row=stratum), frame, held, exact),
    )
