"""Standard output carries the table alone. All else goes to standard error."""

import shutil
import sys
import textwrap
from typing import TYPE_CHECKING, Any

from bayesmig._checks import one_of
from bayesmig.report import formats

if TYPE_CHECKING:
    from bayesmig.report.listing import Listing


def checked_format(name: str) -> str:
    return one_of("--format", name, ("table", "csv", "json"))


def say(text: str, prefix: str = "") -> None:
    """Lines are wrapped only on a terminal, so that a log can be searched."""
    text = prefix + formats.printable(text)
    if sys.stderr.isatty() and "\n" not in text:
        width, indent = shutil.get_terminal_size().columns, " " * len(prefix)
        text = textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)
    print(text, file=sys.stderr)


def describe(data: Any) -> None:
    say(repr(data))
    for note in data.notes:
        say(note, "note: ")


def emit(listing: "Listing", form: str) -> None:
    if form == "table":
        if sys.stdout.isatty():
            print(file=sys.stderr)
        sys.stdout.write(formats.as_text(listing, shutil.get_terminal_size((120, 24)).columns))
    else:
        sys.stdout.write(formats.as_csv(listing) if form == "csv" else formats.as_json(listing))
    sys.stdout.flush()
