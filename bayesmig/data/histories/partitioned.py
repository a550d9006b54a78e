"""Parquet histories that are larger than memory, reduced to counts on a Dask cluster.

Labels, dates and strata are settled once, from each piece's distinct values. The rows are then
shuffled, so that each part holds whole obligors, and cleaned by the same rules as in memory.
"""

import copy
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmig import _tasks
from bayesmig._arrays import Ints
from bayesmig.data.histories import previous_ratings, reading
from bayesmig.data.histories.cleaning import Histories
from bayesmig.data.histories.observations import Observations, id_texts, long_columns, texts_of
from bayesmig.data.histories.partitioned_strata import Combination, combinations_of, settle_strata
from bayesmig.data.histories.parts import Found, Whole, first_cleaning
from bayesmig.data.histories.sums.life_tables import follow_up_of
from bayesmig.data.io import roles as usual_names
from bayesmig.data.io.cells import Cell
from bayesmig.data.io.folders import open_dataset
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Column, Table
from bayesmig.data.labels import Labels, read_labels, spellings
from bayesmig.data.migrations import Migrations
from bayesmig.data.strata import strata_columns
from bayesmig.data.timeline import column_times, parse_times, quick_times
from bayesmig.errors import InputError

PART_ROWS = 1_500_000
# A piece with more distinct dates than this sends only enough of them to settle their format.
_FEW_DATES = 20_000
_TIME_OF_DAY = re.compile(r"\d+:.*")


@dataclass(frozen=True)
class _Piece:
    """Some row groups of one file. Rows are numbered through all files, from 1."""

    name: str
    fragment: Any
    schema: Any
    offset: int

    def arrow(self, columns: list[str]) -> Any:
        try:
            return self.fragment.to_table(schema=self.schema, columns=columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{self.fragment.path} cannot be read on a worker ({error}). Check that it is "
                "whole, and that every worker sees it under this name."
            ) from None

    def table(self, columns: list[str]) -> Table:
        arrow = self.arrow(columns)
        rows = self.offset + 1 + np.arange(arrow.num_rows)
        return Table(self.name, [Column.of_arrow(name, arrow[name]) for name in columns], rows)


def _pieces(name: str, dataset: Any) -> Iterator[tuple[_Piece, int]]:
    offset = 0
    for fragment in dataset.get_fragments():
        sizes = np.array([group.num_rows for group in fragment.row_groups], np.int64)
        batches = (sizes.cumsum() - 1) // PART_ROWS
        for batch in np.unique(batches[sizes > 0]):
            own = fragment.subset(row_group_ids=np.flatnonzero(batches == batch).tolist())
            yield (
                _Piece(name, own, dataset.schema, offset),
                (size := int(sizes[batches == batch].sum())),
            )
            offset += size


def _first_rows(table: Table, column: Column) -> Ints:
    return table.rows[np.unique(column.codes, return_index=True)[1]]


def _telling_dates(table: Table, date: Column, options: Options) -> dict[Cell, int]:
    """The dates that decide how all are read, each with the first row that has it."""
    if date.codes.max() < _FEW_DATES:
        return dict(zip(date.cells, _first_rows(table, date), strict=True))
    if options.date_format is not None or quick_times(table, date, options) is not None:
        return _telling_dates(table, date.take(np.arange(min(100, _FEW_DATES))), options)
    by_day: dict[Cell, tuple[Cell, int]] = {}
    for cell, row in zip(date.cells, _first_rows(table, date), strict=True):
        by_day.setdefault(_TIME_OF_DAY.sub("", str(cell)), (cell, row))
    return dict(by_day.values())


def _distinct(task: tuple[list[str], Options], piece: _Piece) -> list[dict[Any, int]]:
    """The dates and the ratings, each with the first row that has it."""
    names, options = task
    table = piece.table(names)
    date, rating = table.columns
    ratings = dict(zip(texts_of(rating), _first_rows(table, rating), strict=True))
    return [_telling_dates(table, date, options), ratings]


def _some_cells(name: str, piece: _Piece) -> list[Cell]:
    return piece.table([name]).columns[0].cells[:2]


