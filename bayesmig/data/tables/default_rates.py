"""A transition matrix with cumulative default rates by horizon, for a term structure."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import counted, listed, one_of
from bayesmig.data import datasets
from bayesmig.data.io import roles
from bayesmig.data.io.cells import text_of
from bayesmig.data.io.fields import (
    filled_numbers,
    labels_of,
    numbers_of,
    rating_column,
    ratings_of,
)
from bayesmig.data.io.options import Options, recorded
from bayesmig.data.io.sources import open_table
from bayesmig.data.io.table import Table
from bayesmig.data.labels import find_state
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import opened, read_table
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError

_REGIME = {"regime", "phase"}
_HORIZON = {"horizon", "year", "years", "time", "timehorizon", "maturity", "tenor", "t"}
_RATE = {
    "pd",
    "rate",
    "defaultrate",
    "cumulativedefaultrate",
    "cumulativepd",
    *roles.SHARE.usual[0],
}
_YEARS = re.compile(r"(?:y|yr|year)?[ _.]*(\d+(?:[.,]\d+)?)[ _-]*(?:y|yrs?|years?)?", re.IGNORECASE)
_LONGEST = 100


@dataclass(frozen=True, eq=False, repr=False)
class DefaultRates:
    """What `read_default_rates` returns."""

    source: str
    scale: Scale
    # ("all",) if the data have none.
    regimes: tuple[str, ...]
    # (regime, K, K), each over `interval` years.
    matrices: Floats
    interval: float
    horizons: Floats
    # Cumulative: (regime, grade, horizon), and NaN where none was given.
    rates: Floats
    notes: tuple[str, ...] = ()
    sha256: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def observed(self) -> xr.DataArray:
        """The cumulative default rates (regime, rating, horizon)."""
        labels = {"regime": list(self.regimes), "rating": self.scale.grades}
        return xr.DataArray(self.rates, labels | {"horizon": self.horizons}, name="observed")

    def __repr__(self) -> str:
        regimes = f", in the regimes {listed(self.regimes)}" * (self.regimes != ("all",))
        return (
            f"{self.source}: default rates of {counted(len(self.scale.grades), 'grade')} at "
            f"{listed(f'{h:g}' for h in self.horizons)} years{regimes}"
        )

    def to_datasets(self) -> tuple[xr.Dataset, xr.Dataset]:
        constant = datasets.of_scale(self.scale, self, interval=self.interval)
        constant["matrix"] = ("regime", "from_rating", "to_rating"), self.matrices
        return self.observed.to_dataset(name="default_rate"), constant

    @classmethod
    def from_datasets(cls, observed: xr.Dataset, constant: xr.Dataset) -> Self:
        described = json.loads(constant.attrs["description"])
        return cls(
            described["source"],
            datasets.scale_of(constant),
            tuple(map(str, observed["regime"].to_numpy())),
            constant["matrix"].to_numpy(),
            described["interval"],
            observed["horizon"].to_numpy(),
            observed["default_rate"].to_numpy(),
            tuple(described["notes"]),
            described["sha256"],
            described["options"],
        )


def _by_regime(table: Table) -> dict[str, Table]:
    if (column := table.usual(None, _REGIME)) is None:
        return {"all": table}
    names, codes = labels_of(table, column)
    return dict(zip(names, table.without([column]).parts(codes), strict=True))


def _entries(table: Table, states: tuple[str, ...]) -> tuple[Ints, Floats, Floats]:
    """Each number's rating and horizon, from a long table or a wide one of either orientation."""
    horizon, rate = table.usual(None, _HORIZON), table.usual(None, _RATE)
    if horizon is not None and rate is not None:
        ratings = ratings_of(table, rating_column(table), states)
        return ratings, filled_numbers(table, horizon), numbers_of(table, rate)
    named = {c: find_state(c.name, states, fold=False) for c in table.columns if c is not horizon}
    if horizon is not None and not table.matching(*roles.RATING.usual) and any(named.values()):
        if unknown := [column.name for column, place in named.items() if place is None]:
            raise InputError(
                f"{table.name}: the matrix has no rating {listed(unknown)}. Remove such columns, "
                f"or name them from {listed(states, 30)}."
            )
        times, values = filled_numbers(table, horizon), [numbers_of(table, c) for c in named]
        return (
            np.repeat([*named.values()], len(times)),
            np.tile(times, len(named)),
            np.ravel(values),
        )
    side = rating_column(table)
    found = {column: _YEARS.fullmatch(column.name) for column in table.without([side]).columns}
    if not found or None in found.values():
        raise InputError(
            f"{table.name} must have a column of ratings and one for each horizon in years, as in "
            f"rating,1,2,5; or the columns rating, horizon and pd. It has: {table.headings}."
        )
    ratings = ratings_of(table, side, states)
    times = np.array([float(match[1].replace(",", ".")) for match in found.values() if match])
    values = [numbers_of(table, column) for column in found]
    return np.tile(ratings, len(times)), np.repeat(times, len(ratings)), np.ravel(values)


