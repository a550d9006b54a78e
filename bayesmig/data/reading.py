"""`read`: telling which shape a table has, and handing it to that shape's reader."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from typing import Any

import numpy as np

from bayesmig import _tasks
from bayesmig._arrays import Ints
from bayesmig._files import paths_of
from bayesmig.data.histories.reading import is_history, read_histories
from bayesmig.data.io import arrays
from bayesmig.data.io.folders import too_large_or_folder
from bayesmig.data.io.options import Options, recorded
from bayesmig.data.io.sources import open_table
from bayesmig.data.io.table import Table
from bayesmig.data.migrations import Migrations
from bayesmig.data.strata import Strata, read_strata, strata_columns
from bayesmig.data.tables.default_counts import default_entries, is_default_counts
from bayesmig.data.tables.entries import Entries, joined
from bayesmig.data.tables.long_form import is_long_table, long_entries
from bayesmig.data.tables.reading import read_counts, split_margins
from bayesmig.data.tables.wide_form import wide_entries
from bayesmig.errors import InputError

EXAMPLE = "S&P example data"


def _counts(
    table: Table,
    entries_of: Callable[[Table, Options], Entries],
    options: Options,
    strata: Ints | None,
) -> Migrations:
    table.use(*table.columns)
    table.asked.update(["date", "rating"])
    if strata is None:
        return read_counts(table, entries_of(table, options), options)
    parts = []
    notes: dict[str, None] = {}
    for part in table.parts(strata):
        entries = split_margins(entries_of(part, options), part.notes)[0]
        parts.append(entries)
        notes |= dict.fromkeys(part.notes)
        shares = entries.values == "percent" or options.values in ("percent", "fractions")
        if shares or (entries.value % 1).any():
            raise InputError(
                f"{entries.place(0)}: segments and covariates need counts or histories, but this "
                "table holds shares. Give counts, or fit each segment apart, with --by."
            )
    if options.withdrawn not in (None, "censor"):
        raise InputError(
            "With segments or covariates, withdrawals are censored. Leave --withdrawn out."
        )
    table.notes[:] = notes
    return read_counts(table, joined(parts), options)


def _by_shape(
    table: Table, options: Options, strata: Strata | None, places: Ints | None
) -> tuple[Migrations, str]:
    """The data, and what kind of table they came from."""
    if is_default_counts(table):
        kind = "a table of default counts"
        options.refuse(table.name, kind, "id_column", "allow")
        data = _counts(table, default_entries, options, places)
        allowed = np.outer(data.scale.live, ~data.scale.live)
        return replace(data, scale=replace(data.scale, allowed=allowed)), kind
    if is_history(table, options):
        return read_histories(table, options, strata, places), "a file of histories"
    if is_long_table(table):
        kind = "a table of moves"
        options.refuse(table.name, kind, "id_column")
        return _counts(table, long_entries, options, places), kind
    return _counts(table, wide_entries, options, places), "a matrix"


def _stamped(data: Migrations, given: Mapping[str, Any]) -> Migrations:
    # Frames and folders have no bytes of their own, so what was read of them stands in.
    return replace(data, options=recorded(given), sha256=data.sha256 or data.fingerprint)


def read_table(table: Table, given: Mapping[str, Any], options: Options) -> Migrations:
    """`given` are the user's keywords, and `options` what they come to."""
    strata, places = None, None
    if chosen := strata_columns(table, options):
        strata, places = read_strata(table, options)
    data, kind = _by_shape(table.without(chosen), options, strata, places)
    accounted = replace(table, notes=list(data.notes))
    accounted.account_for_columns(kind)
    return _stamped(replace(data, strata=strata, notes=tuple(accounted.notes)), given)


def opened(source: Any, given: Mapping[str, Any]) -> tuple[Table, Options]:
    options = Options.checked(given)
    if not arrays.is_array(source):
        return open_table(source, options), options
    frame, options = arrays.frame_of(source, options)
    return replace(open_table(frame, options), name="the array"), options


def read(
    source: Any,
    *,
    id_column: str | Sequence[str] | None = None,
    date_column: str | None = None,
    rating_column: str | None = None,
    group: str | None = None,
    covariates: str | Sequence[str] | None = None,
    states: str | Sequence[Any] | None = None,
    default: Any = None,
    allow: str | Sequence[Any] | None = None,
    mapping: str | Mapping[Any, Any] | None = None,
    fold_notches: bool = False,
    observed: str | None = None,
    default_time: str | None = None,
    date_format: str | None = None,
    period: str | None = None,
    begin: Any = None,
    end: Any = None,
    interval: float | None = None,
    obligors: Any = None,
    withdrawn: str | None = None,
    values: str | None = None,
    sheet: str | int | None = None,
    rows: str | tuple[int, int] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    executor: Any = None,
    columns: str | Mapping[str, Any] | None = None,
    where: str | Sequence[str] | Mapping[Any, Any] | None = None,
    transpose: bool = False,
    exits: str | Sequence[Any] | None = None,
    drop_empty: bool = False,
    censor: str | None = None,
) -> Migrations:
    """Read rating histories, transition counts or a transition matrix.

    `source` is a path (CSV, TSV, Excel, Parquet), a pandas or Polars frame, or an array. Each
    keyword is also a flag of the commands, and messages name it so: `id_column` is `--id-column`.
    docs/data.md describes them all. The result's `notes` list each rule that was applied.
    With a Dask cluster as `executor`, a folder of Parquet histories need not fit in memory.
    """
    given = dict(locals())
    del given["source"], given["executor"]
    if executor is not None and not _tasks.is_cluster(executor):
        raise InputError("For reading, executor must be a Dask client or a scheduler's address.")
    if executor is not None and too_large_or_folder(source):
        from bayesmig.data.histories.partitioned import read_partitioned

        return _stamped(
            read_partitioned(paths_of(source)[0], Options.checked(given), executor), given
        )
    table, options = opened(source, given)
    return read_table(table, given, options)


def migrations_of(data: Any) -> Migrations:
    return data if isinstance(data, Migrations) else read(data)


def example_data() -> Migrations:
    """S&P's yearly transition counts for 1981 to 2005: 69,702 obligor-years in seven grades."""
    file = resources.files("bayesmig.data") / "examples" / "sp_counts_1981_2005.csv"
    with resources.as_file(file) as path:
        return replace(read(path, interval=1), source=EXAMPLE)
