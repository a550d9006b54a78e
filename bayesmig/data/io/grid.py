"""Finding the table in a sheet of cells: its header, under titles and among empty rows."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from bayesmig._checks import counted
from bayesmig.data.io.cells import Cell, shown, tidy
from bayesmig.data.io.table import Column, Table
from bayesmig.errors import InputError

Row = tuple[int, list[Cell]]


def filled_rows(cells: Sequence[Sequence[Any]], window: tuple[int, int] | None) -> list[Row]:
    """The rows that hold anything, each with its number."""
    first, last = window or (1, len(cells))
    rows = enumerate(([tidy(value) for value in row] for row in cells[first - 1 : last]), first)
    return [(number, row) for number, row in rows if row.count(None) < len(row)]


def _filled(row: list[Cell]) -> list[int]:
    return [index for index, cell in enumerate(row) if cell is not None]


def header_index(rows: list[Row]) -> int:
    """The first row that is as wide as the usual row, but perhaps for a matrix's corner."""
    filled = [_filled(row) for _, row in rows[:100]]
    widths = Counter(len(columns) for columns in filled if len(columns) > 1)
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    for index, columns in enumerate(filled):
        if len(columns) >= usual:
            return index
        if len(columns) == usual - 1 > 1:
            below = next(row for _, row in rows[index + 1 :] if len(_filled(row)) >= usual)
            if columns[0] > _filled(below)[0] or rows[index][1][columns[0]] in below:
                return index
    return 0


def title_note(titles: int) -> list[str]:
    return [f"Skipped {counted(titles, 'title row')} above the table."] if titles else []


def table_of(name: str, rows: list[Row], *, delimited: bool) -> Table:
    if not rows:
        raise InputError(f"{name} holds no data. Check the file, and --sheet or --rows if given.")
    index = header_index(rows)
    (header_row, header), body = rows[index], rows[index + 1 :]
    if not body:
        raise InputError(f"{name} has no rows of data under row {header_row}. Check the file.")
    if delimited and len(header) + 1 == len(body[0][1]) and header[0] == body[0][1][0]:
        # R's write.table leaves the corner out.
        header = [None, *header]
    width = max(len(header), *(len(row) for _, row in body))
    for number, row in body:
        if delimited and len(row) > len(header) and (extra := _filled(row[len(header) :])):
            raise InputError(
                f"{name}, row {number}: {shown(row[len(header) + extra[0]])} lies beyond the "
                f"{len(header)} columns of row {header_row}. Put quotation marks around cells that "
                "hold the separator, or choose the table's rows with --rows."
            )
    padded = ([*row, *[None] * (width - len(row))] for _, row in rows[index + 1 :])
    # A remark beside the table does not make a column.
    in_table = [len(row) - row.count(None) > 1 for _, row in body]
    columns = [
        Column.of_cells(heading, cells)
        for heading, *cells in zip([*header, *[None] * (width - len(header))], *padded, strict=True)
        if heading is not None or any(cell is not None for cell in compress(cells, in_table))
    ]
    numbers = np.array([number for number, _ in body], np.int64)
    return Table(name, columns, numbers, header_row, notes=title_note(index))
