"""Standard output carries the table alone. All else goes to standard error."""

import shutil
import sys
import textwrap
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesmig import _files, _outputs
from bayesmig._checks import one_of, probability
from bayesmig.cli.flags import Values
from bayesmig.errors import FitWarning
from bayesmig.report import formats

if TYPE_CHECKING:
    from bayesmig.report.listing import Listing


def check_output(
    output: Values,
    tables: Collection[str],
    *inputs: Any,
    out: Path | None = None,
    report: Path | None = None,
) -> None:
    """Before the work, so that a slip costs no time."""
    one_of("--format", output["format"], ("table", "csv", "json"))
    if output.get("table") is not None:
        one_of("--table", output["table"], tables)
    if "prob" in output:
        probability("--prob", output["prob"])
    if output.get("plot"):
        from bayesmig.report.axes import format_of

        format_of(output["plot"])
    destinations = {_outputs.FIT: out, _outputs.PLOT: output.get("plot"), _outputs.REPORT: report}
    _files.check_destinations(destinations, inputs)


@contextmanager
def warnings_said() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        yield
    for warning in caught:
        say(str(warning.message), "warning: ")


def say(text: str, prefix: str = "") -> None:
    """Lines are wrapped only on a terminal, so that a log can be searched."""
    text = formats.printable(prefix + text)
    if sys.stderr.isatty() and "\n" not in text:
        width, indent = shutil.get_terminal_size().columns, " " * len(prefix)
        text = textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)
    print(text, file=sys.stderr)


def describe(data: Any) -> None:
    say(repr(data))
    for note in data.notes:
        say(note, "note: ")


def describe_fit(fit: Any) -> None:
    say(repr(fit))
    for warning in fit.warnings:
        say(warning, "warning: ")


def emit(listing: "Listing", form: str) -> None:
    if form == "table":
        if sys.stdout.isatty():
            print(file=sys.stderr)
        sys.stdout.write(formats.as_text(listing, shutil.get_terminal_size((120, 24)).columns))
    else:
        sys.stdout.write(formats.as_csv(listing) if form == "csv" else formats.as_json(listing))
    sys.stdout.flush()