def _obligors(ids: Any) -> Ints:
    """A 63-bit hash of each id, or -1 for a blank."""
    hashes, blank = {}, np.zeros(ids.num_rows, bool)
    for name, values in zip(ids.column_names, ids.columns, strict=True):
        if pa.types.is_integer(values.type):
            blank |= values.is_null().to_numpy()
            hashes[name] = values.fill_null(0).to_numpy()
        else:
            column = Column.of_arrow(name, values)
            texts = id_texts(column)
            blank |= pd.isna(texts)[column.codes]
            hashes[name] = pd.util.hash_array(texts)[column.codes]
    joint = pd.util.hash_pandas_object(pd.DataFrame(hashes), index=False).to_numpy()
    return np.where(blank, -1, (joint >> np.uint64(1)).astype(np.int64))


def _combinations(names: list[str], piece: _Piece) -> dict[Combination, int]:
    return combinations_of(piece.table(names))[0]


@dataclass(frozen=True)
class _Encoder:
    """Turns a piece into numbers, which mean the same in every piece."""

    ids: list[str]
    # The date's column and the rating's.
    columns: list[str]
    times: dict[Cell, float]
    # Each label's index in `labels.codes`.
    texts: dict[str, int]
    labels: Labels
    previous_column: str | None
    strata_columns: list[str]
    strata: dict[Combination, int]

    @property
    def types(self) -> dict[str, str]:
        types = {"obligor": "int64", "time": "float64", "label": "int16", "row": "int64"}
        if self.previous_column is not None:
            types["previous_rank"] = "int16"
        if self.strata_columns:
            types["stratum"] = "int16"
        return types

    def __call__(self, piece: _Piece) -> pd.DataFrame:
        table = piece.table(self.columns)
        date, rating = table.columns
        if date.codes.max() >= _FEW_DATES:
            times = column_times(table, date, self.labels.options, [*self.times])[0]
        else:
            times = np.array([self.times[cell] for cell in date.cells])
        labels = np.array([self.texts[text] for text in texts_of(rating)], np.int16)
        values = {
            "obligor": _obligors(piece.arrow(self.ids)),
            "time": times[date.codes],
            "label": labels[rating.codes],
            "row": table.rows,
        }
        if self.previous_column is not None:
            (previous,) = piece.table([self.previous_column]).columns
            ranks = previous_ratings.ranks(texts_of(previous), self.labels)
            values["previous_rank"] = ranks[previous.codes]
        if self.strata_columns:
            found, codes = combinations_of(piece.table(self.strata_columns))
            values["stratum"] = np.array([self.strata[own] for own in found], np.int16)[codes]
        return pd.DataFrame(values)


def _encoded(task: _tasks.Box) -> pd.DataFrame:
    encoder, piece = task.content
    return encoder(piece)


def _cleaned(frame: pd.DataFrame, context: _tasks.Box) -> _tasks.Box:
    frame, (labels, spelling, timeline) = frame.sort_values("row"), context.content
    obligor = np.where(frame["obligor"] < 0, -1, pd.factorize(frame["obligor"])[0])
    codes, times = pd.factorize(frame["time"].to_numpy(), use_na_sentinel=False)
    label, row = frame["label"].to_numpy(), frame["row"].to_numpy()
    state = labels.codes.astype(np.int8)[label]
    seen = Observations(obligor, codes, times, state, row, timeline, labels, False, spelling[label])
    optional = {
        name: frame[name].to_numpy() for name in ("previous_rank", "stratum") if name in frame
    }
    return _tasks.Box(first_cleaning(seen._replace(**optional)))


def _replayed(part: _tasks.Box, plan: _tasks.Box) -> Any:
    """The rules so far are applied again, which costs less than keeping each stage."""
    (rows, ledger), (rules, ask) = part.content, plan.content
    ledger = copy.copy(ledger)
    ledger.touched = dict(ledger.touched)
    whole = Whole((rows, ledger))
    for rule in rules:
        whole.clean(*rule)
    return _tasks.Box(whole.survey(*ask) if ask else whole.ledgers())


