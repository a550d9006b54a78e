"""A file of exposures."""

from typing import Any, NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import counted, listed
from bayesmig.data.io import fields, roles
from bayesmig.data.io.cells import text_of
from bayesmig.data.io.options import Options
from bayesmig.data.io.sources import open_table
from bayesmig.data.io.table import Column, Table
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError

_NAMES = {
    "rating": roles.RATING.usual,
    "exposure": ({"exposure", "ead", "exposureatdefault"}, {"drawn", "balance", "amount"}),
    "undrawn": ({"undrawn", "undrawnamount", "undrawnpart", "undrawnexposure"},),
    "usage": ({"usage", "ugd", "ccf", "usagegivendefault", "usagepct", "ccfpct"},),
    "sector": ({"sector"}, {"industry", "segment"}),
    "maturity": ({"maturity", "maturityyears"}, {"tenor", "term"}),
    "seniority": ({"seniority", "recoverygroup"}, {"collateral"}),
}
_LONGEST = 200
Labelled = tuple[tuple[str, ...], Ints]


class Portfolio(NamedTuple):
    """Each array has an entry for each obligor."""

    source: str
    grade: Ints
    # At default: the drawn part, and the share of the undrawn part that is used by then.
    exposure: Floats
    # In years; infinite where none was given.
    maturity: Floats
    # The names, which are ("all",) without such a column, and each obligor's place among them.
    sectors: Labelled
    seniorities: Labelled
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        sectors = len(self.sectors[0])
        return (
            f"{self.source}: {counted(len(self.grade), 'exposure')} in "
            f"{counted(sectors, 'sector')}, with {self.exposure.sum():,.10g} at default"
        )


def _amounts(table: Table, column: Column, numbers: Floats) -> Floats:
    advice = "Net it against the obligor's other exposures, or remove the row."
    fields.refuse_rows(table, column, numbers < 0, "an amount is negative", advice)
    return numbers


def _used(table: Table, undrawn: Column | None, usage: Column | None, decimal: str | None) -> Any:
    if undrawn is None and usage is None:
        return 0.0
    if undrawn is None or usage is None:
        raise InputError(
            f"{table.name} must have both the columns undrawn and usage, or neither. Usage is the "
            "share of the undrawn part that is drawn by the time of default."
        )
    amounts = _amounts(table, undrawn, np.nan_to_num(fields.numbers_of(table, undrawn, decimal)))
    shares, unit = fields.shares_of(table, usage, None, decimal)
    table.notes.append(f"The usage was read in {unit}.")
    wrong = ~((shares >= 0) & (shares <= 1)) & ((amounts > 0) | np.isfinite(shares))
    cause = "the usage is missing, or not from 0 to 100%"
    fields.refuse_rows(table, usage, wrong, cause, "Correct them.")
    return amounts * np.nan_to_num(shares)


def _maturities(table: Table, column: Column | None, decimal: str | None) -> Floats:
    if column is None:
        return np.full(len(table.rows), np.inf)
    years = fields.numbers_of(table, column, decimal)
    cause = f"the maturity is not above 0 and up to {_LONGEST}"
    advice = "Give the years that are left, or a blank for no end."
    fields.refuse_rows(table, column, (years <= 0) | (years > _LONGEST), cause, advice)
    return np.nan_to_num(years, nan=np.inf)


def read_portfolio(source: Any, scale: Scale, options: Options) -> Portfolio:
    table = open_table(source, options)
    found = {name: table.usual(None, *tiers) for name, tiers in _NAMES.items()}
    rating, exposure, decimal = found["rating"], found["exposure"], options.decimal
    if rating is None or exposure is None:
        raise InputError(
            f"{table.name} must have the columns rating and exposure. It has: {table.headings}."
        )
    grade = fields.ratings_of(table, rating, scale.states)
    advice = "Remove them: their loss is no longer a risk of migration."
    fields.refuse_rows(table, rating, ~scale.live[grade], "an obligor is in default", advice)
    amounts = _amounts(table, exposure, fields.filled_numbers(table, exposure, decimal))
    amounts = amounts + _used(table, found["undrawn"], found["usage"], decimal)
    if not 0 < amounts.sum() < 1e30:
        raise InputError(f"{table.name}: the exposures add up to {amounts.sum():g}. Check them.")
    ids = table.matching(*roles.ID.usual)
    if ids and len(ids[0].cells) < len(grade):
        table.notes.append(
            f"Some rows share their {ids[0].name}, but each row defaults on its own, which "
            "understates the tail. Add up each obligor's exposures."
        )
    if unused := [c.name for c in table.columns if c not in [*found.values(), *ids] and c.name]:
        table.notes.append(f"These columns were not used: {listed(unused)}.")
    sectors, seniorities = (
        (("all",), 0 * grade) if column is None else fields.labels_of(table, column)
        for column in (found["sector"], found["seniority"])
    )
    maturity = _maturities(table, found["maturity"], decimal)
    return Portfolio(table.name, grade, amounts, maturity, sectors, seniorities, tuple(table.notes))


def read_labelled(source: Any) -> tuple[str, list[str], list[str], Floats]:
    """A table with labels down its side and along its top: its name, those, and its numbers."""
    table = open_table(source, Options())
    side, *others = table.columns
    rows = [text_of(side.cells[code]) for code in side.codes]
    if not others or len(set(rows)) < len(rows) or len({c.name for c in others}) < len(others):
        raise InputError(
            f"{table.name} must have labels down its side and along its top, each once."
        )
    values = np.column_stack([fields.filled_numbers(table, column) for column in others])
    return table.name, rows, [column.name for column in others], values
