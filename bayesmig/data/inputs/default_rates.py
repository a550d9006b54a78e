"""A transition matrix with cumulative default rates by horizon, for a term structure."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmig._advice import option, prefixed
from bayesmig._arrays import Floats, Ints
from bayesmig._checks import counted, listed, one_of
from bayesmig.data import datasets
from bayesmig.data.inputs.own_pds import PD_UNITS, says_basis_points
from bayesmig.data.inputs.ratings import rating_column, ratings_of
from bayesmig.data.inputs.totals import without_totals
from bayesmig.data.io import roles
from bayesmig.data.io.cells import is_missing, name_key, text_of
from bayesmig.data.io.column import Column
from bayesmig.data.io.contents import holds_numbers
from bayesmig.data.io.fields import advice_on_repeats, filled_numbers, labels_of, numbers_of
from bayesmig.data.io.options import FILE_OPTIONS, Options, recorded
from bayesmig.data.io.sources import open_table
from bayesmig.data.io.table import Role, Table
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import opened, read_table
from bayesmig.data.scales.labels import find_state
from bayesmig.data.scales.scale import Scale
from bayesmig.errors import InputError

_HORIZONS = {"horizon", "year", "years", "time", "timehorizon", "maturity", "tenor", "t"}
_RATES = {"pd", "rate", "defaultrate", "cumulativedefaultrate", "cumulativepd", "cumpd", "cdr"}
_REGIME = Role("regime", "the regime", ({"regime", "phase"},))
_HORIZON = Role("horizon", "the horizon in years", (_HORIZONS,), (), holds_numbers)
_NOT_CUMULATIVE = re.compile("marginal|conditional|forward|survival|hazard")
_RATE = Role(
    "pd",
    "the cumulative default rate",
    (_RATES | {*roles.SHARE.usual[0]},),
    ("rate",),
    lambda column: holds_numbers(column) and not _NOT_CUMULATIVE.search(name_key(column.heading)),
)
_NUMBER = r"[ _.]*(\d+(?:[.,]\d+)?)[ _-]*"
_YEARS = re.compile(rf"(?:y|yr|year)?{_NUMBER}(?:y|yrs?|years?)?", re.IGNORECASE)
_MONTHS = re.compile(rf"{_NUMBER}(?:m|mos?|months?)", re.IGNORECASE)
# Agencies print these classes of grades under the grades.
_CLASS = re.compile(r"(investment|inv|speculative|spec|noninvestment)grade|ig|sg|highyield")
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
        regimes = "" if self.regimes == ("all",) else f", in the regimes {listed(self.regimes)}"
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
    if (column := table.find(_REGIME)) is None:
        return {"all": table}
    names, codes = labels_of(table, column)
    return dict(zip(names, table.without([column]).parts(codes), strict=True))


def _horizon_of(column: Column) -> float | None:
    """The years that a heading such as 5, 5y or 6m names."""
    for pattern, per_year in ((_YEARS, 1), (_MONTHS, 12)):
        if found := pattern.fullmatch(column.name):
            return float(found[1].replace(",", ".")) / per_year
    return None


def _years(table: Table, horizon: Column, decimal: str | None) -> Floats:
    in_months = re.search("month|mths", name_key(horizon.heading))
    return filled_numbers(table, horizon, decimal) / (12 if in_months else 1)


def _without_brackets(table: Table) -> Table:
    """S&P prints each rate's standard deviation in brackets, in a row under it."""
    side = rating_column(table)
    bracketed = np.array([is_missing(cell) for cell in side.cells])[side.codes]
    for column in table.without([side]).columns:
        marks = [is_missing(cell) or text_of(cell).startswith("(") for cell in column.cells]
        bracketed &= np.array(marks)[column.codes]
    if not bracketed.any():
        return table
    rows = table.row_list(table.rows[bracketed])
    table.notes.append(f"Left out the rows of figures in brackets: {rows}.")
    return table.take(np.flatnonzero(~bracketed))


