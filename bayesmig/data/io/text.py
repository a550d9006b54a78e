"""Delimited text: its encoding, its separator, and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesmig._advice import option
from bayesmig.data.io import grid
from bayesmig.data.io.column import Column
from bayesmig.data.io.limits import MOST_ROWS, SPLIT, check_limit
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Table
from bayesmig.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# In a tie the earlier wins: a decimal comma can mimic a separator, and the others cannot.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_DECLARED = re.compile(rb'"?sep=(.)"?[\r\n]')
_SAMPLE = 1 << 16


def _legacy_encoding(content: bytes) -> str | None:
    import charset_normalizer

    foreign = re.finditer(rb"[^\r\n]*[\x80-\xff][^\r\n]*", content[: 1 << 22])
    sample = b"\n".join(line[0] for line, _ in zip(foreign, range(500), strict=False))
    # Accents among plain letters do not tell Western code pages apart.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample).best()
    return best.encoding if best else None


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 3:
            return encoding
    return None


def _row_at(content: bytes, offset: int) -> int:
    return content.count(b"\n", 0, offset) + 1


def _as_utf8(name: str, content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    encoding = encoding or _marked_encoding(content)
    if encoding is None and b"\0" not in content[:_SAMPLE]:
        try:
            content.isascii() or content.decode()
        except UnicodeDecodeError as error:
            # Read in a code page, the rest would be garbled, and one id could become two.
            valid = content.decode(errors="ignore")
            if len(valid.encode()) - len(valid) > 2 * (len(content) - len(valid.encode())):
                raise InputError(
                    f"{name}, row {_row_at(content, error.start)} has a byte that is not UTF-8, "
                    f"as the rest of the file is. Retype that row, or give {option('encoding')}."
                ) from None
            encoding = _legacy_encoding(content)
            notes.append(
                f"The text is not UTF-8, and was read as {encoding}. If a name looks wrong, "
                f"give {option('encoding')}."
            )
        else:
            return content
    if encoding is None:
        zero = (
            f": row {_row_at(content, content.index(0))} holds a zero byte" if 0 in content else ""
        )
        raise InputError(
            f"{name} is not text, Excel or Parquet{zero}. Save it as one of these, or give "
            f"{option('encoding')}."
        )
    try:
        return content.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise InputError(
            f"The encoding {encoding!r} is unknown. Try {option('encoding', 'utf-8')} or "
            f"{option('encoding', 'cp1252')}."
        ) from None
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding} at byte {getattr(error, 'start', 0):,}. Check that "
            f"it is whole, or give the right {option('encoding')}."
        ) from None


def _reader(content: bytes, separator: str, *, strict: bool) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", errors="ignore", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator_of(content: bytes) -> str:
    """The separator under which most rows are equally wide."""
    if declared := _DECLARED.match(content):
        return declared[1].decode("latin-1")

    def agreement(separator: str) -> int:
        rows = zip(_reader(content[:_SAMPLE], separator, strict=False), range(200), strict=False)
        widths = Counter(len(row) for row, _ in rows if len(row) > 1)
        # Titles and names hold spaces, so a space must win clearly.
        return max(widths.values(), default=0) * (2 if separator == " " else 3)

    return max(_SEPARATORS, key=agreement)


def _first_rows(content: bytes, separator: str) -> list[list[str]]:
    return list(_reader(content[:_SAMPLE], separator, strict=False))[:-1]


def _all_rows(name: str, content: bytes, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        # A quote left open would swallow the rows below it without a word.
        rows.extend(_reader(re.sub(rb'" +(?=[,;\t|\r\n])', b'"', content), separator, strict=True))
    except csv.Error as error:
        raise InputError(
            f"{name}, row {len(rows) + 1}: {error}. Look for a quotation mark without its pair."
        ) from None
    return rows


def _arrow_columns(content: bytes, separator: str, skip: int, width: int) -> list[Any] | None:
    """The rows after the first `skip` as columns of text, or None unless all are equally wide."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    quotes = content.count(b'"')
    if quotes % 2 or separator == " " or f'{separator} "'.encode() in content[:_SAMPLE]:
        return None
    names = [str(index) for index in range(width)]
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, skip_rows_after_names=skip),
            arrow_csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=quotes > 0
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid:
        return None


def _large_table(name: str, content: bytes, separator: str) -> Table | None:
    """The table at Arrow's speed, if its rows are regular."""
    check_limit(name, content.count(b"\n") - 1, MOST_ROWS, "rows", SPLIT)
    if not (rows := grid.filled_rows(_first_rows(content, separator), None)):
        return None
    index = grid.header_index(rows)
    number, header = rows[index]
    if not (arrays := _arrow_columns(content, separator, number, len(header))):
        return None
    columns = list(map(Column.of_arrow, header, arrays))
    numbers = np.arange(len(arrays[0])) + number + 1
    notes = grid.title_note(index)
    return Table(name, columns, numbers, number, notes=notes, titles=grid.titles_of(rows))


def from_text(name: str, content: bytes, options: Options, *, large: bool) -> Table:
    notes: list[str] = []
    content = _as_utf8(name, content, options.encoding, notes)
    separator = _separator_of(content)
    table = _large_table(name, content, separator) if large and options.rows is None else None
    if table is None:
        cells = _all_rows(name, content, separator)
        table = grid.table_of(name, cells, options.rows, delimited=True)
    table.decimal = {",": ".", ";": ","}.get(separator)
    table.notes[:0] = notes
    return table
