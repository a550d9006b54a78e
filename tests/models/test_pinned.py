"""The released models' log densities, gradients and predictions, at fixed points.

The values in fixtures/pinned.json are those of the first release. `record` wrote them, with that
release on the path: `PYTHONPATH=<the release> python tests/models/test_pinned.py`. They must
never be written again from later code.
"""

import dataclasses
import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmig as bm

FIXTURE = Path(__file__).parent.parent / "fixtures" / "pinned.json"
HORIZONS = [0.5, 1, 5]
PRIOR = bm.GammaPrior([[1, 8, 4], [6, 1, 8]], [60, 40])
GDP = {"gdp": {"2001": 1.0, "2002": -1.5, "2003": 0.5, "2004": 2.5, "2005": 2.0}}
# By year: from A and from B, to A, B and D.
COUNTS = {
    2001: [[85, 12, 3], [9, 80, 11]],
    2002: [[70, 21, 6], [4, 66, 23]],
    2003: [[88, 9, 0], [13, 72, 8]],
    2005: [[91, 5, 2], [17, 61, 5]],
}
# Each obligor's rating at the start of 2001, 2002, 2003 and 2004.
PATHS = (
    "AAAA AAAB AABB ABBB ABBD ABD ABAA ABAB AAD AABD AABA AAAA "
    "BBBB BBAA BAAA BAAB BABD BD BBD BBBD BBBA BBAB BABB ABBA"
)


def counts():
    """Periods of unequal length, and one missing."""
    rows = [
        (year, origin, destination, number, 0.5 if year == 2003 else 1.0)
        for year, matrix in COUNTS.items()
        for origin, row in zip("AB", matrix, strict=True)
        for destination, number in zip("ABD", row, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["period", "from", "to", "count", "interval"])
    return bm.read(frame, states="A,B,D")


def stratified_counts(**options):
    strata = [("energy", -1.0), ("energy", 0.5), ("banks", 0.5), ("banks", 2.0), ("retail", 0.0)]
    tables = list(COUNTS.values())
    rows = [
        (year, sector, x, origin, destination, number + n)
        for n, (sector, x) in enumerate(strata)
        for year in (2001, 2002)
        for origin, row in zip("AB", tables[(n + year) % len(tables)], strict=True)
        for destination, number in zip("ABD", row, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["year", "sector", "x", "from", "to", "count"])
    strata_columns = list(options.values())
    totals = frame.groupby(["year", *strata_columns, "from", "to"], as_index=False)["count"].sum()
    return bm.read(totals, states="A,B,D", **options)


def histories(observed, **options):
    rows = []
    for n, path in enumerate(PATHS.split()):
        for k, rating in enumerate(path):
            date = 2001.0 + k
            if observed == "actions" and k:
                if rating == path[k - 1]:
                    continue
                date -= (1 + (5 * n + 3 * k) % 15) / 16
            rows.append((n, date, rating, ("energy", "banks", "retail")[n % 3], n % 4 / 2))
    frame = pd.DataFrame(rows, columns=["id", "date", "rating", "sector", "x"])
    if observed == "actions":
        frame.loc[len(frame)] = (0, 2003.25, "NR", "energy", 0.0)
    return bm.read(
        frame[["id", "date", "rating", *options.values()]],
        states="A,B,D",
        observed=observed,
        date_format="years",
        period="year",
        end=2004.0,
        **options,
    )


class Case(NamedTuple):
    model: Any
    observed: str = "counts"
    # Keywords of bm.read that name the columns of segments and covariates.
    strata: dict[str, str] | None = None
    # Besides long-run and current.
    starts: tuple[str, ...] = ()
    scenario: Any = None

    def read(self):
        if self.observed != "counts":
            return histories(self.observed, **(self.strata or {}))
        return stratified_counts(**self.strata) if self.strata else counts()


SECTOR, X = {"group": "sector"}, {"covariates": "x"}
CLOCKS = ("gamma", "inverse-gaussian", "tempered-stable", "stable", "compound-poisson")
CASES = {
    "homogeneous-default-prior": Case(bm.Homogeneous()),
    "cycle-default-prior": Case(bm.Cycle()),
    "cycle-macro": Case(bm.Cycle(GDP, prior=PRIOR), scenario={"gdp": [-3, -1]}),
    "regimes-known": Case(bm.RegimeSwitching(3, {2002: 3}, prior=PRIOR), starts=("1", "2", "3")),
    "segments": Case(bm.Segments(prior=PRIOR), strata=SECTOR),
    "covariates": Case(bm.Segments(prior=PRIOR), strata=X),
}
for clock in CLOCKS:
    CASES[f"{clock}-clock"] = Case(bm.TimeChanged(clock, prior=PRIOR))
for kind in ("counts", "snapshots", "actions"):
    CASES[f"homogeneous-{kind}"] = Case(bm.Homogeneous(prior=PRIOR), kind)
    CASES[f"cycle-{kind}"] = Case(bm.Cycle(prior=PRIOR), kind)
    CASES[f"regimes-{kind}"] = Case(bm.RegimeSwitching(prior=PRIOR), kind, starts=("1", "2"))
    CASES[f"segments-covariates-{kind}"] = Case(bm.Segments(prior=PRIOR), kind, SECTOR | X)
for kind in ("snapshots", "actions"):
    CASES[f"gamma-clock-{kind}"] = Case(bm.TimeChanged(prior=PRIOR), kind)
    CASES[f"momentum-{kind}"] = Case(bm.Momentum(prior=PRIOR), kind, starts=("calm", "downgraded"))
    CASES[f"semi-markov-{kind}"] = Case(
        bm.SemiMarkov(3, prior=PRIOR), kind, starts=("new", "settling-1", "settled")
    )
# PyMC takes seconds to differentiate a graph, so only these cases run on both stacks.
BOTH_STACKS = {
    "homogeneous-default-prior",
    "gamma-clock-snapshots",
    "cycle-macro",
    "regimes-actions",
    "segments-covariates-counts",
    "momentum-actions",
    "semi-markov-snapshots",
}


def graphs(case):
    """The user's graph and, where that has counts as an observed variable, the sampler's."""
    data = case.read()
    found = {"to_pymc": case.model.to_pymc(data)}
    if found["to_pymc"].observed_RVs:
        found["sampled"] = case.model.graph(data, observed=False)
    return found


def density(graph, point):
    """The log density, and its gradient in each value variable."""
    import pytensor

    variables = graph.value_vars
    assert {variable.name for variable in variables} == set(point)
    logp = graph.logp()
    outputs = [logp, *pytensor.grad(logp, variables)]
    function = graph.compile_fn(outputs, inputs=variables, mode="FAST_COMPILE")
    value, *gradient = function({name: np.array(values) for name, values in point.items()})
    names = [f"gradient in {variable.name}" for variable in variables]
    return {"log density": value, **dict(zip(names, gradient, strict=True))}


def prior_fit(case):
    return bm.sample_prior(case.read(), case.model, draws=8, chains=1, seed=1)


def predictions(case, fit, draws):
    fit = dataclasses.replace(fit, tree=xr.DataTree.from_dict({"posterior": draws}))
    found = {"generator": fit.generator(), "log_likelihood": fit.log_likelihood()}
    for start in ("long-run", "current", *case.starts):
        found[f"pd from {start}"] = fit.pd_curve(HORIZONS, start=start)
        if case.scenario:
            curve = fit.pd_curve(HORIZONS, start=start, scenario=case.scenario)
            found[f"pd from {start} under the scenario"] = curve
    if "covariates" in (case.strata or {}):
        found["pd at x = 1.5"] = fit.select(covariates={"x": 1.5}).pd_curve(HORIZONS)
    # A period's regime is drawn at random.
    if not isinstance(case.model, bm.RegimeSwitching):
        found["generator of 2002"] = fit.generator(period=2002)
    return found


@pytest.fixture(scope="module")
def pinned():
    return json.loads(FIXTURE.read_text())


@pytest.fixture
def released_coordinates(monkeypatch):
    # Not at the top, since the release must be able to import this file.
    from tests.released_coordinates import ReleasedCoordinates

    monkeypatch.setattr(
        "bayesmig.models.migration.terms.cycle_graph.Innovations", ReleasedCoordinates
    )


@pytest.mark.slow
@pytest.mark.usefixtures("released_coordinates")
@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.terms) if n in BOTH_STACKS else n for n in CASES],
)
def test_log_density_and_gradient(name, pinned):
    found = graphs(CASES[name])
    assert set(found) == set(pinned[name]["densities"])
    for label, graph in found.items():
        values = density(graph, pinned[name]["point"])
        for key, expected in pinned[name]["densities"][label].items():
            np.testing.assert_allclose(
                values[key], expected, rtol=1e-8, atol=1e-11, err_msg=f"{label}: {key}"
            )


