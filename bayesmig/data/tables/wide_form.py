"""Counts or probabilities in wide form: ratings down the side and across the top."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig._checks import counted, listed
from bayesmig.data import agencies
from bayesmig.data.io import roles
from bayesmig.data.io.cells import Cell, is_missing, name_key, shown, text_of
from bayesmig.data.io.limits import MOST_PERIODS, MOST_STATES, check_limit
from bayesmig.data.io.numbers import is_number, parse_numbers
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Column, Table
from bayesmig.data.labels import exits_among, find_state
from bayesmig.data.tables.entries import OBLIGORS, TOTAL, Entries
from bayesmig.errors import InputError

_DASHES = ("-", "--", "–", "—")
_ROW_NAMES = {*roles.FROM.usual[0], *roles.RATING.usual[0]}


class _Row(NamedTuple):
    number: int
    period: Cell
    label: str
    cells: list[Cell]


def _is_text(cell: Cell) -> bool:
    return not (is_missing(cell) or is_number(cell) or cell in _DASHES)


def _label(cell: Cell) -> str:
    key = name_key(cell)
    if key in roles.TOTAL:
        return TOTAL
    return OBLIGORS if key in roles.COUNT.usual[0] and key != "n" else text_of(cell)


def _side_width(table: Table, options: Options, body: list[list[Cell]]) -> int:
    """How many columns stand left of the numbers: none, the ratings, or periods and ratings."""
    keys = [name_key(column.heading) for column in table.columns]
    wordy = [2 * sum(_is_text(row[n]) for row in body) > len(body) for n in range(len(keys[:2]))]
    headings = {column.name for column in table.columns[2:]}

    def holds_ratings(n: int) -> bool:
        labels = [text_of(row[n]) for row in body]
        named = not keys[n] or keys[n].startswith("from") or keys[n] in _ROW_NAMES
        return wordy[n] or (named and 2 * sum(map(str.isdigit, labels)) > len(body))

    periods = {name_key(options.date_column), *set().union(*roles.PERIOD.usual)} - {""}
    if len(keys) > 3 and holds_ratings(1):
        return 2
    if len(keys) > 3 and keys[0] in periods and headings & {text_of(row[1]) for row in body}:
        return 2
    return int(holds_ratings(0))


def _has_header(top: list[Cell], body: list[list[Cell]], side: int) -> bool:
    labels = [text_of(cell) for cell in top[side:]]
    if 2 * sum(map(_is_text, top[side:])) > len(labels):
        return True
    if side:
        rows = {text_of(row[column]) for row in body for column in range(side)}
        sidelike = agencies.grade_of(text_of(top[side - 1])) or text_of(top[side - 1]) in rows
        return not sidelike and (len(rows & set(labels)) > 1 or not is_number(top[0]))
    return any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1))


def _numbers_the_rows(column: Column) -> bool:
    """As the index of a data frame does that was sorted or filtered."""
    once_each = 1 < len(column.cells) == len(column.codes)
    return not column.name and once_each and all(text_of(c).isdigit() for c in column.cells)


def _arranged(table: Table, options: Options) -> Table:
    """The columns of periods and ratings first, wherever they stood, and no column of remarks."""
    sides = [c for c in table.columns if name_key(c.heading) in {*_ROW_NAMES, "fromto"}]
    if len(sides) != 1:
        return table
    if all(map(is_missing, sides[0].cells)):
        raise InputError(
            f"{table.name}: the column {shown(sides[0].heading)} is empty. Fill it in."
        )
    if _numbers_the_rows(table.columns[0]):
        table = table.without(table.columns[:1])
    period = table.chosen(options.date_column, "--date-column", *roles.PERIOD.usual)
    front = [period, sides[0]] if period else sides
    rest = [column for column in table.columns if column not in front]
    labels = [text_of(cell) for cell in sides[0].cells]

    def is_state(column: Column) -> bool:
        known = (
            agencies.grade_of,
            agencies.is_default,
            agencies.is_withdrawal,
            labels.__contains__,
        )
        return any(test(column.name) for test in known) or column.name.isdigit()

    remarks = [
        column
        for column in rest
        if not any(map(is_number, column.cells))
        and (period or column is not table.columns[0])
        and not is_state(column)
    ]
    if remarks:
        table.notes.append(f"These columns were not used: {listed(c.name for c in remarks)}.")
    # A first column that is no state holds periods, whatever it is called.
    first = table.columns[0]
    if not period and first in rest and first not in remarks and not is_state(first):
        front.insert(0, first)
    return replace(table, columns=front + [c for c in rest if c not in remarks + front])


def _rows(table: Table, options: Options) -> tuple[list[str] | None, list[_Row]]:
    """The columns' labels, if the table has any, and its rows of numbers."""
    check_limit(
        table.name,
        len(table.rows),
        MOST_STATES * MOST_PERIODS,
        "rows for a matrix",
        "If it holds histories, give --id-column, --date-column and --rating-column.",
    )
    table = _arranged(table, options)
    top = [column.heading for column in table.columns]
    cells = zip(*([c.cells[code] for code in c.codes] for c in table.columns), strict=True)
    numbered = [(int(n), list(row)) for n, row in zip(table.rows, cells, strict=True)]
    body = [row for _, row in numbered]
    side = _side_width(table, options, body)
    header = _has_header(top, body, side)
    if not header:
        numbered.insert(0, (table.header_row, top))
    rows: list[_Row] = []
    skipped, period = [], None
    for number, row in numbered:
        period_cell, label = ([None, None, *row[:side]])[-2:]
        if label is None and _label(period_cell) == TOTAL:
            period_cell, label = None, period_cell
        # Merged cells, and pandas, name each period once.
        period = period if period_cell is None else period_cell
        repeats_header = header and row[side:-1] == top[side:-1]
        blank = all(cell is None for cell in row[side:])
        if repeats_header or (blank and label not in top[side:] and _is_title(label)):
            skipped += [number] if any(cell is not None for cell in row) else []
        elif not blank or label is not None:
            rows.append(_Row(number, period, _label(label), row[side:]))
    if skipped:
        table.notes.append(f"Skipped headings and remarks, in rows {listed(skipped)}.")
    if not rows:
        raise InputError(f"{table.name} has no rows of numbers. Check the file.")
    for entry in rows:
        if side and (not entry.label or (side == 2 and entry.period is None)):
            what = "period" if entry.label else "rating"
            raise InputError(f"{table.name}, row {entry.number} has no {what}. Fill it in.")
    return [_label(cell) for cell in top[side:]] if header else None, rows


