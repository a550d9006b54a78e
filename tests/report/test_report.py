import base64
import html
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.linalg import expm

import bayesmig as bm
from tests.support import Q3, ROOT

HOSTILE = ["<script>alert(1)</script>", "=SUM(A1)", r"_$\frac$ 評", "D"]
HOSTILE_RATES = np.array([[-3, 1, 1, 1], [1, -3, 1, 1], [1, 1, -3, 1], [0, 0, 0, 0]]) / 10
FIXTURES = ROOT / "tests/fixtures/format1"


@pytest.fixture(scope="module")
def folder(sp_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    bm.write_report(sp_fit, folder / "sp.html", pds={"BB": 0.005, "B": 0.08})
    counts = np.random.default_rng(1).multinomial(99, expm(HOSTILE_RATES)[:3], (4, 3))
    fit = bm.fit(bm.read(counts, states=HOSTILE), draws=100, seed=1)
    bm.write_report(fit, folder / "hostile.html", excel=folder / "hostile.xlsx")
    fit.save(folder / "hostile.nc")
    return folder


def test_the_report_says_plainly_that_one_generator_fails(folder):
    page = (folder / "sp.html").read_text()
    verdicts = re.findall(r'<li class="(\w+)">', page)
    assert verdicts == sorted(verdicts, key=["Failed", "Caution", "Passed"].index)
    assert re.search(
        r"<h2>Findings.*?Failed.</strong> The model fails \d of its 5 predictive", page, re.S
    )
    assert "too low for the defaults seen in BB " in page


def test_a_label_stays_text(folder, cli):
    page = (folder / "hostile.html").read_text()
    assert "<script" not in page
    assert html.escape(HOSTILE[0]) in page
    texts = set()
    for image in re.findall(r'base64,([^"]+)', page):
        tree = ElementTree.fromstring(base64.b64decode(image))
        assert not tree.findall(".//{*}script")
        texts |= {node.text.strip() for node in tree.findall(".//{*}text") if node.text}
    assert set(HOSTILE) <= texts
    cells = [
        cell
        for sheet in openpyxl.load_workbook(folder / "hostile.xlsx")
        for row in sheet
        for cell in row
    ]
    assert {cell.data_type for cell in cells if cell.value in HOSTILE} == {"s"}
    assert HOSTILE[1] in {cell.value for cell in cells}
    for table in ("grade", "order", "prior"):
        out = cli("check", folder / "hostile.nc", "--table", table, "--format", "csv").out
        assert "'=SUM(A1)" in out
        assert not re.search(r"(^|,)=", out, re.M)


def test_the_workbook_holds_the_tables_in_full(folder):
    sheet = pd.read_excel(folder / "hostile.xlsx", "PD", header=2, engine="openpyxl")
    np.testing.assert_allclose(
        sheet["mean"], bm.summary(bm.load(folder / "hostile.nc").pd_curve())["mean"]
    )


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for argument in ("--headless=new", "--no-sandbox", "--disable-background-networking"):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def shown(browser, path):
    """Console messages, requests and whatever sticks out, printed on A4 within its margins."""
    size = {
        "width": round(178 / 25.4 * 96),
        "height": 1000,
        "deviceScaleFactor": 1,
        "mobile": False,
    }
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    browser.get_log("performance")
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    cut = browser.execute_script(
        """return [...document.body.querySelectorAll("*")].filter(e =>
            e.getBoundingClientRect().right > arguments[0] + 1 || e.naturalWidth === 0 ||
            e.clientWidth && e.scrollWidth > e.clientWidth + 1)
            .map(e => e.tagName + e.textContent)""",
        size["width"],
    )
    return (
        browser.get_log("browser"),
        [u for u in urls if u.startswith(("file", "http")) and u != path.as_uri()],
        cut,
    )


@pytest.mark.parametrize("name", ["sp", "hostile"])
def test_in_a_browser(browser, folder, name):
    assert shown(browser, folder / f"{name}.html") == ([], [], [])


def test_the_browser_would_notice(browser, write):
    page = write('<img src="absent.png"><div style="width: 200mm">wide</div>', "bad.html")
    assert all(shown(browser, page))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*sorted(path.name for path in FIXTURES.glob("*.nc")), "notched"])
def test_every_model_has_a_report(browser, cli, tmp_path, name):
    file = FIXTURES / name
    if name == "notched":
        counts = np.random.default_rng(1).poisson(1e5 * np.eye(21, 22) + 3, (3, 21, 22))
        bm.fit(counts, draws=20, tune=20, chains=2, seed=1).save(file := tmp_path / "fit.nc")
    ran = cli("report", file, "--out", tmp_path / "r.html", "--excel", tmp_path / "r.xlsx")
    assert ran.code == 0, ran.err
    assert shown(browser, tmp_path / "r.html") == ([], [], [])


def test_its_script_makes_the_same_draws(write, tmp_path):
    rows = bm.simulate(Q3, 50, 4, states=["it's", "B", "D"], start="2020-12-31", seed=1)
    path = write(rows.to_csv(index=False), "a' + b.csv")
    fit = bm.fit(
        bm.read(path, states=["it's", "B", "D"], end=pd.Timestamp("2023-12-31")), draws=20, chains=2
    )
    fit.save(tmp_path / "fit.nc")
    findings = bm.write_report(bm.load(tmp_path / "fit.nc"), tmp_path / "r.html")
    assert any("No predictive check was run" in text for text in findings)
    names = {}
    exec(
        html.unescape(re.findall(r"<pre>(.*?)</pre>", (tmp_path / "r.html").read_text(), re.S)[-1]),
        names,
    )
    assert names["post"].draws.equals(fit.draws)


def test_a_backtest_of_other_data_is_refused(sp, sp_fit, tmp_path):
    other = bm.backtest(sp.before(3), draws=50, seed=1)
    assert other.model == sp_fit.model
    with pytest.raises(bm.InputError, match="this fit's data"):
        bm.write_report(sp_fit, tmp_path / "report.html", backtest=other)


def test_nothing_is_overwritten(folder, cli):
    fit = folder / "hostile.nc"
    assert "would overwrite" in cli("report", fit, "--out", fit).err
    assert (
        "would overwrite" in cli("report", fit, "--out", folder / "x", "--excel", folder / "x").err
    )
    assert "png, svg, pdf" in cli("show", fit, "--plot", folder / "x.bmp").err


def test_a_fan_shows_the_summarys_band(sp_fit):
    ax = Figure().subplots()
    assert bm.plot.pd_fan(sp_fit, 5, log=True, ax=ax) is ax
    row = bm.summary(sp_fit.pd_curve(5)).loc["CCC", 5]
    assert ax.lines[-1].get_xydata()[-1] == pytest.approx([5, row["mean"]])
    assert ax.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(row["upper"])
    with pytest.raises(bm.InputError, match="TimeChanged or Cycle"):
        bm.plot.clocks(sp_fit, ax=ax)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("cycle", ["--table", "parameters"]),
        ("regime", ["--table", "parameters"]),
        ("homogeneous", ["--table", "forecast"]),
        ("homogeneous", ["--table", "matrix"]),
        ("homogeneous", ["--measure", "forward"]),
        ("homogeneous", ["--table", "expected-loss", "--recovery", "0.4"]),
        ("recovery", []),
    ],
)
def test_tables_have_plots(cli, tmp_path, name, flags):
    assert cli("show", FIXTURES / f"{name}.nc", *flags, "--plot", tmp_path / "p.svg").code == 0
    assert ElementTree.parse(tmp_path / "p.svg").findall(".//{*}text")
