"""Macro covariates by period, and scenarios for them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmig._arrays import Floats
from bayesmig._checks import listed
from bayesmig.data import columns
from bayesmig.data.cells import is_missing, name_key, period_name, shown
from bayesmig.data.fields import numbers_of
from bayesmig.data.options import Options
from bayesmig.data.sources import open_table
from bayesmig.data.table import Table
from bayesmig.errors import InputError


def _table(source: Any) -> Table:
    if isinstance(source, Mapping | pd.Series):
        try:
            source = pd.DataFrame(source)
        except ValueError:
            raise InputError(
                "Give each covariate a list of values of one length, or a value for each period."
            ) from None
    return open_table(source, Options())


def read_covariates(source: Any) -> dict[str, dict[str, float]]:
    """Each covariate's value in each period. A blank is left out, and is missed only if needed."""
    table = _table(source)
    first = table.columns[0]
    period = table.usual(None, *columns.PERIOD) or (None if first.name else first)
    others = [column for column in table.columns if column is not period and column.name]
    if period is None or not others or len({name_key(c.heading) for c in others}) < len(others):
        raise InputError(
            f"{table.name} must have a column called year or period, and one with a name of its "
            f"own for each covariate. It has: {table.headings}."
        )
    cells = [period.cells[code] for code in period.codes]
    labels = ["" if is_missing(cell) else period_name(cell) for cell in cells]
    for index, label in enumerate(labels):
        if label and label in labels[:index]:
            raise InputError(f"{table.place(index)}: {shown(label)} has a row already. Remove one.")
    return {
        column.name: {
            label: float(value)
            for label, value in zip(labels, numbers_of(table, column), strict=True)
            if label and not np.isnan(value)
        }
        for column in others
    }


def for_periods(covariates: Mapping[str, Mapping[str, float]], periods: Sequence[str]) -> Floats:
    """(period, covariate)."""
    for name, values in covariates.items():
        if lacking := [period for period in periods if period not in values]:
            raise InputError(
                f"The covariate {name} has no value for {listed(lacking)}; it has {listed(values)}."
                " Add those periods, named as the data name them."
            )
        if len({values[period] for period in periods}) < 2:
            raise InputError(f"The covariate {name} never changes in these periods. Leave it out.")
    rows = [[values[period] for values in covariates.values()] for period in periods]
    return np.array(rows, float).reshape(len(periods), len(covariates))


def read_scenario(source: Any, names: Sequence[str]) -> Floats:
    """The covariates in the next periods, one row each and in order: (period, covariate)."""
    table = _table(source)
    found = [table.matching({name_key(name)}) for name in names]
    if any(len(matches) != 1 for matches in found):
        raise InputError(
            f"A scenario needs one column for each of {listed(names)}, but {table.name} has: "
            f"{table.headings}."
        )
    path = np.array([numbers_of(table, matches[0]) for matches in found]).T
    if np.isnan(path).any():
        index, which = np.argwhere(np.isnan(path))[0]
        raise InputError(f"{table.place(index, found[which][0])} is empty. Fill it in.")
    if (period := table.usual(None, *columns.PERIOD)) and not all(map(is_missing, period.cells)):
        labels = [period_name(period.cells[code]) for code in period.codes]
        if labels != sorted(set(labels), key=lambda label: (len(label), label)):
            raise InputError(f"{table.name}: the periods must come in order, each once. Sort them.")
    return path
