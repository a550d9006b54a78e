"""Progress bars on standard error.

A bar appears once its task has lasted a second, and leaves nothing behind. Bars may be nested, and
opened or advanced from any thread: those that are open share one display, a line each.
"""

import functools
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

_DELAY_SECONDS = 1.0
# Kernels compile one after another, and the note on it must not flicker between them.
_COMPILING_NOTE_SECONDS = 1.0
# Whether the enclosing task shows a bar.
_ENCLOSING: ContextVar[bool | None] = ContextVar("progress", default=None)
_LOCK = threading.RLock()


class _Compiler:
    """Whether Numba is compiling. Loading cached code does not count."""

    def __init__(self) -> None:
        self._depth = 0
        self._ended = -float("inf")

    @property
    def busy(self) -> bool:
        return self._depth > 0 or time.monotonic() < self._ended + _COMPILING_NOTE_SECONDS

    def started(self) -> None:
        self._depth += 1

    def ended(self) -> None:
        # The first compilation may have started before anyone listened.
        self._depth = max(self._depth - 1, 0)
        self._ended = time.monotonic()


_COMPILER = _Compiler()


@functools.cache
def _listen_to_numba() -> None:
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            _COMPILER.started()

        def on_end(self, _: Any) -> None:
            _COMPILER.ended()

    event.register("numba:compile", Listener())


class Bar:
    """Call it with the number of steps just done. `title` and `total` may be set at any time.

    A `total` of None is unknown.
    """

    def __init__(self, title: str, total: int | None) -> None:
        self.title = title
        self.total = total
        self.done = 0
        self.began = time.monotonic()

    def __call__(self, steps: int = 1) -> None:
        with _LOCK:
            self.done += steps


class _Display:
    """The open bars, and the thread that draws them for as long as there are any."""

    def __init__(self) -> None:
        self.bars: list[Bar] = []
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._draw, name="progress", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _lines(self) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        now = time.monotonic()
        lines = Table.grid(padding=(0, 1))
        for bar in list(self.bars):
            if now - bar.began < _DELAY_SECONDS:
                continue
            total = bar.total if bar.done else None
            lines.add_row(
                Text(bar.title, no_wrap=True, overflow="ellipsis"),
                ProgressBar(total, bar.done, width=30),
                f"{min(bar.done / total, 1):4.0%}" if total else "",
                f"{now - bar.began:.0f} s",
            )
        if _COMPILER.busy:
            lines.caption = "A first run compiles; later ones reuse the code."
            lines.caption_justify = "left"
            lines.min_width = len(lines.caption)
        return lines

    def _draw(self) -> None:
        if self._closed.wait(_DELAY_SECONDS):
            return
        from rich.console import Console
        from rich.live import Live

        # What is written to standard error meanwhile appears above the bars.
        console = Console(stderr=True)
        with Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as live:
            while not self._closed.is_set():
                live.update(self._lines(), refresh=True)
                self._closed.wait(0.2)


_display: _Display | None = None


def wanted(show: bool | None) -> bool:
    """Unless the user says, a task does as the one that it is part of, and a terminal gets a bar.

    Worker processes get none, since theirs would overwrite one another.
    """
    if show is None:
        show = _ENCLOSING.get()
    if show is not None:
        return show
    if multiprocessing.parent_process() is not None:
        return False
    return _display is not None or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def _displayed(bar: Bar) -> Iterator[None]:
    global _display
    with _LOCK:
        if "numba" in sys.modules:
            _listen_to_numba()
        display = _display = _display or _Display()
        display.bars.append(bar)
    try:
        yield
    finally:
        with _LOCK:
            display.bars.remove(bar)
            if not display.bars:
                _display = None
                display.close()


@contextmanager
def showing(show: bool | None) -> Iterator[bool]:
    """The user's choice holds for every bar inside this block. Yields whether they are shown."""
    shown = wanted(show)
    token = _ENCLOSING.set(shown)
    try:
        yield shown
    finally:
        _ENCLOSING.reset(token)


@contextmanager
def progress_bar(title: str, total: int | None = None, show: bool | None = None) -> Iterator[Bar]:
    """Yields the bar, which is called to advance it."""
    bar = Bar(title, total)
    with showing(show) as shown, _displayed(bar) if shown else nullcontext():
        yield bar
