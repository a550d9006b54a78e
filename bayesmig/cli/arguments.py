"""From the text of flags to the library's arguments."""

from pathlib import Path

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


def reading_options(reading: Values) -> Values:
    return reading | {"id_column": ",".join(reading["id_column"] or ()) or None}


def read_data(file: Path, reading: Values) -> Migrations:
    return read(file, **reading_options(reading))
