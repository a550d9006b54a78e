"""Whether a table holds histories, and in which form: long, or wide with or without dates."""

import re

import numpy as np
import pandas as pd

from bayesmig.data.io import dates, roles
from bayesmig.data.io.cells import Cell, name_key, text_of
from bayesmig.data.io.contents import holds_numbers, holds_times, sample
from bayesmig.data.io.numbers import is_number, number_of
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Column, Table

_YEAR = re.compile(r"(18|19|20|21)\d\d")
_PREFIX = re.compile(r"^(rating|grade|state|year|fy|y|x|t)[ _.-]*(?=\d)", re.IGNORECASE)
_TABLE_ROLES = {"count", "probability", "obligors", "defaults", "interval", "horizon"}


def dated_heading(column: Column) -> Cell:
    return _PREFIX.sub("", column.heading) if isinstance(column.heading, str) else column.heading


def dated_columns(table: Table, options: Options) -> list[Column]:
    """The columns of a wide history, each headed by a date; none if the table is not one."""
    if table.given(roles.RATING) or table.candidates(roles.DATE):
        return []

    def is_time(cell: Cell) -> bool:
        if "%" in (form := options.date_format or ""):
            return dates.day_of(cell, form) is not None
        return bool(_YEAR.fullmatch(text_of(cell))) or dates.is_date(cell)

    found = [column for column in table.columns if is_time(dated_heading(column))]
    if len(found) < 2 and table.candidates(roles.ID):
        found = [column for column in table.columns if is_number(dated_heading(column))]
    return found if len(found) > 1 else []


def _is_matrix(table: Table) -> bool:
    """Whether the headings come again down one of the first columns."""
    headings = {column.name for column in table.columns}
    return any(len(headings & {*map(text_of, sample(c))}) > 1 for c in table.columns[:2])


def _is_on_a_grid(time: Column) -> bool:
    """Whether times could name periods: whole numbers, words, or dates at the turn of a month."""
    cells = sample(time)
    if holds_numbers(time):
        return not any((number_of(cell, ".") or number_of(cell, ",") or 0) % 1 for cell in cells)
    for order in dates.ORDERS.values():
        days = [dates.day_of(cell, order) for cell in cells]
        if None not in days:
            of_month = pd.to_datetime(np.array(days, float), unit="D").day
            if of_month.nunique() == 1 or ((of_month > 25) | (of_month < 5)).all():
                return True
    return not holds_times(time)


def _lists_events(ids: Column, time: Column, start: Column, end: Column) -> bool:
    """Whether rows of id, time, from and to are dated moves, and not one for each period.

    A table by period also lists the obligors that stayed, and not only when they first appear.
    """
    if name_key(time.heading) in roles.PERIOD.usual[0] or len(sample(time)) < 2:
        return False
    before, after = (np.array([*map(text_of, c.cells)])[c.codes] for c in (start, end))
    stays = before == after
    again = pd.Series(ids.codes).duplicated().to_numpy()
    if not _is_on_a_grid(time):
        return bool(again.any() or stays.mean() < 0.5)
    if again.any():
        return bool(stays[again].mean() < 0.1 and name_key(time.heading) in roles.DATE.usual[0])
    return not stays.any() and name_key(time.heading) in roles.DATE.usual[0]


def is_history(table: Table, options: Options) -> bool:
    """Whether the table follows obligors through time. It marks no column as used."""
    if _TABLE_ROLES & table.assigned.keys():
        return False
    ids, times, ratings = map(table.candidates, (roles.ID, roles.DATE, roles.RATING))
    starts, ends = table.candidates(roles.FROM), table.candidates(roles.TO)
    if starts and ends and not table.given(roles.RATING):
        if not ids or any(map(table.candidates, (roles.COUNT, roles.SHARE, roles.INTERVAL))):
            return False
        if ratings and holds_times(starts[0]):
            return True
        if not times or options.interval is not None:
            return False
        if any(own is not None for own in (options.observed, options.begin, options.censor)):
            return True
        return _lists_events(ids[0], times[0], starts[0], ends[0])
    if dated_columns(table, options) or table.given(roles.ID) or table.given(roles.RATING):
        return True
    if ids:
        return bool(times or ratings) or len(table.columns) < 5
    return bool(times and ratings) and not _is_matrix(table)
