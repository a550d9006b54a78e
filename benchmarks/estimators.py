"""EM beside ctmcd's stated time, and the heart transplant panel beside R's msm."""

import shutil
import subprocess
import timeit

import bayesmig as bm
from benchmarks.processes import RUNS, line
from tests.support import SHARED, read_cav

CTMCD_SECONDS = 0.7
MSM = """
library(msm)
start <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), 0)
fit <- function() msm(state ~ years, subject = PTNUM, data = cav, qmatrix = start, deathexact = 4)
cat(min(replicate(3, system.time(fit())[["elapsed"]])), format(fit()$minus2loglik, digits = 10))
"""


def seconds(call: object) -> float:
    return min(timeit.repeat(call, number=1, repeat=3 * RUNS))


def run() -> None:
    data = bm.example_data()
    ours = seconds(lambda: bm.estimate(data))
    line(
        "EM on the S&P counts, with standard errors",
        f"{1e3 * ours:.1f} ms, {CTMCD_SECONDS / ours:.0f} x ctmcd",
    )
    if not (shutil.which("Rscript") and (SHARED / "data/outside/cav.csv").exists()):
        line("cav", "skipped: it needs R with msm, and cav.csv")
        return
    printed = subprocess.run(["Rscript", "-e", MSM], capture_output=True, text=True, check=True)
    (theirs, deviance), data = map(float, printed.stdout.split()), read_cav(default_time="exact")
    ours, whole = (
        seconds(lambda: bm.estimate(data)),
        seconds(lambda: bm.estimate(read_cav(default_time="exact"))),
    )
    line("cav in msm", f"{theirs:.2f} s; -2 log L {deviance:.4f}")
    line(
        "cav here",
        f"{1e3 * ours:.1f} ms, {theirs / ours:.0f} x; -2 log L "
        f"{-2 * bm.estimate(data).log_likelihood:.4f}",
    )
    line("  with the reading of the file", f"{1e3 * whole:.1f} ms, {theirs / whole:.0f} x")
