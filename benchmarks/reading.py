"""Large histories: reading them beside pandas, and fitting a million irregular snapshots."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmig as bm
from benchmarks.processes import RUNS, line, python


def make(folder: str) -> None:
    """In a process of its own, since a child starts with its parent's peak memory."""
    generator = bm.fit(bm.example_data(), seed=1).generator().mean(("chain", "draw"))
    options = {"interval": (0.1, 1.0), "start": "2000-01-01", "withdrawal_rate": 0.03, "seed": 1}
    rows = bm.simulate(generator, 130_000, 10, **options).iloc[:10_000_000]
    rows["id"] = "OB" + rows["id"].astype(str)
    for millions in (1, 10):
        shuffled = rows.iloc[: millions * 1_000_000].sample(frac=1, random_state=1)
        shuffled.to_parquet(f"{folder}/{millions}.parquet", index=False)
        shuffled.to_csv(f"{folder}/{millions}.csv", index=False)
    # The best grades come first in `rows`, so the fit takes a part of every grade.
    rows = bm.simulate(generator, 11_500, 10, **options).iloc[:1_000_000]
    rows.to_parquet(f"{folder}/fit.parquet", index=False)


def timed(who: str, path: str) -> None:
    read = bm.read
    began = time.perf_counter()
    if who == "pandas":
        frame = pd.read_parquet(path) if path.endswith("parquet") else pd.read_csv(path)
        frame.sort_values(["id", "date"])
    else:
        assert np.sum(read(path, period="year").counts) > 0
    print(time.perf_counter() - began)


def _best(who: str, path: Path) -> tuple[float, float]:
    runs = [python("-m", __name__, "timed", who, path) for _ in range(RUNS)]
    return min(run.result for run in runs), max(run.megabytes for run in runs)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        python("-m", __name__, "make", folder)
        for suffix in ("parquet", "csv"):
            small, _ = _best("bayesmig", Path(folder, f"1.{suffix}"))
            large, memory = _best("bayesmig", Path(folder, f"10.{suffix}"))
            pandas, _ = _best("pandas", Path(folder, f"10.{suffix}"))
            line(
                f"10 million shuffled rows of {suffix} to yearly counts",
                f"{large:.1f} s, {large / pandas:.2f} x pandas' load and sort, {memory:,.0f} MB, "
                f"{large / small:.1f} x the time of 1 million",
            )
        fit = python("-m", "bayesmig", "fit", f"{folder}/fit.parquet", "--seed", 1, "--strict")
        line(
            "A million snapshots at irregular day gaps, to a converged fit", f"{fit.seconds:.0f} s"
        )


if __name__ == "__main__":
    {"make": make, "timed": timed}[sys.argv[1]](*sys.argv[2:])
