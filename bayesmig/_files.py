"""Reading and writing files whole."""

import os
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayesmig.errors import InputError


def read_bytes(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if not content:
        raise InputError(f"{path} is empty. Check that it was saved or copied in full.")
    return content


def check_writable(path: Path) -> None:
    """Refuse a hopeless destination before the work that would fill it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a file to write.")
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: make the folder {path.parent} first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: its folder is read-only. Choose another.")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {path} cannot be made: {error.strerror}. Name another."
        ) from None
    check_writable(path / ".part")


def check_destinations(outputs: Sequence[Path | None], inputs: Sequence[Any]) -> None:
    """Each output must be writable, and none may be an input or another output."""
    taken = [Path(path) for path in inputs if isinstance(path, str | os.PathLike)]
    for path in filter(None, outputs):
        check_writable(path)
        for other in taken:
            both = path.exists() and other.exists()
            if path.samefile(other) if both else path.resolve() == other.resolve():
                raise InputError(f"Writing {path} would overwrite {other}. Choose another name.")
        taken.append(path)


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path` and rename, so that a failure leaves an older file whole."""
    check_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. An older file of that name is untouched."
        ) from None
    finally:
        draft.unlink(missing_ok=True)
