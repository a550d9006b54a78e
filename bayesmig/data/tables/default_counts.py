"""Obligors and defaults by grade and period, with no other move in them."""

import re

import numpy as np
import pandas as pd

from bayesmig._arrays import Floats
from bayesmig.data.io import fields, roles
from bayesmig.data.io.cells import text_of
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Column, Table
from bayesmig.data.tables.entries import Entries
from bayesmig.errors import InputError

_OBLIGORS = ({"obligors", "issuers", "firms", "numberofobligors", "numberofissuers"}, {"n"})
_DEFAULTS = {"defaults", "numberofdefaults", "defaulted"}
_HEADING = re.compile(r"(.+?)[ _.]*(obligors|defaults)", re.IGNORECASE)


def _by_grade(table: Table) -> dict[str, dict[str, Column]]:
    """Columns such as BBobligors and BB_defaults."""
    found: dict[str, dict[str, Column]] = {}
    for column in table.columns:
        if match := _HEADING.fullmatch(column.name):
            found.setdefault(match[1], {})[match[2].lower()] = column
    return found


def _is_long(table: Table) -> bool:
    return bool(table.matching(_DEFAULTS) and table.matching(*_OBLIGORS))


def is_default_counts(table: Table) -> bool:
    if _is_long(table):
        return not table.matching(roles.FROM.usual[0], roles.TO.usual[0])
    return any(len(pair) == 2 for pair in _by_grade(table).values())


def _outcomes(table: Table, obligors: Column, defaults: Column, options: Options) -> Floats:
    """(row, survived or defaulted)."""
    total, lost = (fields.counts_of(table, own, options.decimal) for own in (obligors, defaults))
    fields.refuse_rows(
        table, defaults, lost > total, "more defaults than obligors", "Correct them."
    )
    return np.column_stack([total - lost, lost])


def default_entries(table: Table, options: Options) -> Entries:
    period = table.chosen(options.date_column, "--date-column", *roles.PERIOD.usual)
    rows = np.arange(len(table.rows))
    if _is_long(table):
        rating = table.chosen(options.rating_column, "--rating-column", *roles.RATING.usual)
        labels = [text_of(cell) for cell in rating.cells] if rating else ["all obligors"]
        origin = rating.codes if rating else 0 * rows
        pair = table.matching(*_OBLIGORS)[0], table.matching(_DEFAULTS)[0]
        values = _outcomes(table, *pair, options)
    else:
        pairs = _by_grade(table)
        if lone := [name for name, own in pairs.items() if len(own) < 2]:
            raise InputError(
                f"{table.name} needs both obligors and defaults for {lone[0]}. Add that."
            )
        labels, origin = list(pairs), np.repeat(np.arange(len(pairs)), len(rows))
        parts = [_outcomes(table, p["obligors"], p["defaults"], options) for p in pairs.values()]
        values, rows = np.vstack(parts), np.tile(rows, len(pairs))
    when = period.codes[rows] if period else 0 * rows
    blank = np.array([not label for label in labels])[origin]
    blank |= np.array([cell is None for cell in period.cells])[when] if period else False
    if (wrong := blank | pd.MultiIndex.from_arrays([when, origin]).duplicated()).any():
        raise InputError(
            f"{table.place(rows[wrong.argmax()])} lacks its rating or period, or repeats those of "
            "an earlier row. Give each rating one row in each period."
        )
    table.notes.append(
        "These are default counts, so survivors were taken to keep their grade. PDs beyond one "
        "period ignore migration."
    )
    return Entries(
        [*labels, options.default or "D"],
        period.cells if period else [],
        np.repeat(when, 2),
        np.repeat(origin, 2),
        np.column_stack([origin, np.full(len(origin), len(labels))]).ravel(),
        values.ravel(),
        lambda index: table.place(rows[index // 2]),
        "counts",
        True,
    )
