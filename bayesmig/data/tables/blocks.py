"""The blocks of a table: which period each row is in, its span, and what else repeats the rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmig._advice import option
from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._checks import counted, listed
from bayesmig.data.io import roles
from bayesmig.data.io.cells import Cell, is_missing, name_key, shown, text_of
from bayesmig.data.io.contents import holds_times, sample
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Column, Table
from bayesmig.data.tables import columns, spans, summaries, versions
from bayesmig.data.time_axis import locate_spans, names_a_time, span_name
from bayesmig.errors import InputError

_PARTS_OF_A_YEAR = {"quarter": "Q", "qtr": "Q", "month": "M", "half": "H", "semester": "H"}


class Blocks(NamedTuple):
    # The places in the table of the rows that are no totals or averages. The rest is of these.
    rows: Ints
    period: Column | None
    # In years.
    interval: Floats | None
    # Whether each period is named by its first day.
    dated: bool
    # The columns besides the period that tell apart rows with the same ratings.
    splitting: list[Column]

    @property
    def periods(self) -> list[Cell]:
        return [] if self.period is None else self.period.cells

    @property
    def period_codes(self) -> Ints:
        return np.zeros(len(self.rows), np.int64) if self.period is None else self.period.codes


def combined(codes: Sequence[Ints], size: int) -> Ints:
    """One code for each distinct combination."""
    joint = np.zeros(size, np.int64)
    for own in codes:
        joint = pd.factorize(joint * (int(own.max()) + 1) + own)[0]
    return joint


def _distinct(*chosen: Column | None) -> int:
    present = [column for column in chosen if column is not None]
    return int(combined([c.codes for c in present], present[0].size).max()) + 1 if present else 1


def key_columns(table: Table) -> list[Column]:
    """Those whose heading says that they place a row in time or in a segment."""
    named = (roles.PERIOD, columns.MONTHS, columns.SEGMENT)
    found = [column for role in named for column in table.candidates(role)]
    found += table.candidates(roles.INTERVAL) if table.given(roles.INTERVAL) else []
    for role in (columns.START, columns.END):
        found += [c for c in table.candidates(role) if table.given(role) or holds_times(c)]
    return [c for c in table.columns if c in found or spans.names_intervals(table, c)]


def _names_times(column: Column) -> bool:
    cells = sample(column)
    cells = [c for c, own in zip(cells, summaries.summary_periods(cells), strict=True) if not own]
    return 2 * sum(map(names_a_time, cells)) > len(cells)


def _dates(table: Table, free: list[Column], *, tallied: bool) -> list[Column | None]:
    """The columns of each table's first and last date."""
    others = [column for column in table.columns if column not in free]
    found = []
    for role in (columns.START, columns.END):
        undated = (
            [] if table.given(role) else [c for c in table.candidates(role) if not holds_times(c)]
        )
        found.append(table.without([*others, *undated]).find(role))
    if any(found) or not tallied or table.given(roles.PERIOD):
        return found
    # Under other headings: two columns of times, of which one picks up where the other ended.
    timed = [column for column in free if _names_times(column)]
    if len(timed) == 2:
        for start, end in (timed, timed[::-1]):
            starts, ends = (sorted(map(text_of, column.cells)) for column in (start, end))
            if len(starts) > 1 and starts[1:] == ends[:-1]:
                table.use(start, end)
                return [start, end]
    return found


def _interval_column(table: Table, free: list[Column], *, tallied: bool) -> Column | None:
    table.asked.update([roles.INTERVAL.name, *roles.INTERVAL.aliases, columns.MONTHS.name])
    for role in (columns.MONTHS, roles.INTERVAL):
        if table.given(role):
            return table.find(role)
    for column in free:
        if spans.names_intervals(table, column):
            table.use(column)
            return column
    for column in filter(spans.holds_durations, free if tallied else []):
        if column in table.candidates(columns.SEGMENT) or column in table.candidates(roles.PERIOD):
            continue
        # Durations under another heading could be the loans' term, unless the user chose by them.
        if len(column.cells) > 1 or column not in table.unused:
            table.use(column)
            return column
        if spans.duration(column.cells[0]) != 1:
            raise InputError(
                f"{table.name}: {shown(column.heading)} says {shown(column.cells[0])}. If the "
                f"table spans that time, give {table.advice({roles.INTERVAL: column})}. If not, "
                f"give {table.ignoring(column.name)}."
            )
    return None


