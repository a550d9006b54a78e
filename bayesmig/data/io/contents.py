"""What a column's contents look like, whatever its name."""

from collections.abc import Callable

from bayesmig.data.io import arrow_types, dates
from bayesmig.data.io.cells import Cell, is_error, is_missing, text_of
from bayesmig.data.io.column import Column
from bayesmig.data.io.limits import MOST_STATES
from bayesmig.data.io.numbers import is_number, number_of

# So many distinct values tell what a column holds, however long it is.
_SAMPLE = 200
FIRST_ROWS = 20_000


def sample(column: Column) -> list[Cell]:
    """The first distinct values that are neither missing nor errors.

    A long column that no reader has needed yet is judged by its first rows, unless they are blank.
    """
    first = column if column.is_encoded else column.head(FIRST_ROWS)
    return _first_values(first) or _first_values(column)


def _first_values(column: Column) -> list[Cell]:
    if column.arrow is None:
        cells = column.cells[:_SAMPLE]
    else:
        cells = arrow_types.cells_of(column.arrow[:_SAMPLE])
    return [cell for cell in cells if not is_missing(cell) and not is_error(cell)]


def mostly(column: Column, test: Callable[[Cell], object]) -> bool:
    cells = sample(column)
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def holds_numbers(column: Column) -> bool:
    return mostly(column, is_number)


def holds_times(column: Column) -> bool:
    """Dates, or years such as 2020."""

    def is_time(cell: Cell) -> bool:
        return dates.EARLIEST <= (number_of(cell, ".") or 0) <= dates.LATEST or dates.is_date(cell)

    return mostly(column, is_time)


def holds_labels(column: Column) -> bool:
    """Few distinct values, which are words or whole numbers."""
    few = len(sample(column)) <= MOST_STATES and not holds_times(column)
    return few and mostly(column, lambda cell: not is_number(cell) or text_of(cell).isdigit())
