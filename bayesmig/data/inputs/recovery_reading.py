"""`read_recoveries`: a table of loans, or of published summaries, as `Recoveries`."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._checks import counted, one_of
from bayesmig.data.inputs.recoveries import BINS, Cells, Recoveries, histogram_of
from bayesmig.data.inputs.recovery_periods import Years
from bayesmig.data.io import fields
from bayesmig.data.io.cells import name_key, shown
from bayesmig.data.io.limits import check_limit
from bayesmig.data.io.numbers import is_number
from bayesmig.data.io.options import Options, names_of, recorded
from bayesmig.data.io.sources import open_table
from bayesmig.data.io.table import Column, Table
from bayesmig.errors import InputError

_MOST_LABELS = 1000
_LOSS = ("lgd", "lossgivendefault", "lossrate", "severity")
_RECOVERY = ("recovery", "recoveries", "recoveryrate", "rr")


def _variants(stems: Sequence[str], words: Sequence[str]) -> set[str]:
    joined = {name for s in stems for w in words for name in (s + w, w + s)}
    return {name + unit for name in joined for unit in ("", "pct", "percent")}


_VALUE = _variants((*_LOSS, *_RECOVERY), ("", "realised", "realized", "observed"))
_MEAN = _variants((*_LOSS, *_RECOVERY, ""), ("mean", "average", "avg"))
_SD = _variants(
    (*_LOSS, *_RECOVERY, ""), ("sd", "std", "stdev", "stddev", "vol", "standarddeviation")
)
_COUNT = {"count", "n", "number", "defaults", "defs", "loans", "observations", "obs"}
_PERIOD = {"year", "period", "defaultyear", "yearofdefault"}
_DEFAULT_RATE = _variants(("defaultrate",), ("",))


def _open(source: Any, options: Options) -> Table:
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else None)
    elif isinstance(source, list | tuple | np.ndarray):
        if np.ndim(np.array(source, object)) != 1:
            raise InputError("An array of recoveries must be a plain list, one value a loan.")
        source = pd.DataFrame({"value": source})
    table = open_table(source, options)
    if len(table.columns) == 1 and table.header_row and is_number(table.columns[0].heading):
        raise InputError(
            f"{table.name} starts with a number, where a heading belongs. Add a first row that "
            "says recovery or lgd."
        )
    return table


def _value_column(table: Table, name: str | None, summaries: bool) -> Column:
    tiers = (_MEAN, _VALUE) if summaries else (_VALUE,)
    named = [column for column in table.columns if column.name]
    if found := table.chosen(name, "--column", *tiers) or (named[0] if len(named) == 1 else None):
        return found
    raise InputError(
        f"{table.name} has no column that is known to hold recoveries or LGDs. Give --column one "
        f"of: {table.headings}."
    )


def _holds_losses(table: Table, column: Column, lgd: bool | None) -> bool:
    key = name_key(column.heading)
    says_loss, says_recovery = (
        bool(re.search(words, key)) for words in ("lgd|loss|severity", "recov")
    )
    if says_loss != says_recovery and lgd not in (None, says_loss):
        raise InputError(
            f"{table.name}: the name {shown(column.heading)} says otherwise than the option lgd. "
            "Leave out --lgd, or rename the column."
        )
    return says_loss and not says_recovery if lgd is None else lgd


def _within(table: Table, column: Column, values: Floats, cap: bool) -> Floats:
    outside = (values < 0) | (values > 1)
    if not cap:
        way_out = (
            "Workout costs and interest can do that: give --cap to set them to 0 and 1. If the "
            "column is in percent, give --values percent."
        )
        fields.refuse_rows(table, column, outside, "a value lies outside 0 to 1", way_out)
    elif outside.any():
        table.notes.append(
            f"Capped {counted((values < 0).sum(), 'value')} at 0 and {(values > 1).sum():,} at 1. "
            f"That moves the column's mean from {np.nanmean(values):.4f} to "
            f"{np.nanmean(values.clip(0, 1)):.4f}."
        )
    return values.clip(0, 1)


def _present(
    table: Table, column: Column, names: tuple[str, ...], codes: Ints
) -> tuple[tuple[str, ...], Ints, Ints]:
    """The names that these codes use, their places among all, and the codes numbered afresh."""
    noun = f"labels in {shown(column.heading)}"
    check_limit(table.name, len(names), _MOST_LABELS, noun, "Merge them, or name another column.")
    places, codes = np.unique(codes, return_inverse=True)
    return tuple(names[place] for place in places), places, codes


def _groups(table: Table, column: Column | None, used: Bools) -> tuple[tuple[str, ...], Ints]:
    if column is None:
        return (), np.zeros(used.sum(), np.int64)
    names, codes = fields.labels_of(table, column)
    names, _, codes = _present(table, column, names, codes[used])
    return names, codes


def _periods(
    table: Table, column: Column | None, rating: Column | None, used: Bools, decimal: str | None
) -> tuple[tuple[str, ...], Ints, Floats]:
    """The years' names, each used row's year, and each year's default rate."""
    if column is None:
        return (), np.zeros(used.sum(), np.int64), np.empty(0)
    years = Years.of(table, column)
    names, places, codes = _present(table, column, years.names, years.year[years.period[used]])
    if rating is None:
        return names, codes, np.full(len(names), np.nan)
    return names, codes, years.default_rates(table, rating, used, decimal)[places]


