"""Every type of column that pandas, Polars and Arrow have, in memory and in Parquet."""

import datetime
import decimal
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import bayesmig as bm
from bayesmig.data.io import contents
from tests.data.opening import opened, texts
from tests.support import Q3, noted, pooled

ROWS = bm.simulate(Q3, 10, 3, states="A,B,D", start="2019-12-31", seed=1)
KEY = uuid.UUID(int=2**127 + 5)
TYPES = {
    "period": (pa.array(pd.array(["2020Q1", None], "period[Q]")), "2020Q1"),
    "interval": (pa.array(pd.arrays.IntervalArray.from_tuples([(0.5, 1), None])), "(0.5, 1.0]"),
    "binary": (pa.array([b"\xff\x00", None]), "0xff00"),
    "text as binary": (pa.array([b"BBB", None], pa.large_binary()), "BBB"),
    "decimal": (pa.array([decimal.Decimal("1.250"), None]), "1.25"),
    "whole decimal": (pa.array([decimal.Decimal(10**20 + 1), None]), str(10**20 + 1)),
    "duration": (pa.array([datetime.timedelta(days=730.5), None]), "2"),
    "infinite date": (pa.array([2**31 - 1, None], pa.date32()), "9999-12-31"),
    "time": (pa.array([datetime.time(9), None]), "09:00:00"),
    "half": (pa.array(np.array([0.5, np.nan], np.float16)), "0.5"),
    "list": (pa.array([[1], None]), "[1]"),
    "dictionary": (pa.array(["A", None]).dictionary_encode(), "A"),
    "string view": (pa.array(["A", None], pa.string_view()), "A"),
}
if hasattr(pa, "json_"):
    TYPES["uuid"] = (pa.array([KEY.bytes, None], pa.uuid()), str(KEY))
    TYPES["small decimal"] = (pa.array([7, None], pa.decimal32(3, 1)), "7")
    TYPES["json"] = (pa.array(["{}", None], pa.json_()), "{}")


@pytest.mark.parametrize("kind", TYPES)
def test_arrow_types(tmp_path, kind):
    array, expected = TYPES[kind]
    table = pa.table({"x": array})
    sources = [table]
    # Older versions of Arrow cannot write views.
    if kind != "string view":
        parquet.write_table(table, tmp_path / "x.parquet")
        sources += [tmp_path / "x.parquet", tmp_path]
    for source in sources:
        column = opened(source).columns[0]
        assert contents.sample(column.head(1)) == contents.sample(column)
        assert texts(opened(source)) == {"x": [expected, ""]}


def test_periods_in_a_process_that_has_seen_none(tmp_path):
    ROWS.assign(date=ROWS["date"].dt.to_period("Y")).to_parquet(path := tmp_path / "x.parquet")
    code = f"import bayesmig; print(bayesmig.read({str(path)!r}).obligor_years)"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert float(ran.stdout) == bm.read(ROWS).obligor_years


@pytest.mark.parametrize(
    "ids", [lambda n: uuid.UUID(int=n), lambda n: n.to_bytes(2), decimal.Decimal]
)
def test_ids_of_any_type(ids):
    rows = ROWS.assign(id=[ids(int(n)) for n in ROWS["id"]])
    assert bm.read(rows).counts.equals(bm.read(ROWS).counts)


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["D", "B", "A", "unused"])])
def test_polars_categories(tmp_path, kind):
    frame = pl.from_pandas(ROWS).cast({"rating": pl.String}).cast({"rating": kind})
    frame.write_parquet(tmp_path / "x.parquet")
    newest = frame.to_arrow(compat_level=pl.CompatLevel.newest())
    for source in (frame, newest, tmp_path / "x.parquet", tmp_path):
        assert bm.read(source).counts.equals(bm.read(ROWS).counts)


def test_polars_objects():
    frame = pl.DataFrame({"x": pl.Series([KEY], dtype=pl.Object)})
    assert texts(opened(frame)) == {"x": [str(KEY)]}


@pytest.mark.parametrize(
    ("heading", "unit"), [("time", None), ("days", "days"), ("time", "months")]
)
def test_durations_are_times(heading, unit):
    spans = pd.to_timedelta([0, 365.25, 730.5], "D")
    data = bm.read(pd.DataFrame({"id": 1, heading: spans, "rating": list("ABD")}), date_format=unit)
    assert data.obligor_years == pytest.approx(2)
    assert noted(data, "durations", unit or "years")


@pytest.mark.parametrize("name", ["year", None])
def test_an_index_that_only_the_metadata_hold(tmp_path, name):
    frame = pd.DataFrame({"gdp": [1, 2, 3, 4]}, pd.RangeIndex(2001, 2005, name=name))
    expected = {name or "": ["2001", "2002", "2003", "2004"], "gdp": ["1", "2", "3", "4"]}
    frame.to_parquet(tmp_path / "whole.parquet")
    (folder := tmp_path / "parts").mkdir()
    frame[:1].to_parquet(folder / "a.parquet")
    frame[1:].to_parquet(folder / "b.parquet")
    for source in (tmp_path / "whole.parquet", folder, pa.table(frame)):
        assert texts(opened(source)) == expected


def test_row_numbers_are_no_column(tmp_path):
    ROWS[3:].to_parquet(path := tmp_path / "x.parquet")
    assert list(texts(opened(path))) == list(ROWS)
    assert pooled(bm.read(path)).sum() > 0