def _grades_alone(table: Table, data: Migrations) -> Table:
    """Without the rows for all grades, or for a class of them."""
    table = _without_brackets(table)
    table = without_totals(table, rating_column(table), entries=data.states)
    side = rating_column(table)
    names = [text_of(cell) for cell in side.cells]
    classes = [name for name in names if _CLASS.fullmatch(name_key(name))]
    if not classes or set(classes) & set(data.states) or len(classes) == len(names):
        return table
    table.notes.append(f"Left out the rows for classes of grades: {listed(classes)}.")
    return table.take(np.flatnonzero(~np.isin(names, classes)[side.codes]))


def _ratings_across(
    table: Table, horizon: Column, data: Migrations, decimal: str | None
) -> tuple[Ints, Floats, Floats] | None:
    places = {
        own: find_state(own.name, data.states, fold=False)
        for own in table.without([horizon]).unused
    }
    named = {own: place for own, place in places.items() if place is not None}
    if table.candidates(roles.RATING) or not named:
        return None
    table.use(horizon, *named)
    times = _years(table, horizon, decimal)
    values = [numbers_of(table, own, decimal) for own in named]
    return np.repeat([*named.values()], len(times)), np.tile(times, len(named)), np.ravel(values)


def _entries(table: Table, data: Migrations, options: Options) -> tuple[Ints, Floats, Floats]:
    """Each number's rating and horizon, from a long table or a wide one of either orientation."""
    decimal = options.decimal
    horizon, rate = table.find(_HORIZON), table.find(_RATE)
    if horizon and not rate and (across := _ratings_across(table, horizon, data, decimal)):
        return across
    unnamed = horizon is None and rate is None and not any(map(_horizon_of, table.columns))
    first = table.columns[0]
    # Ratings along the top, beside horizons under any heading.
    if (
        unnamed
        and holds_numbers(first)
        and (across := _ratings_across(table, first, data, decimal))
    ):
        return across
    table = _grades_alone(table, data)
    side = rating_column(table)
    wide = {own: years for own in table.unused if (years := _horizon_of(own)) is not None}
    if wide and not (horizon and rate):
        table.use(*wide)
        ratings = ratings_of(table, side, data)
        _refuse_repeats(table, side.codes, options)
        values = [numbers_of(table, own, decimal) for own in wide]
        times = np.repeat([*wide.values()], len(ratings))
        return np.tile(ratings, len(wide)), times, np.ravel(values)
    try:
        horizon, rate = table.require(_HORIZON, _RATE)
    except InputError as error:
        other = "Or give it a column for each horizon in years, as in rating,1,2,5."
        raise InputError(f"{error} {other}") from None
    ratings = ratings_of(table, side, data)
    _refuse_repeats(table, side.codes * len(horizon.cells) + horizon.codes, options)
    return ratings, _years(table, horizon, decimal), numbers_of(table, rate, decimal)


def _refuse_repeats(table: Table, keys: Ints, options: Options) -> None:
    """For a file that stacks several tables, such as those of regions."""
    if len(np.unique(keys)) < len(keys) and (
        advice := advice_on_repeats(table, keys, options.where)
    ):
        raise InputError(f"{table.name} has a rating twice at one horizon. {advice}")


def _grid(
    table: Table, parts: dict[str, Table], data: Migrations, options: Options
) -> tuple[Floats, Floats]:
    """The horizons, and the table's numbers (regime, grade, horizon)."""
    scale = data.scale
    entries = [_entries(part, data, options) for part in parts.values()]
    notes = [note for part in parts.values() for note in part.notes]
    table.notes[:] = dict.fromkeys([*table.notes, *notes])
    table.account_for_columns("a table of default rates")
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
            "and each grade's clock has two parameters. Add horizons, with headings such as 5 or "
            f"5y. Its columns are: {table.headings}."
        )
    return horizons, values[:, scale.live]


def _unit(table: Table, values: Floats, implied: Floats, unit: str | None) -> str:
    """`implied` are about the rates that the matrix leads to expect, which settles the unit."""
    used = table.without(table.unused).columns
    signed = any("%" in text_of(cell) for c in used for cell in (c.heading, *c.cells))
    if unit is None and any(map(says_basis_points, used)):
        return "bps"
    ratio = np.nansum(values) / max((implied * np.isfinite(values)).sum(), 1e-300)
    if unit is None and not signed and np.nanmax(values) <= 1 and ratio > 10:
        raise InputError(
            f"{table.name}: as fractions, these rates are {ratio:.0f} times what the matrix leads "
            f"to expect. Give {option('defaults_in', 'percent')} or "
            f"{option('defaults_in', 'fractions')}."
        )
    return unit or ("percent" if signed or (np.nanmax(values) > 1 and ratio > 5) else "fractions")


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


