"""Measuring a whole process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import bayesmig

EXAMPLE = Path(bayesmig.__file__).parent / "data/examples/sp_counts_1981_2005.csv"
# The machine's noise only ever adds time, so the best of a few runs is the fairest.
RUNS = 3


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    @property
    def result(self) -> Any:
        return json.loads(self.output)


def python(*arguments: object) -> Measured:
    """Run Python with these arguments: its wall time, its peak memory and what it printed."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        out.seek(0)
        err.seek(0)
        if status:
            raise SystemExit(f"{arguments} failed:\n{err.read()}")
        unit = 1e6 if sys.platform == "darwin" else 1e3
        return Measured(seconds, usage.ru_maxrss / unit, out.read())


def fastest(*arguments: object) -> Measured:
    return min(python(*arguments) for _ in range(RUNS))


def peer(model: str, scale: int, draws: int, mass: str = "diagonal") -> Measured:
    return python(Path(__file__).with_name("peer.py"), EXAMPLE, model, scale, draws, mass)


def line(name: str, value: str) -> None:
    print(f"{name:<62} {value}", flush=True)