def _is_title(label: Cell) -> bool:
    return label is None or not agencies.grade_of(text_of(label))


def _check_one_table(name: str, rows: list[_Row]) -> None:
    """Row labels that start again mean that tables are stacked."""
    starts = [0]
    seen: set[tuple[Cell, str]] = set()
    for index, row in enumerate(rows):
        if (row.period, row.label) in seen and row.label != TOTAL:
            if row.label != rows[starts[-1]].label or index - starts[-1] < 2:
                raise InputError(
                    f"{name}, row {row.number}: {shown(row.label)} has a row already. Remove one, "
                    "or add a first column called period that tells them apart."
                )
            starts.append(index)
            seen = set()
        seen.add((row.period, row.label))
    if len(starts) > 1:
        lasts = [rows[index - 1].number for index in [*starts[1:], len(rows)]]
        firsts = [1, *(last + 1 for last in lasts[:-1])]
        spans = [f"{first}-{last}" for first, last in zip(firsts, lasts, strict=True)]
        raise InputError(
            f"{name} holds {len(spans)} tables, in rows {listed(spans)}. Choose one, as in --rows "
            f"{spans[0]}. If they are periods, add a first column called period."
        )


def _supply_labels(
    table: Table, top: list[str] | None, rows: list[_Row], options: Options
) -> tuple[list[str], list[_Row]]:
    """Labels for the side or the top that has none, from the other one or from --states."""
    width, states = len(rows[0].cells), list(options.states or ())
    side = list(dict.fromkeys(row.label for row in rows if row.label not in ("", TOTAL)))
    if not side and not width - 2 <= len(rows) <= width:
        raise InputError(
            f"{table.name} is not a matrix, count table or history that can be read as it stands: "
            f"it has {counted(len(rows), 'row')} of {counted(width, 'column')}, and no ratings to "
            "label them. For histories, give --id-column, --date-column and --rating-column. For "
            "one matrix among several, choose its rows, as in --rows 3-9, and name its columns, "
            "as in --states A,B,C,D,NR."
        )
    positions = top is not None and all(label.isdigit() for label in top) and not options.mapping
    if positions and top and len(states) == width and not set(top) & set(states):
        table.notes.append(f"The numbers {top[0]} to {top[-1]} stand for --states, in that order.")
        names = dict(zip(top, states, strict=True))
        top, rows = states, [row._replace(label=names.get(row.label, row.label)) for row in rows]
    if top is None and len(states) == width:
        top = states
    elif top is None and len(side) == width:
        table.notes.append("The columns have no labels, and were taken to be in the rows' order.")
        top = side
    elif top is None:
        example = [*side, "D", "NR"][:width] if 0 < width - len(side) < 3 and side else []
        raise InputError(
            f"{table.name}: the {width} columns have no labels. Name them all, in order, as in "
            f"--states {','.join(example) or 'A,B,C,D'} (NR for a column of withdrawals)."
        )
    if not side:
        rows = [row._replace(label=label) for row, label in zip(rows, top, strict=False)]
    return top, rows


