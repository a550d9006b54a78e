"""Macro covariates by period."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmig._arrays import Floats
from bayesmig._checks import listed
from bayesmig.data.io import roles
from bayesmig.data.io.cells import is_missing, name_key, period_name, shown
from bayesmig.data.io.fields import numbers_of
from bayesmig.data.io.options import Options
from bayesmig.data.io.sources import open_table
from bayesmig.data.io.table import Table
from bayesmig.data.time_axis import locate_spans
from bayesmig.errors import InputError


def macro_table(source: Any) -> Table:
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
    table = macro_table(source)
    first = table.columns[0]
    period = table.usual(None, *roles.PERIOD.usual) or (None if first.name else first)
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


# A prediction asks for every batch of draws.
@functools.lru_cache(maxsize=32)
def _names_for(periods: tuple[str, ...], names: tuple[str, ...]) -> tuple[str, ...]:
    """For each period its own name, or another among `names` for the same span, as Q1 2020 is."""
    if set(periods) <= set(names):
        return periods
    labels = locate_spans([*periods, *names])
    if labels is None:
        return periods
    spans = list(zip(labels.start.round(6), labels.length, strict=True))
    others = dict(zip(spans[len(periods) :], names, strict=True))
    return tuple(others.get(span, period) for span, period in zip(spans, periods, strict=False))


def for_periods(covariates: Mapping[str, Mapping[str, float]], periods: Sequence[str]) -> Floats:
    """(period, covariate)."""
    series = []
    for name, values in covariates.items():
        keys = _names_for(tuple(periods), tuple(values))
        if lacking := [key for key in keys if key not in values]:
            raise InputError(
                f"The covariate {name} has no value for {listed(lacking)}; it has {listed(values)}."
                " Add those periods, named as the data name them."
            )
        series.append([values[key] for key in keys])
        if len(set(series[-1])) < 2:
            raise InputError(f"The covariate {name} never changes in these periods. Leave it out.")
    return np.array(series, float).reshape(len(covariates), len(periods)).T