def _year_and_part(table: Table, year: Column, free: list[Column]) -> Column:
    """A year with its quarter or month, where that has a column of its own."""
    for column in free:
        unit = _PARTS_OF_A_YEAR.get(name_key(column.heading))
        parts = [re.fullmatch(r"[QMH]?(\d\d?)", text_of(c), re.I) for c in sample(column)]
        if unit and column is not year and parts and 2 * parts.count(None) < len(parts):
            table.use(column)
            joint = combined([year.codes, column.codes], year.size)
            names = []
            for row in np.unique(joint, return_index=True)[1]:
                first, second = (text_of(own.cells[own.codes[row]]) for own in (year, column))
                number = second.upper().removeprefix(unit)
                names.append(f"{first}{unit}{number}" if number.isdigit() else f"{first} {second}")
            return Column.of_cells(year.heading, names).take(joint)
    return year


def _period_column(table: Table, free: list[Column]) -> Column | None:
    taken = [column for column in table.columns if column not in free]
    found = table.without(taken).candidates(roles.PERIOD)
    if len(found) > 1 and not table.given(roles.PERIOD):
        # Of a year and a date in it, the finer one names the period.
        finest = [c for c in found if _names_times(c) and _distinct(*found) == len(c.cells)]
        years = [c for c in found if name_key(c.heading) == "year"]
        if not finest and years and _year_and_part(table, years[0], free) is not years[0]:
            finest = years
        taken += [column for column in found if finest and column is not finest[0]]
    period = table.without(taken).find(roles.PERIOD)
    if period is not None and name_key(period.heading) == "year":
        return _year_and_part(table, period, free)
    return period


def _guessed_period(table: Table, ratings: list[Column], free: list[Column]) -> Column | None:
    """A column of times under another heading, which comes first or repeats the rows."""
    for column in free:
        if column in table.candidates(columns.SEGMENT) or not _names_times(column):
            continue
        if column is table.columns[0] or _distinct(*ratings, column) > _distinct(*ratings):
            table.use(column)
            table.notes.append(
                f"{shown(column.heading)} was taken for the period. To add its blocks up instead, "
                f"give {table.advice({columns.SEGMENT: column})}."
                if column.name
                else "The first column was taken for the period."
            )
            return column
    return None


def _splitting(table: Table, keys: list[Column], free: list[Column]) -> list[Column]:
    """As few columns as tell the rows apart. Those that change the meaning are tried first."""
    segments = table.candidates(columns.SEGMENT) + table.candidates(roles.ID)

    def order(column: Column) -> tuple[bool, bool, int]:
        return versions.kind_of(column) is None, column not in segments, len(column.cells)

    found: list[Column] = []
    known = _distinct(*keys)
    size = len(table.rows)
    for column in sorted(free, key=order) if known < size else []:
        # Row numbers and remarks would tell a row from its own copy.
        repeats = len(column.cells) < size or known == 1 or column in segments
        if not repeats or columns.is_amount(column):
            continue
        if (finer := _distinct(*keys, *found, column)) > known:
            found.append(column)
            known = finer
    return found


def note_left_out(table: Table, column: Column, rows: Bools) -> None:
    labels = dict.fromkeys(text_of(column.cells[code]) for code in column.codes[rows])
    table.notes.append(
        f"Left out {counted(rows.sum(), 'row')} of totals or averages, which would count the same "
        f"obligors again: {listed(labels)}."
    )


def total_rows(table: Table, column: Column, period: Column | None) -> Bools:
    """The rows of a segment called total, in the periods that have other segments."""
    total = np.array([*map(summaries.is_total, column.cells)])[column.codes]
    when = np.zeros(column.size, np.int64) if period is None else period.codes
    total &= np.isin(when, when[~total])
    if total.any():
        note_left_out(table, column, total)
    return total


def _summary_rows(table: Table, period: Column | None, segments: list[Column]) -> Bools:
    summary = np.zeros(len(table.rows), bool)
    if period is not None:
        named = summaries.summary_periods(period.cells)
        if named.any() and not named.all():
            summary = named[period.codes]
            note_left_out(table, period, summary)
    for column in segments:
        summary = summary | total_rows(table, column, period)
    return summary


def _check_filled(table: Table, column: Column) -> None:
    for code, cell in enumerate(column.cells):
        if is_missing(cell):
            raise InputError(
                f"{table.place(column.first_with(code), column)} is empty. Fill it in, or remove "
                "the row."
            )


