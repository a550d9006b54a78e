"""From the text of flags to the library's arguments."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayesmig._checks import whole_number
from bayesmig.cli import terminal
from bayesmig.cli.flags import Values
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import read
from bayesmig.errors import InputError


def numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them, not {text!r}.") from None


def named_numbers(flag: str, text: str | None) -> dict[str, float] | None:
    if text is None:
        return None
    pairs = (part.rpartition(":") for part in text.split(","))
    return {name.strip(): numbers(flag, value)[0] for name, _, value in pairs}


def one_or_more(flag: str, text: str) -> float | list[float]:
    given = numbers(flag, text)
    return given if len(given) > 1 else given[0]


def number_or(opened: Callable[[str], Any], text: str | None) -> Any:
    """A number, or what the file of that name holds."""
    try:
        return text and float(text)
    except ValueError:
        return opened(str(text))


def reading_options(reading: Values) -> Values:
    return reading | {"id_column": ",".join(reading["id_column"] or ()) or None}


def executor_of(running: Values) -> Any:
    if running["workers"] is None:
        return running["scheduler"]
    if running["scheduler"] is not None:
        raise InputError("Give --workers for this machine, or --scheduler for a cluster, not both.")
    return whole_number("--workers", running["workers"], 1)


def read_data(file: list[Path], reading: Values, scheduler: str | None = None) -> Migrations:
    return read(file, **reading_options(reading), executor=scheduler)


def read_other(file: Path, role: str) -> Migrations:
    """A second matrix, which takes no flags."""
    data = read(file)
    for note in data.notes:
        terminal.say(note, f"note: {role}: ")
    return data
