"""Progress bars, as a pseudo-terminal receives them."""

import os
import re
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

import bayesmig as bm
from bayesmig import _progress
from bayesmig._progress import progress_bar
from tests.support import ROOT

pty = pytest.importorskip("pty")


class Terminal:
    def __init__(self):
        self._reader, writer = pty.openpty()
        self.stream = os.fdopen(writer, "w", encoding="utf-8")
        self._received = b""
        self._thread = threading.Thread(target=self._read)
        self._thread.start()

    def _read(self):
        try:
            while chunk := os.read(self._reader, 65536):
                self._received += chunk
        except OSError:
            pass

    @property
    def raw(self):
        return self._received.decode(errors="replace")

    def wait_for(self, pattern):
        for _ in range(3000):
            if re.search(pattern, re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", self.raw)):
                return
            time.sleep(0.01)
        raise AssertionError(f"{pattern!r} never appeared in {self.raw[-500:]!r}")

    def close(self):
        if not self.stream.closed:
            self.stream.close()
            self._thread.join()
            os.close(self._reader)
        return self.raw


@pytest.fixture
def attach(monkeypatch):
    """Called in the test itself, since pytest sets standard error again after the fixtures."""
    terminal = Terminal()

    def attached(delay=0.0):
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setenv("COLUMNS", "100")
        monkeypatch.setattr(_progress, "_DELAY_SECONDS", delay)
        monkeypatch.setattr(_progress, "_COMPILING_NOTE_SECONDS", 0.0)
        monkeypatch.setattr(sys, "stderr", terminal.stream)
        return terminal

    yield attached
    monkeypatch.undo()
    terminal.close()


def test_a_short_task_writes_nothing(attach):
    terminal = attach(delay=600)
    with progress_bar("Quick", 2) as advance:
        advance(2)
    assert terminal.close() == ""


def test_a_bar_follows_its_title_and_total_and_is_wiped(attach):
    terminal = attach()
    with progress_bar("Sampling [a]", 4) as bar:
        bar(2)
        terminal.wait_for(r"Sampling \[a\] .* 50%")
        bar.title = "Sampling on"
        bar.total = 8
        terminal.wait_for("Sampling on .* 25%")
    assert sys.stderr is terminal.stream
    written = terminal.close()
    assert "compiles" not in written
    # The cursor is shown again, and the line erased.
    assert written.rindex("\x1b[?25h") > written.rindex("Sampling")
    assert written.endswith("\x1b[2K")


def test_nested_bars_and_those_of_threads_share_the_display(attach):
    terminal = attach()

    def task(name):
        with progress_bar(name, 1):
            for _ in range(500):
                outer(1)
            terminal.wait_for(r"Outer .* 50%.*\n(One.*\nTwo|Two.*\nOne)")

    with progress_bar("Outer", 2000) as outer, ThreadPoolExecutor(2) as pool:
        list(pool.map(task, ["One", "Two"]))
        print("a note", file=sys.stderr)
        terminal.wait_for("a note")
    assert terminal.close().count("\x1b[?25l") == 1


def test_an_error_wipes_the_bar(attach):
    terminal = attach()

    def interrupted():
        with progress_bar("Failing"):
            terminal.wait_for("Failing")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert terminal.close().endswith("\x1b[2K")


def test_turning_a_bar_off_turns_off_those_inside_it(attach):
    attach()
    assert _progress.wanted(None)
    with progress_bar("Outer", 1, False), progress_bar("Inner", 1):
        assert _progress._display is None
    assert _progress.wanted(None)


def test_a_fit_without_progress_opens_no_display(attach, monkeypatch, write):
    attach()
    monkeypatch.setattr(_progress, "_Display", None)
    file = write("from,to,count\nA,A,900\nA,D,100\n")
    with warnings.catch_warnings(action="ignore"):
        bm.fit(file, draws=20, tune=20, seed=1, progress=False)


def test_the_slow_steps_have_bars_that_fill(attach, monkeypatch):
    attach(delay=600)
    bars = []
    displayed = _progress._displayed
    monkeypatch.setattr(_progress, "_displayed", lambda bar: bars.append(bar) or displayed(bar))
    fit = bm.load(ROOT / "tests/fixtures/format2/three-terms.nc")
    fit.pd_curve()
    fit.forecast(2)
    fit.log_likelihood()
    fit.predictive()
    bm.check(fit).curves([1])
    assert {bar.title for bar in bars if bar.total} == {
        "PD curves",
        "Forecasting",
        "Log-likelihood",
        "Predictive counts",
        "Checking the PD curves",
    }
    assert all(bar.done == bar.total for bar in bars if bar.total)


def test_without_a_terminal_nothing_is_drawn():
    with progress_bar("Piped", 1):
        assert _progress._display is None


def test_compiling_is_mentioned_while_it_lasts(attach):
    terminal = attach()

    def slow_to_compile():
        pass

    @numba.extending.overload(slow_to_compile)
    def _():
        terminal.wait_for("A first run compiles")
        return lambda: None

    with progress_bar("Sampling", 1):
        numba.njit(lambda: slow_to_compile())()
        assert not _progress._COMPILER.busy
