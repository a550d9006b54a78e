import json
import os
import subprocess
import sys
import warnings

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import bayesmig as bm
from tests.support import Q3, ROOT


@pytest.fixture
def saved(sp_fit, tmp_path):
    sp_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def assert_same(fit, loaded):
    assert loaded.tree.identical(fit.tree)
    assert (loaded.model, loaded.run, loaded.findings) == (fit.model, fit.run, fit.findings)
    assert (repr(loaded.data), loaded.data.notes) == (repr(fit.data), fit.data.notes)
    np.testing.assert_equal(loaded.data.statistics, fit.data.statistics)
    for quantity in ("pd_curve", "generator", "parameters", "forecast"):
        assert bm.summary(getattr(loaded, quantity)()).equals(bm.summary(getattr(fit, quantity)()))


def test_a_fit_reloads_whole(sp_fit, saved):
    assert_same(sp_fit, bm.load(saved))


@pytest.mark.parametrize("observed", ["snapshots", "actions"])
def test_histories_reload_whole_and_without_ids(tmp_path, observed):
    rows = bm.simulate(Q3, 30, 3, states=["å", "=1", "D"], observed=observed, seed=1)
    rows["id"] = "secret" + rows["id"].astype(str)
    data = bm.read(rows, states="å,=1,D", observed=observed, period="year")
    fit = bm.fit(data, bm.Homogeneous(bm.GammaPrior([1, 2], {"å": 3, "=1": 4})), draws=20, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    assert b"secret" not in (tmp_path / "fit.nc").read_bytes()
    loaded.save(tmp_path / "again.nc")
    assert_same(fit, bm.load(tmp_path / "again.nc"))


def test_xarray_and_arviz_open_it(sp_fit, saved):
    with xr.open_datatree(saved) as tree:
        assert tree.attrs["bayesmig_format"] == 2
        assert json.loads(tree.attrs["model"])["@type"] == "Homogeneous"
        assert tree["observed_data/counts"].sum() == 69702
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    ours = bm.summary(sp_fit).iloc[:49]
    for opened in (arviz.from_netcdf(saved), sp_fit.to_arviz()):
        np.testing.assert_allclose(arviz.rhat(opened)["rate"], ours["r_hat"])
        np.testing.assert_allclose(arviz.ess(opened)["rate"], ours["ess"])
        tail = arviz.ess(opened, method="tail", prob=(0.05, 0.95))["rate"]
        np.testing.assert_allclose(tail, ours["ess_tail"])


def test_a_cut_off_file_is_refused(saved, write):
    content = saved.read_bytes()
    for length in (2, 100, len(content) // 2, len(content) - 1):
        with pytest.raises(bm.InputError, match=r"cut\.nc is cut off or damaged"):
            bm.load(write(content[:length], "cut.nc"))


def test_damaged_draws_are_refused(saved, write):
    content = bytearray(saved.read_bytes())
    content[len(content) // 2] ^= 1
    with pytest.raises(bm.InputError, match="damaged"):
        bm.load(write(bytes(content), "flipped.nc"))


def test_other_files_are_refused_by_name(saved, tmp_path, write):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["bayesmig_format"] = 3
    with pytest.raises(bm.InputError, match=r"has format 3.*Upgrade"):
        bm.load(saved)
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bm.InputError, match="did not save"):
        bm.load(tmp_path / "other.nc")
    with pytest.raises(bm.InputError, match="not a saved fit"):
        bm.load(write("a,b"))


def test_a_full_disk_leaves_the_older_file_whole(sp, saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    older = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bm.InputError, match="No space left"):
        bm.sample_prior(sp, draws=10).save(saved)
    assert saved.read_bytes() == older
    assert list(saved.parent.iterdir()) == [saved]


FIXTURES = ROOT / "tests/fixtures/format1"


@pytest.mark.parametrize("name", json.loads((FIXTURES / "expected.json").read_text()))
def test_format_1_still_loads(name):
    """These files are never written again: every release must read them as they are."""
    expected = json.loads((FIXTURES / "expected.json").read_text())[name]
    fit = bm.load(FIXTURES / name)
    assert [repr(fit), list(fit.data.notes)] == [expected["repr"], expected["notes"]]
    np.testing.assert_allclose(bm.summary(fit)["mean"], expected["parameters"], rtol=1e-12)
    (name,) = expected.keys() - {"repr", "notes", "parameters"}
    quantity = getattr(fit, "pd_curve" if name == "pd" else name)
    means = bm.summary(quantity())["mean"].drop("new group", errors="ignore")
    np.testing.assert_allclose(means, expected[name], rtol=1e-9)


FORMAT_2 = ROOT / "tests/fixtures/format2"
EXPECTED_2 = {
    name: expected
    for path in sorted(FORMAT_2.glob("expected*.json"))
    for name, expected in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", EXPECTED_2)
def test_format_2_still_loads(name):
    """Nor are these written again."""
    expected = EXPECTED_2[name]
    fit = bm.load(FORMAT_2 / name)
    assert [repr(fit), list(fit.data.notes)] == [expected["repr"], expected["notes"]]
    np.testing.assert_allclose(bm.summary(fit)["mean"], expected["parameters"], rtol=1e-12)
    np.testing.assert_allclose(fit.data.default_rates([1, 3]), expected["default_rates"], rtol=1e-9)
    for start in ("long-run", "current"):
        means = bm.summary(fit.pd_curve(start=start))["mean"]
        np.testing.assert_allclose(means, expected[start], rtol=1e-6)


def test_format_2_still_has_the_estimated_lgds():
    table = bm.check(bm.load(FORMAT_2 / "estimates.nc")).lgd_tests()
    # Realised less estimated: -0.1, 0.1, 0.2 and 0.3 for secured loans, and twice 0.05 for others.
    means = table["estimate"].xs("realised less estimated LGD", level="statistic")
    assert means.to_dict() == pytest.approx({"all": 0.1, "secured": 0.125, "unsecured": 0.05})


def test_format_2_still_has_a_term_structures_counts():
    fit = bm.load(FORMAT_2 / "joint-term-structure.nc")
    assert fit.data.counts.sum() == 1000
    expected = [
        [0.06055897786854444, 0.33439246931523464],
        [0.20755109496021537, 0.5740783828293646],
    ]
    np.testing.assert_allclose(fit.pd_curve([1, 5]).mean(("chain", "draw")), expected, rtol=1e-9)


def test_each_kind_of_model_has_a_fixture():
    kinds = {name for name in bm.__all__ if hasattr(getattr(bm, name), "to_pymc")} - {"Term"}
    saved = {type(bm.load(path).model).__name__ for path in FIXTURES.parent.glob("*/*.nc")}
    assert saved == kinds | {"Combined"}


@pytest.mark.parametrize(
    ("mishap", "status"),
    [
        ("os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)", -9),
        # The system itself then refuses to write more, as on a full disk.
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))", 1),
    ],
)
def test_a_process_that_dies_in_saving_leaves_the_older_file_whole(saved, mishap, status):
    older = saved.read_bytes()
    program = (
        "import os, resource, signal, sys, bayesmig as bm;"
        f"fit = bm.sample_prior(bm.example_data()); {mishap}; fit.save(sys.argv[1])"
    )
    ran = subprocess.run([sys.executable, "-c", program, saved], capture_output=True, text=True)
    assert ran.returncode == status
    assert status < 0 or "An older file of that name is untouched" in ran.stderr
    assert saved.read_bytes() == older
