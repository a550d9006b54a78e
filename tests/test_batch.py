"""Many fits at once: by segment, resumed, and on other processes."""

import io

import numpy as np
import pandas as pd
import pytest

import bayesmig as bm
from bayesmig import _tasks, batch
from tests.support import Q3, sector_counts

SHORT = {"draws": 40, "tune": 20, "chains": 2, "seed": 1}


@pytest.fixture
def table():
    return sector_counts([1, 2, 3], [600] * 3).query("x == 0").drop(columns="x")


def test_each_segment_is_its_own_fit(table):
    fits = bm.fit_each(table, "sector", **SHORT)
    alone = bm.fit(table.query("sector == 's1'"), **SHORT | {"seed": fits["s1"].seed})
    assert list(fits) == ["s0", "s1", "s2"]
    assert fits["s1"].draws.identical(alone.draws)
    assert bm.fit_each(table.query("sector != 's0'"), "sector", **SHORT)["s1"].draws.identical(
        alone.draws
    )


def test_a_failing_segment_costs_no_other(cli, table, write):
    table.loc[table.query("sector == 's1'").index[2], "count"] = -1
    code, out, err = cli(
        "fit", write(table.to_csv(index=False)), "--by", "sector", "--draws", 40, "--format", "csv"
    )
    assert code == 2
    assert list(pd.read_csv(io.StringIO(out))["segment"].unique()) == ["s0", "s2"]
    assert "error: s1: " in err
    assert "sector s1, row 28: -1 is negative" in err


def test_finished_work_is_kept_and_a_second_run_resumes(table, tmp_path, monkeypatch):
    sample, folder = batch.sampling.sample, tmp_path / "fits"

    def interrupted(data, *others):
        if data.source.endswith("s2"):
            raise KeyboardInterrupt
        return sample(data, *others)

    with monkeypatch.context() as patch:
        patch.setattr(batch.sampling, "sample", interrupted)
        with pytest.raises(KeyboardInterrupt):
            bm.fit_each(table, "sector", out=folder, **SHORT)
    resumed, fresh = (
        bm.fit_each(table, "sector", out=folder, **SHORT),
        bm.fit_each(table, "sector", **SHORT),
    )
    assert resumed.resumed == ("s0", "s1")
    assert all(resumed[name].draws.identical(fresh[name].draws) for name in fresh)
    table.loc[table.index[0], "count"] += 1
    assert bm.fit_each(table, "sector", out=folder, **SHORT).resumed == ("s1", "s2")
    for change in (
        {"seed": 2},
        {"seed": 2, "draws": 50},
        {"seed": 2, "draws": 50, "model": bm.Homogeneous(bm.GammaPrior())},
    ):
        assert not bm.fit_each(table, "sector", out=folder, **SHORT | change).resumed


def test_any_name_stays_a_file_in_the_folder(table, tmp_path):
    table["sector"] = table["sector"].map({"s0": "../up", "s1": "Bank", "s2": "bank"})
    bm.fit_each(table, "sector", out=tmp_path / "fits", **SHORT)
    assert len({path.name.lower() for path in (tmp_path / "fits").iterdir()}) == 3
    assert [path.name for path in tmp_path.iterdir()] == ["fits"]


def test_a_small_segment_gets_the_whole_scale():
    rows = bm.simulate(Q3, 40, 3, states="A,B,D", seed=1).assign(desk="large")
    small = pd.DataFrame({"id": 999, "date": [0, 1], "rating": "A", "desk": "small"})
    fits = bm.fit_each(pd.concat([rows, small], ignore_index=True), "desk", **SHORT)
    assert (fits["small"].data.states, fits["small"].data.default) == (("A", "B", "D"), "D")


@pytest.mark.slow
def test_long_work_moves_to_other_processes(table, monkeypatch):
    data, options = bm.read(table), {"replications": 20, "draws": 20, "tune": 10, "seed": 1}
    alone = bm.calibrate(data, executor=1, **options)
    moved, on_processes = [], _tasks._on_processes
    monkeypatch.setattr(_tasks, "_WORTH_PROCESSES", 0.0)
    monkeypatch.setattr(_tasks, "usable_cores", lambda: 2)
    monkeypatch.setattr(
        _tasks, "_on_processes", lambda *given: moved.append(len(given[2])) or on_processes(*given)
    )
    np.testing.assert_array_equal(bm.calibrate(data, **options).ranks, alone.ranks)
    assert moved == [18]