def _check_one_span(
    table: Table, column: Column, interval: Floats, period: Column | None, options: Options
) -> None:
    """Tables of several horizons follow the same obligors, so they are no periods."""
    if (interval <= 0).any():
        raise InputError(
            f"{table.place(int(np.argmax(interval <= 0)), column)}: a table must span a time above "
            "zero. Correct it."
        )
    when = np.zeros(len(interval), np.int64) if period is None else period.codes
    if _distinct(period) == combined([when, pd.factorize(interval)[0]], len(when)).max() + 1:
        return
    nearest = interval[np.argmin(np.abs(interval - 1))]
    values = [text_of(column.cells[code]) for code in np.unique(column.codes[interval == nearest])]
    raise InputError(
        f"{table.name}: {shown(column.heading)} gives tables of several horizons "
        f"({listed(map(span_name, np.unique(interval)))}), which follow the same obligors. Choose "
        f"one, as in {versions.choosing(column, values, options)}. If they are periods of "
        "different lengths, give each its own name in a column called period. If they hold "
        f"different obligors, such as loans by term, give "
        f"{table.advice({columns.SEGMENT: column})}."
    )


def find_blocks(
    table: Table, ratings: list[Column], free: list[Column], options: Options, *, tallied: bool
) -> Blocks:
    """`free` columns hold neither ratings nor numbers of obligors.

    In a table that is not `tallied`, each row is one obligor, so rows repeat as a matter of course.
    """
    start, end = _dates(table, free, tallied=tallied)
    free = [column for column in free if column not in (start, end)]
    span = _interval_column(table, free, tallied=tallied)
    free = [column for column in free if column is not span]
    used = set(table.used)
    period = _period_column(table, free)
    free = [column for column in free if column.identity not in table.used - used]
    dated = period is None and start is not None and end is not None
    if start is None and end is not None and period is not None:
        # A column called date, and the date at which its table ends.
        start = period if _are_other_dates(period, end) else None
    period = period or start or end
    if period is None and tallied:
        period = _guessed_period(table, ratings, free)
    free = [column for column in free if column is not period]
    files = table.file_column
    if files and all(column.identity is not files.identity for column in table.columns):
        free.append(files)
    table.asked.add(columns.SEGMENT.name)

    keys = [*ratings, *filter(None, (period, span, end))]
    if tallied:
        splitting = _splitting(table, keys, free)
    else:
        splitting = [c for c in free if versions.kind_of(c) and len(sample(c)) > 1]
    table.use(*splitting, *_given(table))
    rows = np.flatnonzero(~_summary_rows(table, period, splitting))
    if len(rows) < len(table.rows):
        table = table.take(rows)
        period, span, start, end = (c and c.take(rows) for c in (period, span, start, end))
        ratings, splitting = ([c.take(rows) for c in own] for own in (ratings, splitting))
    for column in filter(None, (period, span, start, end)):
        _check_filled(table, column)
    interval = _intervals(table, span, start, end, period, options)
    if tallied:
        _check_once(table, [*ratings, *filter(None, [period]), *splitting])
    return Blocks(rows, period, interval, dated, splitting)


def _given(table: Table) -> list[Column]:
    """The columns that the user named as segments."""
    return table.candidates(columns.SEGMENT) if table.given(columns.SEGMENT) else []


def _are_other_dates(start: Column, end: Column) -> bool:
    """A year or a quarter beside its own last day is no start."""
    names = [cell for cell in start.cells if not is_missing(cell)]
    return holds_times(start) and locate_spans(names) is None and start.cells != end.cells


def _intervals(
    table: Table,
    span: Column | None,
    start: Column | None,
    end: Column | None,
    period: Column | None,
    options: Options,
) -> Floats | None:
    column = span or (end if start else None)
    if column is None:
        return None
    if options.interval is not None:
        raise InputError(
            f"{table.name} gives its own span, in {shown(column.heading)}. Leave "
            f"{option('interval')} out, or override the column with {table.ignoring(column.name)}."
        )
    if span is None and start is not None:
        interval = spans.between(table, start, column, options)
        origin = f"from {shown(start.heading)} to {shown(column.heading)}"
    else:
        interval = spans.of_column(table, column, options)
        origin = f"in {shown(column.heading)}"
    _check_one_span(table, column, interval, period, options)
    table.notes.append(
        f"Each table spans the time {origin}: {listed(map(span_name, np.unique(interval)), 4)}."
    )
    return interval


def _check_once(table: Table, keys: list[Column]) -> None:
    repeated = pd.Series(combined([c.codes for c in keys], len(table.rows))).duplicated()
    if repeated.any():
        raise InputError(
            f"{table.place(int(repeated.argmax()))} has the same ratings and period as an earlier "
            "row. Remove one, or add a column called period that tells them apart."
        )
