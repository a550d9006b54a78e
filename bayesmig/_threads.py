"""Running chains side by side."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

Seed = TypeVar("Seed")
Result = TypeVar("Result")
# A chain calls this with the number of draws since its last call.
Report = Callable[[int], None]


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
