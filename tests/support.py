"""What several test files share."""

import contextlib
import dataclasses
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import strategies as st
from scipy import linalg, special, stats

import bayesmig as bm
from bayesmig.models.migration.fitted import Fitted
from bayesmig.models.migration.terms.time_changed import CLOCKS
from bayesmig.models.tape.density import Density
from bayesmig.models.tensors import on_tape, pm

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
CASES = ROOT / "tests" / "fixtures" / "cases"
FLAT = bm.Homogeneous(prior=bm.GammaPrior(shape=1, rate=5))
SMALL = "from,A,B,D\nA,9,1,0\nB,1,7,2\n"
Q3 = np.array([[-0.25, 0.2, 0.05], [0.15, -0.4, 0.25], [0, 0, 0]])


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{name} is not part of the repository, and ../shared does not hold it")
    return path


def pooled(data):
    return data.counts.sum("period").to_numpy()


def noted(data, *words):
    return any(all(word in note for word in words) for note in data.notes)


def refusal(source, **options):
    with pytest.raises(bm.InputError) as raised:
        bm.read(source, **options)
    return str(raised.value)


@st.composite
def generators(draw, largest=9):
    """Generators with zero rates, empty rows, equal rates and rates far apart."""
    size = draw(st.integers(2, largest))
    rate = st.sampled_from([0.0, 0.0, 0.1, 0.1]) | st.floats(-14, 2).map(np.exp)
    rates = np.reshape(draw(st.lists(rate, min_size=size**2, max_size=size**2)), (size, size))
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def assert_coverage(hits, prob=0.9):
    """`hits` is (data set, quantity). Data sets are independent; quantities need not be."""
    hits = np.reshape(hits, (len(hits), -1))
    low, high = stats.binom.interval(1 - 1e-3 / hits.shape[1], len(hits), prob)
    assert low <= hits.sum(axis=0).min(), hits.mean(axis=0)
    assert hits.sum(axis=0).max() <= high, hits.mean(axis=0)
    shares = hits.mean(axis=1)
    error = max(shares.std(), np.sqrt(prob * (1 - prob) / hits.shape[1])) / np.sqrt(len(hits))
    assert abs(shares.mean() - prob) < 3.5 * error, shares.mean()


def repeated(fit, draw, times):
    """A fit whose parameters are known: one draw, many times over."""
    draws = fit.draws.isel(chain=[0], draw=[draw] * times).assign_coords(draw=range(times))
    return dataclasses.replace(fit, tree=xr.DataTree.from_dict({"posterior": draws}))


def read_sp_actions(**options):
    """Real S&P actions on US issuers, by letter grade."""
    scale = {"fold_notches": True, "mapping": "CC:CCC,C:CCC", "end": "2020-12-31"}
    return bm.read(shared("data/outside/sp_us_actions_2000_2021.csv"), **scale, **options)


def covers(draws, truth, prob=0.9):
    """Whether each band holds the truth, and each band's width."""
    values = np.asarray(draws)
    low, high = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=(0, 1))
    return (low <= truth) & (truth <= high), high - low


# Small, and the same for every test, so that each model compiles once.
SMALL_PRIOR = bm.GammaPrior([[1, 8, 4], [6, 1, 8]], [60, 40])
MODELS = {name: bm.TimeChanged(name, prior=SMALL_PRIOR) for name in CLOCKS}
MODELS["cycle"] = bm.Cycle({"x": {str(n): np.sin(n) for n in range(60)}}, prior=SMALL_PRIOR)
MODELS["regimes"] = bm.RegimeSwitching(prior=SMALL_PRIOR)


