"""A table of numbers with labels down its side and along its top, such as correlations."""

import warnings
from typing import Any

import numpy as np

from bayesmig._arrays import Floats
from bayesmig._checks import listed
from bayesmig.data.io import fields
from bayesmig.data.io.cells import text_of
from bayesmig.data.io.column import Column
from bayesmig.data.io.contents import holds_numbers
from bayesmig.data.io.options import Options
from bayesmig.data.io.sources import open_table
from bayesmig.data.io.table import Table
from bayesmig.errors import FitWarning, InputError


def _texts(column: Column) -> list[str]:
    return [text_of(cell) for cell in column.row_cells()]


def _side(table: Table) -> Column:
    """The column that repeats the headings, as in a square table; or else the first."""
    headings = {column.name for column in table.columns if column.name}
    return next((c for c in table.columns if {*_texts(c)} <= headings), table.columns[0])


def read_labelled(source: Any) -> tuple[str, list[str], list[str], Floats]:
    """The table's name, its labels down the side and along the top, and its numbers."""
    table = open_table(source, Options())
    side = _side(table)
    rows = _texts(side)
    others = [column for column in table.columns if column is not side]
    remarks = [column for column in others if column.name not in rows and not holds_numbers(column)]
    columns = [column for column in others if column not in remarks]
    top = [column.name for column in columns]
    if not top or len(set(rows)) < len(rows) or len(set(top)) < len(top):
        raise InputError(
            f"{table.name} must have labels down its side and along its top, each once, and "
            "numbers between them."
        )
    values = np.column_stack([fields.filled_numbers(table, column) for column in columns])
    if remarks:
        names = listed(column.name or "one with no heading" for column in remarks)
        text = f"{table.name}: these columns hold no numbers, and were not used: {names}."
        warnings.warn(text, FitWarning, stacklevel=3)
    return table.name, rows, top, values
