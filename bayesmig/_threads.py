"""Running chains, or batches of draws, side by side."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from bayesmig._memory import keep_freed_memory

Seed = TypeVar("Seed")
Item = TypeVar("Item")
Result = TypeVar("Result")
# A chain calls this with the number of draws since its last call.
Report = Callable[[int], None]
_REPORT_SECONDS = 0.05


class _StoppedError(Exception):
    """Ends a chain at its next report."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_chains(
    chain: Callable[[Seed, Report], Result], seeds: Sequence[Seed], advance: Report
) -> list[Result]:
    """Run one chain per seed, on threads. Ctrl-C or one chain's failure ends them all."""
    stop = threading.Event()

    def report(draws: int) -> None:
        if stop.is_set():
            raise _StoppedError
        advance(draws)

    with ThreadPoolExecutor(min(len(seeds), usable_cores())) as pool:
        try:
            pending = set(futures := [pool.submit(chain, seed, report) for seed in seeds])
            while pending:
                # Without a timeout, Windows would not deliver Ctrl-C here.
                done, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            stop.set()
    return [future.result() for future in futures]


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], advance: Report
) -> list[Result]:
    """The function of each item, which counts as one step. Ctrl-C or a failure skips the rest."""

    def task(item: Item, report: Report) -> Result:
        report(0)
        result = function(item)
        report(1)
        return result

    keep_freed_memory()
    return [task(items[0], advance)] if len(items) == 1 else run_chains(task, items, advance)


def in_batches(batch: Callable[[slice], None], count: int, report: Report) -> None:
    """Run a kernel over `count` rows, returning to Python often, to report and to notice Ctrl-C."""
    done = 0
    size = 1
    while done < count:
        size = min(size, count - done)
        began = time.perf_counter()
        batch(slice(done, done + size))
        done += size
        report(size)
        size = max(1, int(size * _REPORT_SECONDS / (time.perf_counter() - began + 1e-6)))
