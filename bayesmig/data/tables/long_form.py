"""Counts or probabilities in long form: one row for each pair of ratings."""

import numpy as np
import pandas as pd

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._checks import counted, listed
from bayesmig.data.io import roles
from bayesmig.data.io.cells import is_missing, name_key, text_of
from bayesmig.data.io.numbers import distinct_numbers, is_number
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Column, Table
from bayesmig.data.tables.entries import Entries
from bayesmig.errors import InputError


def is_long_table(table: Table) -> bool:
    return bool(table.matching(roles.FROM.usual[0]) and table.matching(roles.TO.usual[0]))


def _missing(column: Column) -> Bools:
    return np.array([is_missing(cell) for cell in column.cells])[column.codes]


def _numbers(table: Table, column: Column, options: Options, *, whole: bool) -> Floats:
    def plausible(numbers: Floats) -> bool:
        return not (whole and np.nansum(numbers % 1))

    return distinct_numbers(table, column, options.decimal, plausible)[column.codes]


def _check_once(
    table: Table, kept: Ints, keys: list[Ints], others: list[Column], *, counts: bool
) -> None:
    repeated = pd.DataFrame(dict(enumerate(keys))).duplicated().to_numpy()
    if not repeated.any():
        return
    alike = pd.DataFrame(dict(enumerate([*keys, *(c.codes[kept] for c in others)]))).duplicated()
    if alike.any() or not counts:
        index = int(np.argmax(alike if alike.any() else repeated))
        raise InputError(
            f"{table.place(kept[index])} has the same ratings and period as an earlier row. "
            "Remove one, or add a column called period that tells them apart."
        )
    table.notes.append(f"Counts were added up over {listed(c.name for c in others)}.")


def long_entries(table: Table, options: Options) -> Entries:
    start, end = table.usual(None, roles.FROM.usual[0]), table.usual(None, roles.TO.usual[0])
    assert start is not None
    assert end is not None
    period = table.chosen(options.date_column, "--date-column", *roles.PERIOD.usual)
    value = table.usual(None, roles.COUNT.usual[0], roles.SHARE.usual[0])
    interval = table.usual(None, roles.INTERVAL.usual[0])
    used = [column for column in (start, end, period, value, interval) if column]
    others = [column for column in table.columns if column not in used and column.name]
    numeric = [c.name for c in others if all(map(is_number, c.cells[:50]))]
    if value is None and numeric and not table.matching(*roles.ID.usual):
        raise InputError(
            f"{table.name} has no column called count, but {listed(numeric)} could be one. Rename "
            "it to count; or, if each row is one obligor, add a column called id."
        )

    missing = np.array([_missing(column) for column in used])
    kept = np.flatnonzero(~missing.all(axis=0))
    if missing[:, kept].any():
        index, which = np.argwhere(missing[:, kept].T)[0]
        raise InputError(
            f"{table.place(kept[index], used[which])} is empty. Fill it in, or remove the row."
        )
    if not len(kept):
        raise InputError(f"{table.name} has no ratings under its header. Check the file.")
    labels = list(dict.fromkeys(text_of(c) for c in start.cells + end.cells if not is_missing(c)))
    codes = {label: code for code, label in enumerate(labels)}
    origin, destination = (
        np.array([codes.get(text_of(cell), -1) for cell in column.cells])[column.codes[kept]]
        for column in (start, end)
    )
    names = [] if period is None else [c for c in dict.fromkeys(period.cells) if not is_missing(c)]
    when = np.zeros_like(origin)
    if period is not None:
        order = {name: index for index, name in enumerate(names)}
        when = np.array([order.get(cell, -1) for cell in period.cells])[period.codes[kept]]
    gaps = None if interval is None else _numbers(table, interval, options, whole=False)[kept]

    if value is None:
        table.notes.append(f"With no count column, {counted(len(kept), 'row')} count once each.")
        numbers, kind = np.ones(len(kept)), "counts"
    else:
        counts = name_key(value.heading) in roles.COUNT.usual[0]
        numbers = _numbers(table, value, options, whole=counts)[kept]
        percent = any(text_of(cell).endswith("%") for cell in value.cells)
        kind = "percent" if percent else "counts" if counts and not (numbers % 1).any() else ""
        keys = [when, origin, destination, *([] if gaps is None else [pd.factorize(gaps)[0]])]
        _check_once(table, kept, keys, others, counts=counts)

    def place(index: int) -> str:
        return table.place(kept[index])

    return Entries(
        labels, names, when, origin, destination, numbers, place, kind or None, False, gaps
    )