def _checked(data: DefaultRates, name: str, unit: str) -> list[str]:
    """Refuses what is no probability, and returns a note on rates that fall."""

    def places(wrong: Any) -> str:
        return listed(
            f"{data.scale.grades[g]} at {data.horizons[h]:g} years"
            + (f" in {data.regimes[r]}" if len(data.regimes) > 1 else "")
            for r, g, h in np.argwhere(wrong)
        )

    steps = np.diff(data.rates, axis=-1)
    if np.nanmean(data.rates) > 0.5 and (steps < 0).any() and not (steps > 0).any():
        raise InputError(
            f"{name}: the rates are high and only fall with the horizon, as survival rates do. "
            "Give the cumulative default rates, which are 100% less these."
        )
    if (wrong := (data.rates < 0) | (data.rates >= 1)).any():
        way_out = f", or give {option('defaults_in', 'percent')} if that is the unit"
        raise InputError(
            f"{name}: the rate of {places(wrong)} is not from 0 to under 100%. Correct it"
            f"{way_out if unit == 'fractions' else ''}."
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
    a column called regime. `defaults_in` is "fractions" or "percent", where that is not clear.
    The file options of `defaults` have its name in front: `defaults_columns` (the roles rating,
    horizon, pd and regime), `defaults_where`, `defaults_sheet` and so on.
    """
    unit = defaults_in and one_of(option("defaults_in"), defaults_in, ("fractions", "percent"))
    given = recorded(reading | {"defaults_in": defaults_in})
    of_defaults = {name: reading.pop(f"defaults_{name}", None) for name in FILE_OPTIONS}
    if isinstance(matrix, Migrations):
        sources = {"all": matrix}
    else:
        whole, options = opened(matrix, reading)
        sources = {k: read_table(part, reading, options) for k, part in _by_regime(whole).items()}
        given |= recorded({}, whole.files)
    first = next(iter(sources.values()))
    with prefixed("defaults"):
        table_options = Options.of_file(of_defaults)
        table = open_table(defaults, table_options)
        parts = _by_regime(table)
    if first.default is None or first.strata is not None:
        raise InputError(
            f"A term structure needs one matrix with a default state. Give {first.source} "
            f"{option('default')}, and no {option('group')} or {option('covariates')}."
        )
    chosen = [sources.get(regime, sources.get("all")) for regime in parts]
    pooled = [own.pooled_matrix() for own in chosen if own and own.states == first.states]
    if len(pooled) < len(parts) or len({interval for _, interval in pooled}) > 1:
        raise InputError(
            f"{table.name} has the regimes {listed(parts)}, and {first.source} {listed(sources)}. "
            "Give one matrix for all, or one for each, with the same ratings and interval."
        )
    matrices, interval = np.array([own for own, _ in pooled]), pooled[0][1]
    with prefixed("defaults"):
        horizons, values = _grid(table, parts, first, table_options)
    powers = [np.linalg.matrix_power(matrices, max(round(h / interval), 1)) for h in horizons]
    implied = np.stack(powers, axis=-1)[:, first.scale.live, first.scale.default_index]
    unit = _unit(table, values, implied, unit)
    table.notes.append(f"The default rates were read in {unit}.")
    data = DefaultRates(
        f"{first.source} with {table.name}",
        first.scale,
        tuple(parts),
        matrices,
        interval,
        horizons,
        values / PD_UNITS[unit],
    )
    _refuse_months(data, implied, table.name)
    notes = (*dict.fromkeys(n for own in sources.values() for n in own.notes), *table.notes)
    digest = hashlib.sha256(
        matrices.tobytes() + horizons.tobytes() + data.rates.tobytes()
    ).hexdigest()
    return replace(
        data, notes=(*notes, *_checked(data, table.name, unit)), sha256=digest, options=given
    )
