"""A recovery's cycle is yearly, however the file names and cuts its periods."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmig as bm
from bayesmig.risk.severity import Severity
from tests.support import ROOT, loans, noted

NAMES = {
    "2003": (1, lambda year, part: f"{year}"),
    "FY2003": (1, lambda year, part: f"FY{year}"),
    "2003H2": (2, lambda year, part: f"{year}H{part + 1}"),
    "Q4 03": (4, lambda year, part: f"Q{part + 1} {year % 100:02}"),
    "2003-12": (12, lambda year, part: f"{year}-{part + 1:02}"),
}


def by_period(frame, style, seed):
    """The same loans in shorter periods, whose noisy default rates compound to the year's."""
    (parts, name), rng = NAMES[style], np.random.default_rng(seed)
    year = frame["year"].to_numpy()
    part = frame.groupby("year").cumcount().to_numpy() % parts
    share = rng.dirichlet(np.full(parts, 3), 8)[year - 2000, part]
    rates = 1 - (1 - frame["default_rate"]) ** share
    changed = frame.assign(year=[*map(name, year, part)], default_rate=rates)
    return changed.rename(columns={"year": "period"}).sample(frac=1, random_state=seed)


@settings(max_examples=15)
@given(st.sampled_from(list(NAMES)), st.integers(0, 1000))
def test_months_quarters_and_years_are_the_same_data(style, seed):
    frame = loans(400, seed)
    yearly = bm.read_recoveries(frame, group="kind")
    data = bm.read_recoveries(by_period(frame, style, seed), group="kind")
    assert [name.removeprefix("FY") for name in data.periods] == list(yearly.periods)
    assert noted(data, "gathered into 8 years") == (NAMES[style][0] > 1)
    np.testing.assert_allclose(data.default_rates, yearly.default_rates)
    for ours, theirs in zip(data.cells, yearly.cells, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_the_loss_simulation_gets_the_sd_of_yearly_default_rates():
    frame, fit = loans(400), bm.load(ROOT / "tests/fixtures/format1/recovery.nc")
    data = bm.read_recoveries(by_period(frame, "2003-12", 1), group="kind", covariates="ltv")
    severity = Severity.of(dataclasses.replace(fit, data=data), ["senior"], 5, cyclical=True)
    assert severity.cycle_sd == pytest.approx(np.log(frame["default_rate"].unique()).std())


@pytest.mark.parametrize(
    ("labels", "periods"),
    [
        (["FY2023", "FY99", "FY2019"], ("FY99", "FY2019", "FY2023")),
        (["2022/23", "2021/22", "2018/19"], ("2018/19", "2021/22", "2022/23")),
        (["31/12/2021", "30/12/2022", "31/12/2019"], ("31/12/2019", "31/12/2021", "30/12/2022")),
        (["01/04/2021", "01/07/2021", "01/01/2020"], ("2020", "2021")),
        (["2021.25", "2020.75", "2021"], ("2020", "2021")),
        (["Q1 22", "Q4 21", "2021Q4"], ("2021", "2022")),
        (["2019-01-01", "2020-12-31", "2024-12-30", "2020-01-01"], ("2019", "2020", "2024")),
    ],
)
def test_periods_come_in_the_order_of_time(labels, periods):
    assert bm.read_recoveries(pd.DataFrame({"lgd": 0.4, "period": labels})).periods == periods


def test_labels_that_name_no_date_count_as_years():
    data = bm.read_recoveries(pd.DataFrame({"lgd": 0.4, "period": ["boom", "bust"]}))
    assert noted(data, "each period counts as a year")


def test_a_quarter_with_no_default_counts_and_a_missing_one_does_not(write):
    header = "period,mean,sd,n,default rate\n"
    rows = "2020Q1,0.4,0.2,9,0.02\n2020Q2,,,0,0\n2021Q3,0.5,0.2,9,0.01\n"
    data = bm.read_recoveries(write(header + rows))
    np.testing.assert_allclose(data.default_rates, [1 - 0.98**2, 1 - 0.99**4])
    with pytest.raises(bm.InputError, match=r"losses, but a default rate of 0 in 1 row \(2\)"):
        bm.read_recoveries(write(header + "2020Q1,0.4,0.2,9,0\n2021Q1,0.4,0.2,9,0.01\n"))
    mended = bm.read_recoveries(write(header + "2020Q1,0.4,0.2,9,0.02\n2021Q1,0.4,0.2,9,0.01\n"))
    np.testing.assert_allclose(mended.default_rates, [1 - 0.98**4, 1 - 0.99**4])


@pytest.mark.parametrize("style", NAMES)
def test_a_cycle_of_any_frequency_is_averaged_over_each_year(style):
    (parts, name), data = NAMES[style], bm.read_recoveries(loans(100))
    swing = np.arange(parts) - (parts - 1) / 2
    cycle = {
        name(year, part): year - 1997 + 0.1 * swing[part]
        for year in range(2009, 1997, -1)
        for part in range(parts)
    }
    np.testing.assert_allclose(bm.Recovery(cycle=cycle).layout(data).cycle, np.arange(3, 11))
    with pytest.raises(bm.InputError, match="needs 2000"):
        bm.Recovery(cycle={k: v for k, v in cycle.items() if v > 3.7}).layout(data)