@pytest.mark.usefixtures("released_coordinates")
@pytest.mark.parametrize("name", CASES)
def test_the_samplers_log_density_and_gradient(name, pinned):
    from bayesmig.models.tensors.densities import density_of

    case, point = CASES[name], pinned[name]["point"]
    density = density_of(case.model, case.model.required_data(case.read()))
    # PyMC names coordinates after their variable and its transform.
    keys = {key[:-2].rpartition("_")[0] if key.endswith("__") else key: key for key in point}
    assert set(keys) == set(density.shapes)
    keys = [keys[variable] for variable in density.shapes]
    densities = pinned[name]["densities"]
    expected = densities.get("sampled", densities["to_pymc"])
    value, gradient = density(np.concatenate([point[key] for key in keys], axis=None))
    assert value == pytest.approx(expected["log density"], rel=1e-8)
    gradients = [expected[f"gradient in {key}"] for key in keys]
    np.testing.assert_allclose(gradient, np.concatenate(gradients, axis=None), 1e-8, 1e-11)


@pytest.mark.parametrize("name", CASES)
def test_predictions(name, pinned):
    case = CASES[name]
    found = predictions(case, prior_fit(case), xr.Dataset.from_dict(pinned[name]["draws"]))
    assert set(found) == set(pinned[name]["predictions"])
    for key, expected in pinned[name]["predictions"].items():
        assert list(found[key].dims) == expected["dims"], key
        np.testing.assert_allclose(found[key], expected["data"], rtol=1e-8, err_msg=key)


def fixed_point(graph):
    """Near the graph's start, and off every symmetry."""
    point = {}
    for name, start in graph.initial_point(0).items():
        angles = zlib.crc32(name.encode()) % 100 + 2.3 * np.arange(start.size)
        point[name] = (start + 0.4 * np.sin(angles).reshape(start.shape)).round(3).tolist()
    return point


def record(case):
    found = graphs(case)
    point = fixed_point(found["to_pymc"])
    densities = {
        label: {key: values.tolist() for key, values in density(graph, point).items()}
        for label, graph in found.items()
    }
    fit = prior_fit(case)
    draws = fit.draws.isel(draw=[0, 1])
    quantities = {
        key: {"dims": values.dims, "data": values.to_numpy().tolist()}
        for key, values in predictions(case, fit, draws).items()
    }
    return {
        "point": point,
        "densities": densities,
        "draws": draws.to_dict(),
        "predictions": quantities,
    }


if __name__ == "__main__":
    lines = [
        f"{json.dumps(name)}: {json.dumps(record(case), allow_nan=False)}"
        for name, case in CASES.items()
    ]
    FIXTURE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