class _Scattered:
    """Parts that lie on the workers."""

    def __init__(self, client: Any, futures: list[Any]) -> None:
        self.client, self.futures, self.count = client, futures, len(futures)
        self.rules: list[tuple[Any, ...]] = []

    def _each(self, *ask: Any) -> list[Any]:
        plan = _tasks.Box((list(self.rules), ask))
        futures = [self.client.submit(_replayed, part, plan, pure=False) for part in self.futures]
        return [found for box in self.client.gather(futures) for found in box.content]

    def clean(self, rule: Callable[..., Histories], *arguments: Any) -> None:
        self.rules.append((rule, *arguments))

    def survey(self, function: Callable[..., Found], *arguments: Any) -> list[Found]:
        return self._each(function, *arguments)

    def ledgers(self) -> list[Any]:
        return self._each()


def read_partitioned(path: Path, options: Options, executor: Any) -> Migrations:
    name, dataset = str(path), open_dataset(path)
    options.refuse(name, "reduced on a cluster", "sheet", "rows", "encoding")
    reading.refuse_others(name, options)
    head = Table(name, [Column.of_cells(own, []) for own in dataset.schema.names], np.arange(0))
    chosen = strata_columns(head, options)
    head, strata_names = head.without(chosen), [column.name for column in chosen]
    if not (sized := list(_pieces(name, dataset))):
        raise InputError(f"{name} has no rows of data. Check what was exported.")
    pieces = [piece for piece, _ in sized]
    with _tasks.client_of(executor) as client:
        import dask.dataframe

        strata, places = None, dict[Combination, int]()
        if chosen:
            found = dict[Combination, int]()
            for own in _tasks.run(_combinations, strata_names, zip(pieces), client):
                found = own | found
            strata, places = settle_strata(head, strata_names, found, options)
        # Of the other columns, only the headings count here.
        for agency in head.matching(usual_names.AGENCY.usual[0]):
            samples = _tasks.run(_some_cells, agency.name, zip(pieces), client)
            cells = [cell for own in samples for cell in own]
            head.columns[head.columns.index(agency)] = Column.of_cells(agency.heading, cells)
        ids, date, rating = long_columns(head, options)
        columns = [date.name, rating.name]
        dates, ratings = dict[Cell, int](), dict[str, int]()
        for own_dates, own_ratings in _tasks.run(
            _distinct, (columns, options), zip(pieces), client
        ):
            dates, ratings = own_dates | dates, own_ratings | ratings

        def place(rows: dict[Any, int], column: Column) -> Callable[[int], str]:
            return lambda code: f"{name}, row {[*rows.values()][code]}, column {column.name!r}"

        labels = read_labels(name, [*ratings], place(ratings, rating), options, head.notes)
        times, timeline = parse_times(head, [*dates], date.heading, place(dates, date), options)
        previous = previous_ratings.previous_column(head, [*ids, date, rating])
        encoder = _Encoder(
            ids=[column.name for column in ids],
            columns=columns,
            times=dict(zip(dates, times, strict=True)),
            texts={text: index for index, text in enumerate(ratings)},
            labels=labels,
            previous_column=None if previous is None else previous.name,
            strata_columns=strata_names,
            strata=places,
        )
        meta = pd.DataFrame(columns=[*encoder.types]).astype(encoder.types)
        count = -(-sum(size for _, size in sized) // PART_ROWS)
        with client.as_current(), dask.config.set({"dataframe.shuffle.method": "p2p"}):
            rows = dask.dataframe.from_map(
                _encoded,
                [_tasks.Box((encoder, piece)) for piece in pieces],
                meta=meta,
                enforce_metadata=False,
            )
            shuffled = client.futures_of(client.persist(rows.shuffle("obligor", npartitions=count)))
        context = _tasks.Box((labels, spellings([*ratings]), timeline))
        futures = [client.submit(_cleaned, own, context, pure=False) for own in shuffled]
        del shuffled
        parts = _Scattered(client, futures)
        data, axes, exact = reading.reduced(parts, labels, timeline, options, previous, strata)
        follow_up = follow_up_of(parts, axes, actions=data.observed == "actions", exact=exact)
        return replace(data, strata=strata, followed=follow_up)
