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


def one_or_more(flag: str, text: str) -> float | list[float]:
    given = numbers(flag, text)
    return given if len(given) > 1 else given[0]


def read_data(file: Path, reading: Values) -> Migrations:
    ids = ",".join(reading["id_column"]) if reading["id_column"] else None
    options: Values = reading | {"id_column": ids}
    return read(file, **options)