def _summaries(
    table: Table, columns: tuple[Column, Column, Column], mean: Floats, unit: str, decimal: Any
) -> tuple[Floats, Floats]:
    """Each row's count and variance."""
    value, spread, number = columns
    count = fields.counts_of(table, number, decimal)
    sd = fields.shares_of(table, spread, unit, decimal)[0]
    ends = (count > 0) & ~((mean > 0) & (mean < 1))
    cause = "a mean is missing, or not strictly between 0 and 1"
    fields.refuse_rows(table, value, ends, cause, "Correct them, or give the loans themselves.")
    with np.errstate(divide="ignore", invalid="ignore"):
        wrong = (count > 1) & ((sd <= 0) | (sd**2 > mean * (1 - mean) * count / (count - 1)))
    cause = "the sd is not one that values between 0 and 1 with that mean can have"
    fields.refuse_rows(table, spread, wrong, cause, "Check its unit, or leave it blank.")
    return count, np.where(count > 1, sd**2, np.nan)


def read_recoveries(
    source: Any,
    *,
    column: str | None = None,
    lgd: bool | None = None,
    group: str | None = None,
    covariates: str | Sequence[str] | None = None,
    period_column: str | None = None,
    default_rate_column: str | None = None,
    values: str | None = None,
    cap: bool = False,
    sheet: str | int | None = None,
    rows: str | tuple[int, int] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Recoveries:
    """Read recoveries or LGDs: one row a loan, or summaries with a mean, an sd and a count.

    `source` is a path, a data frame or a list. `column` holds recoveries, unless `lgd` or its name
    says that they are losses. Values outside 0 to 1 are refused, or with `cap` set to those ends.
    Months, quarters and dates are gathered into years. docs/recoveries.md describes the rest.
    """
    asked = recorded(locals())
    options = Options.checked(
        {"sheet": sheet, "rows": rows, "encoding": encoding, "decimal": decimal}
    )
    values = values if values is None else one_of("--values", values, ("fractions", "percent"))
    table = _open(source, options)
    spread = table.usual(None, _SD)
    number = table.usual(None, _COUNT) if spread else None
    if spread and not number:
        raise InputError(
            f"{table.name} has the column {shown(spread.heading)}, so its rows are summaries, "
            "and a band depends on how many defaults each has. Add a column called count."
        )
    value = _value_column(table, column, spread is not None)
    losses = _holds_losses(table, value, lgd)
    given, unit = fields.shares_of(table, value, values, decimal)
    table.notes.append(
        f"{shown(value.heading)} was read as {'mean ' if spread else ''}"
        f"{'LGD' if losses else 'recovery (if it is the loss, give --lgd)'}, in {unit}."
    )
    given = _within(table, value, given, cap)
    loss, used = given if losses else 1 - given, ~np.isnan(given)
    if spread and number:
        count, variance = _summaries(table, (value, spread, number), loss, unit, decimal)
        used = count > 0
    if not used.any():
        raise InputError(f"{table.name} has no value in {shown(value.heading)}. Check --column.")
    if not used.all():
        first = table.rows[np.argmin(used)]
        table.notes.append(
            f"{counted((~used).sum(), 'row')} with no value left out, from row {first}."
        )

    grouping = None if group is None else table.named(str(group), "--group")
    dating = table.chosen(period_column, "--period-column", _PERIOD)
    dating = None if dating is grouping and period_column is None else dating
    # On a loan's row, a PD is the loan's own.
    tiers = (_DEFAULT_RATE, {"pd"} if spread else ()) if dating else ()
    rating = table.chosen(default_rate_column, "--default-rate-column", *tiers)
    if rating and not dating:
        raise InputError(f"{table.name}: a default rate needs its period. Give --period-column.")
    others = [table.named(n, "--covariates") for n in names_of("covariates", covariates or None)]
    roles = [c for c in (value, grouping, dating, *others) if c is not None]
    if len(set(map(id, roles))) < len(roles):
        raise InputError(
            f"{table.name}: values, group, period and covariates must be different columns."
        )
    groups, member = _groups(table, grouping, used)
    periods, period, rates = _periods(table, dating, rating, used, decimal)
    names, design = fields.covariates_of(table, others, decimal)
    loss, design, size = loss[used], design[used], max(len(groups), 1)
    if spread:
        none = np.zeros(len(loss))
        cells = Cells(
            member, period, design, none, none, count[used], loss, variance[used], none, none
        )
        histogram = np.zeros((size, BINS + 2))
    else:
        cells, histogram = (
            Cells.of_loans(loss, member, period, design),
            histogram_of(loss, member, size),
        )
    sha256 = table.sha256 or hashlib.sha256(b"".join(part.tobytes() for part in cells)).hexdigest()
    observed, notes = "summaries" if spread else "loans", tuple(table.notes)
    return Recoveries(
        table.name, observed, groups, periods, names, cells, rates, histogram, notes, sha256, asked
    )
