"""The peer: the model as one would write it in plain PyMC, sampled by nutpie.

It imports nothing of bayesmig, and runs as a process of its own.
"""

import json
import sys
import time

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from arviz_stats.base import array_stats


def build(counts: np.ndarray, clocks: bool) -> pm.Model:
    """`counts` is (year, live grade, state)."""
    years, live, size = counts.shape
    origin, destination = np.nonzero(~np.eye(size, dtype=bool)[:live])
    with pm.Model() as model:
        rate = pm.Gamma("rate", 1.0, 5.0, shape=len(origin), initval=np.full(len(origin), 0.02))
        generator = pt.zeros((size, size))[origin, destination].set(rate)
        generator -= pt.diag(generator.sum(axis=1))
        if clocks:
            shape = pm.Gamma("shape", 2.0, 0.1)
            clock = years * pm.Dirichlet("share", shape * np.ones(years))
            matrices = pt.linalg.expm(clock[:, None, None] * generator)[:, :live]
        else:
            matrices, counts = pt.linalg.expm(generator)[:live], counts.sum(axis=0)
        seen = np.nonzero(counts)
        pm.Potential("likelihood", (counts[seen] * pt.log(matrices[seen])).sum())
    return model


def main(file: str, kind: str, scale: str, draws: str, mass: str) -> None:
    table = pd.read_csv(file)
    counts = table.iloc[:, 2:].to_numpy(float).reshape(table["year"].nunique(), -1, 8)
    compiled = nutpie.compile_pymc_model(build(counts * float(scale), kind == "clocks"))
    began = time.process_time()
    options = {"adaptation": "low_rank"} if mass == "low-rank" else {}
    trace = nutpie.sample(
        compiled, draws=int(draws), chains=1, seed=1, progress_bar=False, **options
    )
    seconds = time.process_time() - began
    rates = np.moveaxis(trace.posterior["rate"].to_numpy(), -1, 0)
    ess = float(array_stats.ess(rates, method="bulk").min())
    print(json.dumps({"ess": ess, "seconds": seconds, "pymc": pm.__version__}))


if __name__ == "__main__":
    main(*sys.argv[1:])
