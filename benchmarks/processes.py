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

ROOT = Path(__file__).parent.parent
EXAMPLE = Path(bayesmig.__file__).parent / "data/examples/sp_counts_1981_2005.csv"
# The machine's noise only ever adds time, so the best of a few runs is the fairest.
RUNS = 3


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    code: int = 0

    @property
    def result(self) -> Any:
        return json.loads(self.output)


def python(
    *arguments: object,
    folder: Path = ROOT,
    codes: tuple[int, ...] = (0,),
    environment: dict[str, str] | None = None,
    lines: bool = False,
) -> Measured:
    """Run Python with these arguments: its wall time, its peak memory and what it printed.

    It imports the bayesmig in the `folder`, and must exit with one of the `codes`. With `lines`,
    the output is their number, since a long one would raise later processes' peak of memory.
    """
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | (environment or {})
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=out,
            stderr=err,
            cwd=folder,
            env=variables,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if process.returncode not in codes:
            raise SystemExit(f"{arguments} failed:\n{err.read()}")
        unit = 1e6 if sys.platform == "darwin" else 1e3
        output = str(sum(1 for _ in out)) if lines else out.read()
        return Measured(seconds, usage.ru_maxrss / unit, output, process.returncode)


def fastest(*arguments: object) -> Measured:
    return min(python(*arguments) for _ in range(RUNS))


def peer(model: str, scale: int, draws: int, mass: str = "diagonal") -> Measured:
    return python(Path(__file__).with_name("peer.py"), EXAMPLE, model, scale, draws, mass)


def line(name: str, value: str) -> None:
    print(f"{name:<62} {value}", flush=True)