def uneven_counts(periods, obligors):
    """Periods of unequal length, and one missing."""
    names = np.delete(np.arange(1, periods + 2), 2)
    index = pd.MultiIndex.from_product([names, [*"AB"], [*"ABD"]], names=["period", "from", "to"])
    frame = pd.DataFrame({"count": obligors // 3}, index).reset_index()
    return bm.read(frame.assign(interval=np.where(frame["period"] % 3, 1.0, 0.5)))


def loans(size, seed=1):
    """Recoveries with masses, three groups, a covariate and a cycle."""
    rng = np.random.default_rng(seed)
    year, kind = rng.integers(0, 8, size), rng.choice(3, size, p=[0.6, 0.3, 0.1])
    stress, ltv = np.sin(2.0 * year), rng.integers(4, 10, size) / 10
    mean = special.expit(0.5 * kind + 0.4 * stress + 2 * (ltv - 0.7))
    lgd = np.select(
        [rng.random(size) < 0.2, rng.random(size) < 0.1], [0, 1], rng.beta(4 * mean, 4 - 4 * mean)
    )
    return pd.DataFrame(
        {"lgd": lgd, "kind": np.array(["senior", "subordinated", "junior"])[kind], "ltv": ltv}
        | {"year": 2000 + year, "default_rate": 0.02 * np.exp(0.6 * stress)}
    )


def hidden_histories(generator, ratings, starts, obligors, seed, **how):
    """Histories of a chain on hidden states, each of which shows as one of the `ratings`."""
    numbers = [obligors * (state in starts) for state in range(len(generator) - 1)]
    rows = bm.simulate(generator - np.diag(generator.sum(axis=1)), numbers, 8, seed=seed, **how)
    rows["rating"] = np.array([*ratings])[rows["rating"].astype(int) - 1]
    moved = (rows[["id", "rating"]] != rows[["id", "rating"]].shift()).any(axis=1)
    return rows[moved] if how.get("observed") == "actions" else rows


def momentum_histories(ratio, obligors, seed=1, **how):
    """After a downgrade, downgrades and default come `ratio` times as fast."""
    # A; B after an upgrade, or a downgrade; C likewise; D.
    rates = np.zeros((6, 6))
    rates[0, [2, 4, 5]] = 0.15, 0.02, 0.01
    rates[1:3, 0], rates[1:3, 4], rates[1:3, 5] = 0.1, 0.12, 0.03
    rates[3:5, 0], rates[3:5, 1], rates[3:5, 5] = 0.02, 0.2, 0.15
    rates[[2, 4], 4:] *= ratio
    return hidden_histories(rates, "ABBCCD", [0, 1, 3], obligors, seed, **how)


def read_cav(**options):
    """The heart transplant panel that R's msm is known by."""
    names = {"id_column": "PTNUM", "date_column": "years", "rating_column": "state"}
    scale = {"states": "1,2,3,4", "default": 4, "allow": "1:2,1:4,2:1,2:3,2:4,3:2,3:4"}
    return bm.read(
        shared("data/outside/cav.csv"), observed="snapshots", **names, **scale, **options
    )


def sector_counts(factors, obligors, seed=1, slope=0.0):
    """Four years of counts. Each sector's downgrades and defaults come `factors` times as fast."""
    rng, frames = np.random.default_rng(seed), []
    for (sector, factor), size in zip(enumerate(factors), obligors, strict=True):
        for x in (-1, 0, 1):
            rates = np.triu(Q3, 1) * factor * np.exp(slope * x) + np.tril(Q3, -1)
            matrix = linalg.expm(rates - np.diag(rates.sum(axis=1)))[:2]
            index = pd.MultiIndex.from_product(
                [range(2001, 2005), [*"AB"], [*"ABD"]], names=["year", "from", "to"]
            )
            counts = rng.multinomial(size // 6, matrix, (4, 2)).ravel()
            frames.append(pd.DataFrame({"count": counts, "sector": f"s{sector}", "x": x}, index))
    return pd.concat(frames).reset_index()


def default_rates(horizons=(1, 2, 3, 5, 7, 10), obligors=None):
    matrices = linalg.expm(np.multiply.outer(np.array(horizons) ** 0.9, Q3))
    table = pd.DataFrame(matrices[:, :2, 2].T, pd.Index(["A", "B"], name="rating"), list(horizons))
    return bm.read_default_rates(linalg.expm(Q3), table, states="A,B,D", obligors=obligors)


@contextlib.contextmanager
def local_cluster(folder, memory="2GB"):
    """Two worker processes. Every port, also each one's status page, is on loopback."""
    from distributed import Client, LocalCluster

    ports = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    workers = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": memory,
        "local_directory": str(folder),
    }
    with (
        LocalCluster(scheduler_kwargs={"dashboard": False}, **ports, **workers) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def advised(message, *names):
    """The keywords that a message gives with values: the first of each of these names."""
    found = {}
    for name in names:
        start = re.search(rf"\b{name}=(?=[\"\[{{\dT-])", message)
        assert start, f"The message gives no {name}= to paste: {message}"
        text = message[start.end() :]
        found[name] = text.startswith("True") or json.JSONDecoder().raw_decode(text)[0]
    return found


def advised_flags(message, *flags):
    """The same of a command's message, as a shell would split it."""
    words = []
    for flag in flags:
        start = re.search(rf"{flag} ((?:'[^']*'|\"'\")+|\S*[^\s.,;)])", message)
        assert start, f"The message gives no {flag} to paste: {message}"
        words += [flag, *shlex.split(start[1])]
    return words


def following_advice(source, *names, reader=bm.read, **options):
    """What a refused source gives with the options that its refusal names."""
    with pytest.raises(bm.InputError) as raised:
        reader(source, **options)
    return reader(source, **options | advised(str(raised.value), *names))


def sampled_likelihood(model, data):
    """A draw near the sampler's start, with the log-likelihood that the sampler has for it."""
    with on_tape():
        graph = model.graph(data, observed=False)
        with graph:
            pm.Deterministic("likelihood", graph.log_densities[-1].sum())
        density = Density(graph)
    position = np.random.default_rng(1).normal(density.start, 0.3)
    draws = density.variables(position[None, None])
    return Fitted.of(draws, data), draws["likelihood"].item()


def checks_of(data):
    """For the statistics of the data alone, which need no posterior."""
    if not isinstance(data, bm.Migrations):
        data = bm.read(np.array(data), states="A,B,D")
    return bm.check(bm.sample_prior(data, bm.Homogeneous(), draws=8, chains=1, seed=1))
