"""What a person waits for: whole commands at default settings, beside the first release."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks import sp_actions
from benchmarks.processes import EXAMPLE, ROOT, RUNS, Measured, line, python

RELEASE = "80eb295"
CEREP = sp_actions.FILE.with_name("cerep_sp_counts_2000_2025.csv")
HISTORY = (sp_actions.FILE, *sp_actions.FLAGS)
SNAPSHOTS = (*HISTORY, "--observed", "snapshots")
SECTORS = ("--group", "Sector", "--model", "auto")
NOTCHES = (sp_actions.FILE, "--end", sp_actions.OPTIONS["end"], "--period", "quarter")


def release() -> Path:
    """Its files, which stay with their caches for the next run."""
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "bayesmig"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def fit(*arguments: object, folder: Path = ROOT, **environment: str) -> Measured:
    """Its output says whether it converged."""
    command = ("-m", "bayesmig", "fit", *arguments, "--seed", 1, "--strict")
    measured = python(*command, folder=folder, codes=(0, 3), environment=environment)
    return measured._replace(output="NOT converged" if measured.code else "converged")


def warm_fit(*arguments: object, folder: Path = ROOT) -> Measured:
    fit(*arguments, "--draws", 8, "--tune", 20, "--chains", 1, folder=folder)
    return fit(*arguments, folder=folder)


def first_fit(*arguments: object, folder: Path = ROOT) -> Measured:
    with tempfile.TemporaryDirectory() as cache:
        return fit(*arguments, folder=folder, NUMBA_CACHE_DIR=cache)


def backtest(folder: Path) -> Measured:
    flags = ("--model", "cycle", "--first", 2008, "--seed", 1, "--format", "csv")
    measured = python("-m", "bayesmig", "backtest", CEREP, *flags, folder=folder)
    years = pd.read_csv(io.StringIO(measured.output)).query("rating == 'all'")
    missed = years[~years["inside"]].set_index("period")["pit"].round(3).to_dict()
    return measured._replace(
        output=f"{years['converged'].sum()} of {len(years)} folds converged, interval score "
        f"{years['interval_score'].mean():.0f}, outside the band (with their PIT) {missed}"
    )


def snapshots_in(release: Path) -> Measured:
    """The release cannot read the vendor's headings and labels, so it gets plain ones."""
    rows = pd.read_csv(sp_actions.FILE)
    letters = rows["Curr Rtg"].str.extract("^(NR|S?D|R|A+|B+|C+)", expand=False)
    letters = letters.replace({"CC": "CCC", "C": "CCC", "SD": "D", "R": "D"})
    plain = pd.DataFrame({"id": rows["Company"], "date": rows["Date"], "rating": letters})
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        plain.dropna().to_csv(file.name, index=False)
        reading = ("--end", sp_actions.OPTIONS["end"], "--observed", "snapshots")
        return fit(file.name, *reading, folder=release)


def show(name: str, ours: Measured, other: Measured | None = None, whose: str = "") -> None:
    text = f"{ours.seconds:.1f} s, {ours.megabytes:,.0f} MB, {ours.output}"
    if other is not None:
        text += f"; {ours.seconds / other.seconds:.2f} of {whose} {other.seconds:.1f} s"
    line(name, text)


def run() -> None:
    old = release()
    pairs = [(fit(EXAMPLE), fit(EXAMPLE, folder=old)) for _ in range(1 + RUNS)]
    show("The example counts", *map(min, zip(*pairs, strict=True)), "the release's")
    show("  a first run", first_fit(EXAMPLE), first_fit(EXAMPLE, folder=old), "the release's")
    cycle = warm_fit(EXAMPLE, "--model", "cycle", folder=old)
    show("  --model cycle", warm_fit(EXAMPLE, "--model", "cycle"), cycle, "the release's")
    show("  --model cycle, a first run", first_fit(EXAMPLE, "--model", "cycle"))
    if not sp_actions.is_present():
        return
    theirs = backtest(old)
    show("The cycle's backtest on CEREP, from 2008", backtest(ROOT), theirs, "the release's")
    show("  the release", theirs)
    auto = warm_fit(*HISTORY, "--period", "year", *SECTORS)
    show("S&P actions by year and sector, auto", auto, cycle, "the release's cycle,")
    show("  22 notches by quarter", fit(*NOTCHES, *SECTORS), cycle, "the release's cycle,")
    show("  Momentum", warm_fit(*HISTORY, "--model", "momentum"), auto, "auto's")
    theirs = snapshots_in(old)
    show("The same as irregular snapshots", warm_fit(*SNAPSHOTS), theirs, "the release's")
    by_year = warm_fit(*SNAPSHOTS, "--period", "year", "--model", "cycle")
    show("  --model cycle", by_year, cycle, "the release's cycle,")
