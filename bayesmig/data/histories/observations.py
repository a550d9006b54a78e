"""Rating histories as (obligor, time, label), taken from their long or their wide form."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import counted
from bayesmig.data.histories.columns.layout import dated_heading
from bayesmig.data.io import roles
from bayesmig.data.io.cells import is_missing, shown, text_of
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Column, Table
from bayesmig.data.labels import Labels, read_labels, spellings
from bayesmig.data.timeline import Timeline, column_times, parse_times
from bayesmig.errors import InputError


class Observations(NamedTuple):
    # -1 where the id is blank.
    obligor: Ints
    # Indices into `times`, the distinct times, which hold NaN for a blank.
    time: Ints
    times: Floats
    # A state, WITHDRAWN or BLANK.
    state: Ints
    # The file's row for each.
    row: Ints
    timeline: Timeline
    labels: Labels
    wide: bool
    # The label as written, before folding, mapping and the stripping of marks.
    spelling: Ints | None = None
    stratum: Ints | None = None
    # The rank of the previous rating, where a column gives it.
    previous_rank: Ints | None = None
    # The columns of the obligor, the date and the rating, in long form.
    used: tuple[Column, ...] = ()


def id_texts(column: Column) -> NDArray[np.object_]:
    """The distinct ids as they are compared, with None for a blank."""
    # "NA" and "-" can be names, so only an empty cell is a blank.
    return np.array([None if cell is None else text_of(cell) for cell in column.cells], object)


def _identities(column: Column, notes: list[str]) -> Ints:
    """A number for each id, or -1 for a blank."""
    arrow = column.arrow
    if arrow is not None and "int" in str(arrow.type) and not arrow.null_count:
        return column.codes
    codes, distinct = pd.factorize(id_texts(column))
    if alike := len(distinct) - len({text.casefold() for text in distinct}):
        notes.append(
            f"{counted(alike, 'id')} in {shown(column.heading)} differ from another only in case. "
            "They were kept apart; if they are the same obligor, write them alike."
        )
    return codes[column.codes]


def _id_columns(table: Table, options: Options, dated: list[Column]) -> list[Column]:
    if found := table.find_all(roles.ID):
        pass
    elif dated and len(rest := [c for c in table.columns if c not in dated]) < 2:
        table.use(*rest)
        return rest
    else:
        raise InputError(
            f"{table.name} has no column that is known to name the obligor. Give --id-column one "
            f"or more of: {table.headings}."
        )
    for agency in table.matching(roles.AGENCY.usual[0]):
        if agency not in found and len(set(agency.cells)) > 1:
            if not table.given(roles.ID):
                table.use(agency)
                return [*found, agency]
            table.notes.append(
                f"{shown(agency.heading)} is not part of the id, so a difference between two "
                "agencies counts as a move. To keep them apart, add it to --id-column."
            )
    return found


def _obligors(table: Table, ids: list[Column]) -> Ints:
    obligor = np.arange(len(table.rows))
    for index, column in enumerate(ids):
        codes = _identities(column, table.notes)
        if index:
            joint = pd.factorize(obligor.astype(np.int64) * (int(codes.max()) + 1) + codes)[0]
            codes = np.where((obligor < 0) | (codes < 0), -1, joint)
        obligor = codes
    return obligor


def texts_of(column: Column) -> list[str]:
    return ["" if is_missing(cell) else text_of(cell) for cell in column.cells]


def long_columns(table: Table, options: Options) -> tuple[list[Column], Column, Column]:
    """Those of the obligor, the date and the rating."""
    if not table.candidates(roles.RATING) and table.candidates(roles.TO):
        date, rating = table.require(roles.DATE, roles.TO)
    else:
        date, rating = table.require(roles.DATE, roles.RATING)
    ids = _id_columns(table, options, [])
    if date is rating or date in ids or rating in ids:
        raise InputError(f"{table.name}: id, date and rating must be different columns.")
    if date.name.casefold() == "year" and (finer := table.matching({"month", "quarter"})):
        table.notes.append(
            f"{shown(finer[0].heading)} was not used. Join it to the year if it counts."
        )
    table.notes.append(
        f"Histories: the obligor is {' with '.join(shown(c.heading) for c in ids)}, the date "
        f"{shown(date.heading)}, the rating {shown(rating.heading)}."
    )
    return ids, date, rating


def long_observations(table: Table, options: Options) -> Observations:
    ids, date, rating = long_columns(table, options)
    labels = read_labels(
        table.name,
        texts_of(rating),
        lambda code: table.place(rating.first_with(code), rating),
        options,
        table.notes,
    )
    times, timeline = column_times(table, date, options)
    state = labels.codes.astype(np.int8)[rating.codes]
    obligor = _obligors(table, ids)
    seen = Observations(obligor, date.codes, times, state, table.rows, timeline, labels, False)
    return seen._replace(
        spelling=spellings(texts_of(rating))[rating.codes], used=(*ids, date, rating)
    )


def wide_observations(table: Table, dated: list[Column], options: Options) -> Observations:
    ids = _id_columns(table, options, dated)
    table.notes.append(
        f"Histories in wide form: {len(dated)} columns are dates, {dated[0].name} to "
        f"{dated[-1].name}. Each of their cells counts as a row."
    )
    table.use(*dated)
    headings = [dated_heading(column) for column in dated]
    times, timeline = parse_times(table, headings, None, lambda _: f"{table.name}, header", options)
    texts = [texts_of(column) for column in dated]
    distinct = {text: None for column in texts for text in column}
    index = {text: code for code, text in enumerate(distinct)}

    def place(code: int) -> str:
        text = list(index)[code]
        n = next(n for n, column in enumerate(texts) if text in column)
        return table.place(dated[n].first_with(texts[n].index(text)), dated[n])

    labels = read_labels(table.name, list(index), place, options, table.notes)
    states = [
        labels.codes[[index[text] for text in text_column]].astype(np.int8)[column.codes]
        for column, text_column in zip(dated, texts, strict=True)
    ]
    return Observations(
        np.repeat(_obligors(table, ids), len(dated)),
        np.tile(np.arange(len(dated)), len(table.rows)),
        times,
        np.stack(states, axis=1).ravel(),
        np.repeat(table.rows, len(dated)),
        timeline,
        labels,
        wide=True,
    )
