"""A macro scenario, with its rows matched to the periods that follow a fit's data."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import counted, listed
from bayesmig.data.inputs.macro import macro_table
from bayesmig.data.io import roles
from bayesmig.data.io.cells import Cell, is_missing, name_key, period_name, shown
from bayesmig.data.io.fields import numbers_of
from bayesmig.data.io.limits import MOST_PERIODS
from bayesmig.data.io.table import Column, Table
from bayesmig.data.migrations import Migrations
from bayesmig.data.time_axis import (
    NUMBERS,
    TOLERANCE,
    Labels,
    locate_beside,
    names_a_time,
    span_name,
)
from bayesmig.errors import FitWarning, InputError

_UNLABELLED = "Without its column of periods, the rows are taken as the next periods, in order."
_OF_TIME = re.compile("year|date|period|quarter|month")


def _cells(column: Column) -> list[Cell]:
    return [column.cells[code] for code in column.codes]


def _period_column(table: Table) -> Column | None:
    """One with a usual name, or else one that holds periods and comes first or speaks of time."""
    if usual := table.usual(None, *roles.PERIOD.usual):
        return None if all(map(is_missing, usual.cells)) else usual
    for column in table.columns:
        likely = column is table.columns[0] or _OF_TIME.search(name_key(column.heading))
        if likely and 2 * sum(map(names_a_time, column.cells)) > len(column.cells):
            return column
    return None


class _Rows(NamedTuple):
    """A scenario's labelled rows, beside the data that it follows."""

    table: Table
    names: list[str]
    data: Migrations

    @property
    def step(self) -> float:
        return float(self.data.statistics.periods.length[-1])

    def _unfit(self, row: int, cause: str) -> InputError:
        return InputError(
            f"{self.table.place(row)}: {shown(self.names[row])} {cause}. The fit's data end with "
            f"{self.data.periods[-1]}, and each period spans {span_name(self.step)}. Give one row "
            f"for each period that follows, named as the data name them. {_UNLABELLED}"
        )

    def _in_order(self, ahead: Ints) -> Ints:
        """The rows of the future, given how many periods each lies after the data's last."""
        rows = np.flatnonzero(ahead > 0)
        rows = rows[np.argsort(ahead[rows], kind="stable")]
        for wanted, row in enumerate(rows.tolist(), 1):
            if ahead[row] < wanted:
                raise self._unfit(row, f"is in the same period as {self.names[rows[wanted - 2]]}")
            if ahead[row] > wanted:
                missing = counted(ahead[row] - wanted, "period")
                raise self._unfit(row, f"comes after a gap of {missing}")
        return rows

    def by_calendar(self, known: Labels, labels: Labels) -> Ints:
        """A date stands for the period that holds it, and a period for the date that it holds."""
        last = known.length[-1]
        offsets = (labels.middle - known.middle[-1]) / self.step
        ahead = np.rint(offsets).astype(np.int64)
        future = ahead > 0
        lengths = np.array([0.0, last, self.step])
        other = np.abs(labels.length[:, None] - lengths).min(axis=1) > TOLERANCE
        for row in np.flatnonzero(future & other).tolist():
            raise self._unfit(row, f"spans {span_name(labels.length[row])}")
        slack = np.abs(labels.length - last) / 2 + TOLERANCE
        astray = np.abs(offsets - ahead) * self.step > slack
        for row in np.flatnonzero(future & astray).tolist():
            raise self._unfit(row, "does not start where a period does")
        return self._in_order(ahead)

    def by_number(self, known: Labels | None, numbers: Floats) -> Ints:
        """They go on from the data's own numbers, or count the periods ahead."""
        before = min(numbers.min() - 1, 0)
        if known is not None and known.kind == NUMBERS:
            goes_on = numbers.max() > known.start[-1] or numbers.min() > 1
            before = known.start[-1] if goes_on else before
        odd = (numbers % 1 != 0) | (numbers < 0) | (numbers > before + MOST_PERIODS)
        if odd.any():
            raise self._unfit(int(odd.argmax()), "is neither a period nor the number of one")
        return self._in_order((numbers - before).astype(np.int64))

    def by_name(self, labels: Labels | None) -> Ints:
        """Where the rows or the data are not on the calendar: those that the data lack."""
        rows = np.flatnonzero(~np.isin(self.names, self.data.periods))
        dated = [row for row in rows if names_a_time(self.names[row])]
        if labels is None and dated:
            undated = next((row for row in rows if row not in dated), dated[-1])
            raise self._unfit(int(undated), "is not written as the other periods are")
        if labels is not None and len(rows):
            first = rows[labels.start[rows].argmin()]
            known = Labels(labels.start[[first]] - self.step, labels.length[[first]], labels.kind)
            rows = self.by_calendar(known, labels)
        elif len({re.sub(r"\d+", "", self.names[row]) for row in rows}) == 1:
            names = [self.names[row] for row in rows]
            if names != sorted(names, key=lambda name: (len(name), name)):
                raise InputError(f"{self.table.name}: the periods must come in order. Sort them.")
        if len(rows):
            _note(
                f"The periods of {self.table.name} cannot be placed beside those of the data, so "
                f"{self.names[rows[0]]} was taken as the one after {self.data.periods[-1]}."
            )
        return rows


def _note(text: str) -> None:
    warnings.warn(text, FitWarning, stacklevel=2)


def _future_rows(table: Table, period: Column, data: Migrations) -> Ints:
    cells = _cells(period)
    names = [period_name(cell) for cell in cells]
    for index, cell in enumerate(cells):
        if is_missing(cell):
            raise InputError(f"{table.place(index, period)} is empty. Name each row's period.")
        if names[index] in names[:index]:
            raise InputError(
                f"{table.place(index)}: {shown(cell)} has a row already. Give one scenario, with "
                "each period once."
            )
    rows, form = _Rows(table, names, data), data.options.get("date_format")
    known, labels = locate_beside(data.periods, cells, lambda n: table.place(n, period), form)
    if labels is not None and labels.kind == NUMBERS:
        future = rows.by_number(known, labels.start)
    elif labels is None or known is None or known.kind == NUMBERS:
        future = rows.by_name(labels)
    else:
        future = rows.by_calendar(known, labels)
    if not len(future):
        raise InputError(
            f"{table.name} has no period after {data.periods[-1]}, where the fit's data end. Add "
            f"the coming periods. To replay these as the future: {_UNLABELLED.lower()}"
        )
    if past := [name for row, name in enumerate(names) if row not in future]:
        _note(
            f"{table.name}: the fit's data run to {data.periods[-1]}, so the scenario starts with "
            f"{names[future[0]]}. It leaves out {counted(len(past), 'earlier row')}: "
            f"{listed(past, 3)}."
        )
    return future


def read_scenario(source: Any, names: Sequence[str], data: Migrations | None) -> Floats:
    """The covariates (period, covariate) in the periods after the data's last.

    Without `data`, only the columns are checked.
    """
    table = macro_table(source)
    found = [table.matching({name_key(name)}) for name in names]
    if any(len(matches) != 1 for matches in found):
        raise InputError(
            f"A scenario needs one column for each of {listed(names)}, but {table.name} has: "
            f"{table.headings}."
        )
    used = [matches[0] for matches in found]
    path = np.array([numbers_of(table, column) for column in used]).T
    if data is None:
        return path[:0]
    period = _period_column(table.without(used))
    rows = np.arange(len(path)) if period is None else _future_rows(table, period, data)
    for index, which in np.argwhere(np.isnan(path[rows])):
        raise InputError(f"{table.place(rows[index], used[which])} is empty. Fill it in.")
    return path[rows]
