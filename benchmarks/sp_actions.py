"""Real S&P rating actions on US issuers, which are not part of the repository."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesmig as bm

FILE = Path(__file__).parents[2] / "shared/data/outside/sp_us_actions_2000_2021.csv"
OPTIONS = {"fold_notches": True, "mapping": "CC:CCC,C:CCC", "end": "2020-12-31"}
FLAGS = ("--fold-notches", "--mapping", OPTIONS["mapping"], "--end", OPTIONS["end"])
HORIZONS = [1, 3, 5, 10]
ROWS = pd.MultiIndex.from_product([["BBB", "BB", "B", "CCC"], HORIZONS])


def is_present() -> bool:
    if not FILE.exists():
        print(f"Skipped: {FILE.name} is not part of the repository, and ../shared lacks it.")
    return FILE.exists()


def error(pds: pd.Series, observed: pd.Series) -> float:
    """The mean of |log(model / observed)| over BBB to CCC."""
    return float(np.abs(np.log(pds.loc[ROWS].to_numpy() / observed.loc[ROWS].to_numpy())).mean())


def snapshots(frequency: str) -> bm.Migrations:
    """The rating in force at the end of each year ("Y") or quarter ("Q"), up to 2020.

    An issuer's default is seen at the next such date, even if it was rated again by then.
    """
    rows = pd.read_csv(FILE, usecols=["Company", "Date", "Curr Rtg"]).dropna()
    rows["Date"] = pd.to_datetime(rows["Date"], format="%m/%d/%Y")
    rows = rows.sort_values("Date", kind="stable")
    rows["period"] = rows["Date"].dt.to_period(frequency)
    rows["default"] = rows["Curr Rtg"].str.match(r"S?D|R")
    by_period = rows.groupby(["Company", "period"])
    ratings = by_period["Curr Rtg"].last().unstack()
    periods = pd.period_range("2000-01-01", "2020-12-31", freq=frequency)
    defaulted = by_period["default"].any().unstack(fill_value=False)
    ratings = ratings.reindex(columns=periods).ffill(axis=1)
    ratings = ratings.mask(defaulted.reindex(columns=periods, fill_value=False), "D")
    ratings.columns = periods.end_time.strftime("%Y-%m-%d")
    return bm.read(ratings.reset_index(), id_column="Company", **OPTIONS)
