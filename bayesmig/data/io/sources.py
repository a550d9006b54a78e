"""The one table reader: text, Excel and Parquet files, and pandas, Polars and Arrow frames."""

import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmig import _files
from bayesmig._checks import listed
from bayesmig.data.io import filters, grid, text
from bayesmig.data.io.cells import name_key, tidy
from bayesmig.data.io.folders import open_dataset
from bayesmig.data.io.limits import MOST_BYTES, MOST_ROWS, check_limit
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import IGNORE, Column, Table
from bayesmig.errors import InputError

# Arrow takes longer to import than a smaller file takes to read.
_LARGE_TEXT = 500_000
_FOREIGN = {
    b"\x89HDF": "a netCDF file. If it is a saved fit, use `bayesmig show` or bm.load",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Copy its table into a CSV or Excel file",
}
_SPLIT = "Split it by period or segment."
_ON_DASK = "Give --scheduler, to reduce it on a Dask cluster."
_FRAME = "the data frame"


def _from_text(name: str, content: bytes, options: Options) -> Table:
    notes: list[str] = []
    content = text.as_utf8(name, content, options.encoding, notes)
    separator, table = text.separator_of(content), None
    if len(content) > _LARGE_TEXT and options.rows is None:
        check_limit(name, content.count(b"\n") - 1, MOST_ROWS, "rows", _SPLIT)
        if rows := grid.filled_rows(text.first_rows(content, separator), None):
            index = grid.header_index(rows)
            number, header = rows[index]
            if arrays := text.arrow_columns(content, separator, number, len(header)):
                columns = list(map(Column.of_arrow, header, arrays))
                numbers = np.arange(len(arrays[0])) + number + 1
                table = Table(name, columns, numbers, number, notes=grid.title_note(index))
                table.titles = grid.titles_of(rows)
    if table is None:
        cells = text.all_rows(name, content, separator)
        table = grid.table_of(name, cells, options.rows, delimited=True)
    table.decimal = {",": ".", ";": ","}.get(separator)
    table.notes[:0] = notes
    return table


def _from_workbook(name: str, content: bytes, options: Options) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Check that it is whole and has no "
            "password; unpack it if it is a zip archive."
        ) from None
    wanted = options.sheet
    if wanted is None:
        found = [title for title, sheet in sheets.items() if sheet.height] or [*sheets][:1]
    else:
        found = [title for title in sheets if title.casefold() == str(wanted).casefold()]
        found = found or [title for n, title in enumerate(sheets, 1) if str(n) == str(wanted)]
    if len(found) != 1:
        cause = "has several sheets" if found else f"has no sheet {wanted!r}"
        raise InputError(
            f"{name} {cause}. Give --sheet one of {listed(found or sheets)}, or a number from 1."
        )
    cells = sheets[found[0]].to_python(skip_empty_area=False)
    name = f"{name}, sheet {found[0]}" if len(sheets) > 1 else name
    return grid.table_of(name, cells, options.rows, delimited=False)


def _from_arrow(name: str, arrow: Any) -> Table:
    columns = list(map(Column.of_arrow, map(tidy, arrow.column_names), arrow.columns))
    # pandas writes its index last, and a matrix's row labels belong first.
    index = (arrow.schema.pandas_metadata or {}).get("index_columns", [])
    columns.sort(key=lambda column: column.heading not in index)
    for column in columns:
        if column.name.startswith("__index_level_"):
            column.heading = None
    return Table(name, columns, np.arange(1, arrow.num_rows + 1))


def _from_parquet(name: str, content: bytes) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        check_limit(name, file.metadata.num_rows, MOST_ROWS, "rows", _ON_DASK)
        return _from_arrow(name, file.read())
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{name} cannot be opened as Parquet ({error}). Check that it was copied in full."
        ) from None


def _from_folder(path: Path) -> Table:
    import pyarrow as pa

    dataset = open_dataset(path)
    check_limit(str(path), dataset.count_rows(), MOST_ROWS, "rows", _ON_DASK)
    try:
        return _from_arrow(str(path), dataset.to_table())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"A file in {path} is damaged ({error}). Copy it again.") from None


def _pandas_column(heading: Any, values: Any) -> Column:
    import pyarrow as pa

    heading = tidy(heading.item() if isinstance(heading, np.generic) else heading)
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        values = values.astype(str)
    try:
        return Column.of_arrow(heading, pa.array(values, from_pandas=True))
    except (pa.ArrowException, OverflowError):
        return Column.of_cells(heading, [None if pd.isna(v) is True else tidy(v) for v in values])


def _from_pandas(frame: pd.DataFrame) -> Table:
    columns = [_pandas_column(name, frame.iloc[:, n]) for n, name in enumerate(frame.columns)]
    if frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame))):
        columns[:0] = [
            _pandas_column(None if name in frame.columns else name, frame.index.get_level_values(n))
            for n, name in enumerate(frame.index.names)
        ]
    return Table(_FRAME, columns, np.arange(1, len(frame) + 1))


def _from_file(path: Path, options: Options) -> Table:
    name = str(path)
    if path.is_dir():
        options.refuse(name, "a folder", "sheet", "rows", "encoding")
        return _from_folder(path)
    if path.is_file():
        check_limit(name, path.stat().st_size, MOST_BYTES, "bytes", _SPLIT)
    content = _files.read_bytes(path)
    for magic, what in _FOREIGN.items():
        if content.startswith(magic):
            raise InputError(f"{name} is {what}.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table = _from_workbook(name, content, options)
    elif content.startswith(b"PAR1"):
        options.refuse(name, "a Parquet file", "sheet", "rows", "encoding")
        table = _from_parquet(name, content)
    else:
        options.refuse(name, "a text file", "sheet")
        table = _from_text(name, content, options)
    table.sha256 = hashlib.sha256(content).hexdigest()
    return table


def open_table(source: Any, options: Options, *, transposing: bool = True) -> Table:
    """The source's table, less the rows and columns that the options leave out.

    A reader that obeys `options.transpose` in its own way turns `transposing` off.
    """
    if paths := _files.paths_of(source):
        (path,) = paths
        table = _from_file(path, options)
    else:
        options.refuse(_FRAME, "data in memory", "sheet", "rows", "encoding")
        if isinstance(source, pd.DataFrame):
            table = _from_pandas(source)
        elif hasattr(source, "to_arrow") and hasattr(source, "columns"):
            table = _from_arrow(_FRAME, source.to_arrow())
        elif hasattr(source, "column_names") and hasattr(source, "schema"):
            table = _from_arrow(_FRAME, source)
        else:
            raise InputError(
                f"A {type(source).__name__} cannot be read. Give a path, a pandas or Polars data "
                "frame, or an array."
            )
    check_limit(table.name, len(table.rows), MOST_ROWS, "rows", _SPLIT)
    if not len(table.rows) or not table.columns:
        raise InputError(f"{table.name} has no rows of data. Check what was exported.")
    table.assigned = options.columns
    ignored = list(table.given(IGNORE))
    if options.transpose and transposing:
        # What is ignored may be a column of the input, or one of its rows.
        headings = {name_key(column.heading) for column in table.columns}
        early = [name for name in ignored if name_key(name) in headings]
        ignored = [name for name in ignored if name not in early]
        table = grid.transposed(table.without([table.named(name, "columns") for name in early]))
    table = filters.where(table, options.where)
    return table.without([table.named(name, "columns") for name in ignored])
