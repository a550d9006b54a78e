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
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        say(text, "warning: ")


def say(text: str, prefix: str = "") -> None:
    """Lines are wrapped only on a terminal, so that a log can be searched."""
    text = formats.printable(prefix + text)
    if sys.stderr.isatty() and "\n" not in text:
        width, indent = shutil.get_terminal_size().columns, " " * len(prefix)
        text = textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)
    print(text, file=sys.stderr)


def note(text: str | None) -> None:
    if text:
        say(text, "note: ")


def describe(data: Any) -> None:
    say(repr(data))
    for text in data.notes:
        note(text)


def describe_fit(fit: Any) -> None:
    say(repr(fit))
    for warning in fit.warnings:
        say(warning, "warning: ")


def _escaped(text: str) -> str:
    """With an escape such as \\u0141 for each letter that standard output's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _write_table(listing: "Listing") -> None:
    width = shutil.get_terminal_size((120, 24)).columns
    text = formats.as_text(listing, width)
    if _escaped(text) != text:
        say(
            f"The output's encoding, {sys.stdout.encoding}, lacks some letters, so the table has "
            "escapes for them. Set PYTHONIOENCODING=utf-8, or use --format csv.",
            "note: ",
        )
        # Escapes are wider than their letters, so the columns are laid out again.
        text = _escaped(formats.as_text(formats.with_texts(listing, _escaped), width))
    if sys.stdout.isatty():
        print(file=sys.stderr)
    sys.stdout.write(text)


def _write_utf8(text: str) -> None:
    """Programs read it, so it must not depend on the console's encoding."""
    if not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(text)
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))


def emit(listing: "Listing", form: str) -> None:
    if form == "table":
        _write_table(listing)
    else:
        _write_utf8(formats.as_csv(listing) if form == "csv" else formats.as_json(listing))
    sys.stdout.flush()
