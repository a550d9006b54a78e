"""The models with a time term on the yearly S&P counts, beside gamma clocks in plain PyMC."""

import tempfile

import numpy as np
from scipy.linalg import expm

import bayesmig as bm
from benchmarks.gibbs import FLAT, ess_per_second
from benchmarks.processes import EXAMPLE, line, peer
from benchmarks.waiting import warm_fit


def notched_counts() -> np.ndarray:
    """22 states by 40 years, with 200 obligors in each notch and gamma clocks."""
    rng, steps = np.random.default_rng(1), np.abs(np.subtract.outer(range(22), range(22)))
    rates = np.where(steps > 0, 0.1 / np.maximum(steps, 1) ** 2.5, 0)
    rates[:, -1], rates[-1] = np.geomspace(5e-5, 0.4, 22), 0
    generator = rates - np.diag(rates.sum(axis=1))
    return rng.multinomial(200, expm(rng.gamma(20, 1 / 20, (40, 1, 1)) * generator)[:, :21])


def run() -> None:
    peer("clocks", 1, 10)
    theirs = peer("clocks", 1, 4000)
    speed = theirs.result["ess"] / theirs.result["seconds"]
    line("Peer, gamma clocks", f"{speed:.0f} ESS per CPU second; {theirs.seconds:.0f} s in all")
    for flags in (["time-changed", "--prior-shape", 1], ["cycle"], ["regime"]):
        seconds, _, verdict, _ = warm_fit(EXAMPLE, "--model", *flags)
        line(
            f"`bayesmig fit --model {' '.join(map(str, flags))}`",
            f"{seconds:.0f} s, {seconds / theirs.seconds:.2f} of the peer, {verdict}",
        )
    ours = ess_per_second(bm.example_data(), bm.TimeChanged(prior=FLAT.prior), 4000)
    line("Gamma clocks, smallest ESS per CPU second", f"{ours:.0f}, {ours / speed:.1f} x the peer")
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        bm.read(notched_counts()).counts.to_dataframe().to_csv(file.name)
        seconds, _, verdict, _ = warm_fit(file.name, "--model", "time-changed")
        line("Gamma clocks, 22 notches by 40 years", f"{seconds:.0f} s, {verdict}")
