"""Whether the recovery model's cost depends on the number of loans."""

import time

import numpy as np
import pandas as pd

import bayesmig as bm
from benchmarks.processes import RUNS, line


def seconds(loans: int) -> tuple[float, float]:
    """To read, and at best to fit."""
    rng = np.random.default_rng(1)
    lgd = np.select(
        [rng.random(loans) < 0.3, rng.random(loans) < 0.2], [0, 1], rng.beta(2, 3, loans)
    )
    began = time.process_time()
    data, fits = bm.read_recoveries(pd.DataFrame({"lgd": lgd})), []
    reading = time.process_time() - began
    for seed in range(RUNS + 1):
        began = time.process_time()
        assert bm.fit(data, seed=seed).converged
        fits.append(time.process_time() - began)
    return reading, min(fits)


def run() -> None:
    (_, few), (reading, many) = seconds(1000), seconds(1_000_000)
    line(
        "Fit, CPU seconds: a thousand loans; a million",
        f"{few:.2f}; {many:.2f}, {many / few:.2f} x",
    )
    line("Reading the million", f"{reading:.2f}")