def _grid(table: Table, parts: dict[str, Table], scale: Scale) -> tuple[Floats, Floats]:
    """The horizons, and the table's numbers (regime, grade, horizon)."""
    entries = [_entries(part, scale.states) for part in parts.values()]
    horizons = np.unique(np.concatenate([times for _, times, _ in entries]))
    if not 0 < horizons[0] <= horizons[-1] <= _LONGEST:
        raise InputError(
            f"{table.name}: horizons are years above 0 and up to {_LONGEST}. Correct them."
        )
    values = np.full((len(parts), len(scale.states), len(horizons)), np.nan)
    for own, (ratings, times, numbers) in zip(values, entries, strict=True):
        cells, repeats = np.unique(np.column_stack([ratings, times]), axis=0, return_counts=True)
        if repeats.max() > 1:
            rating, time = cells[repeats.argmax()]
            raise InputError(
                f"{table.name} has {scale.states[int(rating)]} at {time:g} years twice. Remove "
                "one, or tell them apart in a column called regime."
            )
        own[ratings, np.searchsorted(horizons, times)] = numbers
    thin = (np.isfinite(values).sum(axis=-1) < 2).any(axis=0) & scale.live
    if thin.any():
        raise InputError(
            f"{table.name} has fewer than two horizons for {listed(np.array(scale.states)[thin])}, "
            "and each grade's clock has two parameters. Add horizons."
        )
    return horizons, values[:, scale.live]


def _as_fractions(table: Table, values: Floats, implied: Floats, unit: str | None) -> Floats:
    """`implied` are about the rates that the matrix leads to expect, which settles the unit."""
    signed = any("%" in text_of(cell) for c in table.columns for cell in (c.heading, *c.cells))
    ratio = np.nansum(values) / max((implied * np.isfinite(values)).sum(), 1e-300)
    if unit is None and not signed and np.nanmax(values) <= 1 and ratio > 10:
        raise InputError(
            f"{table.name}: as fractions, these rates are {ratio:.0f} times what the matrix leads "
            "to expect. Give --defaults-in percent or --defaults-in fractions."
        )
    unit = unit or ("percent" if signed or (np.nanmax(values) > 1 and ratio > 5) else "fractions")
    table.notes.append(f"The default rates were read in {unit}.")
    return values / (100 if unit == "percent" else 1)


def _refuse_months(data: DefaultRates, implied: Floats, name: str) -> None:
    """Horizons such as 12, 24 and 36 are months, if the rates are far too low for years."""
    if (data.horizons % 3).any() or data.horizons[-1] < 12:
        return
    if 3 * np.nansum(data.rates) < (implied * np.isfinite(data.rates)).sum():
        raise InputError(
            f"{name}: the rates are under a third of what the matrix leads to expect after "
            f"{listed(f'{h:g}' for h in data.horizons)} years. If these horizons are months, "
            "divide them by 12."
        )


def _checked(data: DefaultRates, name: str) -> list[str]:
    """Refuses what is no probability, and returns a note on rates that fall."""

    def places(wrong: Any) -> str:
        return listed(
            f"{data.scale.grades[g]} at {data.horizons[h]:g} years"
            + f" in {data.regimes[r]}" * (len(data.regimes) > 1)
            for r, g, h in np.argwhere(wrong)
        )

    if (wrong := (data.rates < 0) | (data.rates >= 1)).any():
        raise InputError(
            f"{name}: the rate of {places(wrong)} is not from 0 to under 100%. Correct it, or give "
            "--defaults-in percent if that is the unit."
        )
    if not (falls := data.rates < np.fmax.accumulate(data.rates, axis=-1)).any():
        return []
    return [
        f"The cumulative default rate falls for {places(falls)}, as it can when horizons have "
        "different cohorts. A fitted curve never falls."
    ]


def read_default_rates(
    matrix: Any, defaults: Any, *, defaults_in: str | None = None, **reading: Any
) -> DefaultRates:
    """Read a transition matrix, and a table of cumulative default rates by rating and horizon.

    `matrix` is anything that `read` takes, with its keywords, or its result. Either table can have
    a column called regime. `defaults_in` is "fractions" or "percent", where that is in doubt.
    """
    unit = defaults_in and one_of("--defaults-in", defaults_in, ("fractions", "percent"))
    if isinstance(matrix, Migrations):
        sources = {"all": matrix}
    else:
        whole, options = opened(matrix, reading)
        sources = {k: read_table(part, reading, options) for k, part in _by_regime(whole).items()}
    table, first = open_table(defaults, Options()), next(iter(sources.values()))
    parts = _by_regime(table)
    if first.default is None or first.strata is not None:
        raise InputError(
            f"A term structure needs one matrix with a default state. Give {first.source} "
            "--default, and no --group or --covariates."
        )
    chosen = [sources.get(regime, sources.get("all")) for regime in parts]
    pooled = [own.pooled_matrix() for own in chosen if own and own.states == first.states]
    if len(pooled) < len(parts) or len({interval for _, interval in pooled}) > 1:
        raise InputError(
            f"{table.name} has the regimes {listed(parts)}, and {first.source} {listed(sources)}. "
            "Give one matrix for all, or one for each, with the same ratings and interval."
        )
    matrices, interval = np.array([own for own, _ in pooled]), pooled[0][1]
    horizons, values = _grid(table, parts, first.scale)
    powers = [np.linalg.matrix_power(matrices, max(round(h / interval), 1)) for h in horizons]
    implied = np.stack(powers, axis=-1)[:, first.scale.live, first.scale.default_index]
    data = DefaultRates(
        f"{first.source} with {table.name}",
        first.scale,
        tuple(parts),
        matrices,
        interval,
        horizons,
        _as_fractions(table, values, implied, unit),
    )
    _refuse_months(data, implied, table.name)
    notes = (*dict.fromkeys(n for own in sources.values() for n in own.notes), *table.notes)
    digest = hashlib.sha256(
        matrices.tobytes() + horizons.tobytes() + data.rates.tobytes()
    ).hexdigest()
    given = recorded(reading | {"defaults_in": defaults_in})
    return replace(data, notes=(*notes, *_checked(data, table.name)), sha256=digest, options=given)
