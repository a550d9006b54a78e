"""How a message names an option: as a keyword in Python, and as a flag on the command line."""

import functools
import json
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
# These flags join a pair with an equals sign, and all others with a colon.
_ASSIGNING = ("columns", "where")
_PREFIX = ContextVar("prefix", default="")


@contextmanager
def command_line() -> Iterator[None]:
    """Messages that are written inside this block name flags."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


@contextmanager
def prefixed(name: str) -> Iterator[None]:
    """Inside this block, options are those of a second file: `--macro-sheet` for `--sheet`."""
    token = _PREFIX.set(name and f"{name}_")
    try:
        yield
    finally:
        _PREFIX.reset(token)


def _with_flags(function: Callable[..., Any], *arguments: Any) -> Any:
    with command_line():
        return function(*arguments)


def carried(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, such that its messages suit this caller in another thread or process too."""
    return functools.partial(_with_flags, function) if _ON_COMMAND_LINE.get() else function


def either(*, python: str, command: str) -> str:
    """For advice that differs by more than an option's spelling."""
    return command if _ON_COMMAND_LINE.get() else python


def command(name: str) -> str:
    """A command, or the function of the same name."""
    return either(python=f"`bm.{name}`", command=f"`bayesmig {name}`")


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_flag(flag: str, value: Any) -> str:
    if value is None or value is True:
        return flag
    if not isinstance(value, Mapping):
        return f"{flag} {shlex.quote(','.join(map(str, _items(value))))}"
    sign = "=" if flag.endswith(_ASSIGNING) else ":"
    pairs = [f"{key}{sign}{item}" for key, items in value.items() for item in _items(items)]
    if flag.endswith("where"):
        return " ".join(f"{flag} {shlex.quote(pair)}" for pair in pairs)
    return f"{flag} {shlex.quote(','.join(pairs))}"


def _as_keyword(name: str, value: Any) -> str:
    if value is None:
        return f"{name}="
    if isinstance(value, bool):
        return f"{name}={value}"
    return f"{name}={json.dumps(value, ensure_ascii=False, default=str)}"


def option(name: str, value: Any = None, *, flag: str | None = None) -> str:
    """An option, perhaps with its value, written so that the caller can paste it.

    `option("period", "year")` is `period="year"` or `--period year`. The value may be True, a
    number, text, a list or a dictionary. `flag` is the flag's name, where it is not the keyword's.
    """
    flag = "--" + (_PREFIX.get() + (flag or name)).replace("_", "-")
    return either(python=_as_keyword(_PREFIX.get() + name, value), command=_as_flag(flag, value))


def options(**values: Any) -> str:
    """Several options that are to be given together."""
    return either(python=", ", command=" ").join(option(*pair) for pair in values.items())
