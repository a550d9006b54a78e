"""A table as every reader sees it, whatever it came from."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmig._arrays import Ints
from bayesmig._checks import listed
from bayesmig.data.io.cells import Cell, name_key, shown, text_of, tidy
from bayesmig.errors import InputError


class Column:
    """Each distinct value once, and for each row which one it holds.

    Ten million rows hold few distinct dates and ratings, so only those are parsed.
    """

    def __init__(self, heading: Cell, load: Callable[[], tuple[Ints, Any]]) -> None:
        self.heading, self._load = heading, load

    @classmethod
    def of_cells(cls, heading: Cell, cells: Sequence[Cell]) -> "Column":
        def load() -> tuple[Ints, list[Cell]]:
            index: dict[Cell, int] = {}
            codes = [index.setdefault(cell, len(index)) for cell in cells]
            return np.array(codes, np.int64), list(index)

        return cls(heading, load)

    @classmethod
    def of_arrow(cls, heading: Cell, array: Any) -> "Column":
        def load() -> tuple[Ints, Any]:
            import pyarrow as pa

            plain = array
            if pa.types.is_dictionary(plain.type):
                plain = plain.cast(plain.type.value_type)
            if pa.types.is_nested(plain.type) or pa.types.is_null(plain.type):
                return cls.of_cells(heading, [tidy(value) for value in plain.to_pylist()])._encoded
            encoded = plain.dictionary_encode(null_encoding="encode")
            if isinstance(encoded, pa.ChunkedArray):
                encoded = encoded.combine_chunks()
            return encoded.indices.to_numpy(), encoded.dictionary

        return cls(heading, load)

    @cached_property
    def _encoded(self) -> tuple[Ints, Any]:
        encoded = self._load()
        # Lets go of the raw column.
        del self._load
        return encoded

    @property
    def name(self) -> str:
        return text_of(self.heading)

    @property
    def codes(self) -> Ints:
        return self._encoded[0]

    @property
    def arrow(self) -> Any:
        """The distinct values as an Arrow array, if they came as one."""
        return None if isinstance(self._encoded[1], list) else self._encoded[1]

    @cached_property
    def cells(self) -> list[Cell]:
        """The distinct values, in the order in which they first appear."""
        if self.arrow is None:
            return self._encoded[1]
        return [tidy(value) for value in self.arrow.to_pylist()]

    def first_with(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def take(self, rows: Ints) -> "Column":
        def load() -> tuple[Ints, Any]:
            codes, kept = pd.factorize(self.codes[rows])
            return codes, [self.cells[n] for n in kept] if self.arrow is None else self.arrow.take(
                kept
            )

        return Column(self.heading, load)


@dataclass
class Table:
    """The rows under a header. Whether the header is in truth a row of data, its reader decides."""

    name: str
    columns: list[Column]
    # Each row's number as an editor shows it; for a frame, its position from 1.
    rows: Ints
    header_row: int = 0
    # The decimal mark that the format suggests, if any.
    decimal: str | None = "."
    notes: list[str] = field(default_factory=list)
    sha256: str = ""

    def place(self, index: int, column: Column | None = None) -> str:
        where = f"{self.name}, row {self.rows[index]}"
        return f"{where}, column {shown(column.heading)}" if column and column.name else where

    def without(self, columns: Sequence[Column]) -> "Table":
        return replace(self, columns=[column for column in self.columns if column not in columns])

    def parts(self, codes: Ints) -> Iterator["Table"]:
        """A table for the rows of each code from 0 on, with notes of its own."""
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.cumsum(np.bincount(codes))[:-1]):
            columns = [column.take(rows) for column in self.columns]
            yield replace(self, columns=columns, rows=self.rows[rows], notes=list(self.notes))

    def named(self, name: str, option: str) -> Column:
        """The column that the user named."""
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if name_key(column.heading) == name_key(name) != ""
        ]
        if len(found) == 1:
            return found[0]
        cause = f"has {len(found)} columns" if found else "has no column"
        way_out = "Rename all but one." if found else f"Give {option} one of: {self.headings}."
        raise InputError(f"{self.name} {cause} called {name!r}. {way_out}")

    def matching(self, *tiers: Collection[str]) -> list[Column]:
        """The columns that bear a usual name, from the first tier of names that has any."""
        for names in tiers:
            if found := [column for column in self.columns if name_key(column.heading) in names]:
                return found
        return []

    def usual(self, option: str | None, *tiers: Collection[str]) -> Column | None:
        """The one column that bears a usual name, if there is any."""
        found = self.matching(*tiers)
        if len(found) > 1:
            way_out = f"Choose with {option}." if option else "Keep one, or rename the rest."
            raise InputError(
                f"{self.name}: the columns {listed(shown(c.heading) for c in found)} could mean "
                f"the same. {way_out}"
            )
        return found[0] if found else None

    def chosen(self, name: str | None, option: str, *tiers: Collection[str]) -> Column | None:
        return self.usual(option, *tiers) if name is None else self.named(name, option)

    @property
    def headings(self) -> str:
        return listed((column.name for column in self.columns if column.name), 30)
