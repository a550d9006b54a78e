"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def wanted(show: bool | None) -> bool:
    """Unless the user says, only a terminal gets a bar."""
    return sys.stderr.isatty() if show is None else show


@contextmanager
def progress_bar(title: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yields the function that advances the bar."""
    if not wanted(show):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    with bar:
        task = bar.add_task("Preparing (a first run compiles, for a minute or two)", total=None)
        yield lambda steps: bar.update(task, description=title, total=total, advance=steps)