def _check_labels(name: str, top: list[str], rows: list[_Row], options: Options) -> None:
    for index, label in enumerate(top):
        if not label or label in top[:index]:
            cause = f"two columns are called {shown(label)}" if label else "a column has no label"
            raise InputError(f"{name}: {cause}. Give each column its own rating.")
    if options.states or options.mapping:
        return
    side = list(dict.fromkeys(row.label for row in rows if row.label != TOTAL))
    rated = [x for x in top if x not in (TOTAL, OBLIGORS) and not agencies.is_withdrawal(x)]
    exits = exits_among(top, options)
    rated = [label for label in rated if label not in exits]
    only_rows = [label for label in side if find_state(label, top, fold=False) is None]
    # Default needs no row: it is the last column, or is called so.
    only_columns = [
        label
        for label in rated[:-1]
        if find_state(label, side, fold=False) is None
        and not (agencies.is_default(label) or label == options.default)
    ]
    if only_rows or only_columns:
        causes = [
            f"{listed(labels)} {'has' if len(labels) == 1 else 'have'} {what}"
            for labels, what in ((only_rows, "no column"), (only_columns, "no row"))
            if labels
        ]
        raise InputError(
            f"{name}: rows and columns do not have the same ratings: {'; '.join(causes)}. Correct "
            "the labels; or, if these ratings truly have no obligors, list all with --states."
        )


def wide_entries(table: Table, options: Options) -> Entries:
    top, rows = _rows(table, options)
    if rows[0].label:
        _check_one_table(table.name, rows)
    top, rows = _supply_labels(table, top, rows, options)
    _check_labels(table.name, top, rows, options)
    width, cells = len(top), [cell for row in rows for cell in row.cells]
    moves = np.array([label not in (TOTAL, OBLIGORS) for label in top])

    def place(index: int) -> str:
        heading = shown(top[index % width].lstrip("\0"))
        return f"{table.name}, row {rows[index // width].number}, column {heading}"

    def plausible(numbers: Floats) -> bool:
        sums = np.nansum(numbers.reshape(-1, width)[:, moves], axis=1)
        return not np.nansum(numbers % 1) or any(abs(sums / s - 1).max() < 0.2 for s in (1, 100))

    if dashes := sum(cell in _DASHES for cell in cells):
        table.notes.append(f"A dash was read as zero in {counted(dashes, 'cell')}.")
    zeroed = [0 if cell in _DASHES else cell for cell in cells]
    values = parse_numbers(
        zeroed, place, decimal=options.decimal, suggested=table.decimal, plausible=plausible
    )
    if np.isnan(values).any():
        raise InputError(
            f"{place(int(np.argmax(np.isnan(values))))} is empty. Write 0 if no obligor made "
            "that move."
        )
    labels = list(dict.fromkeys([*top, *(row.label for row in rows)]))
    periods = {name: index for index, name in enumerate(dict.fromkeys(r.period for r in rows))}
    return Entries(
        labels,
        [name for name in periods if name is not None],
        np.repeat([periods[row.period] for row in rows], width),
        np.repeat([labels.index(row.label) for row in rows], width),
        np.tile(np.arange(width), len(rows)),
        values,
        place,
        "percent" if any(text_of(cell).endswith("%") for cell in cells) else None,
        in_order=True,
    )
