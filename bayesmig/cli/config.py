"""A TOML file of flags. Each key means what the flag of that name means."""

import datetime
import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from bayesmig import _files
from bayesmig.errors import InputError

# In the context's `meta`: what is to be said once it is known whether the run is quiet.
NOTES = "config notes"


def _scalar(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"it cannot hold {value!r}. Give text or a number")
    return str(value)


def _items(value: Any, sign: str) -> list[str]:
    """A table gives pairs, and so does a list in a list."""
    if isinstance(value, Mapping):
        lists = {key: own if isinstance(own, list) else [own] for key, own in value.items()}
        return [f"{key}{sign}{_scalar(item)}" for key, own in lists.items() for item in own]
    if not isinstance(value, list):
        return [_scalar(value)]
    pairs = (sign.join(map(_scalar, own)) if isinstance(own, list) else own for own in value)
    return [item for own in pairs for item in _items(own, sign)]


def flag_value(parameter: Any, value: Any) -> Any:
    """What the command line would have held. Raises ValueError with the cause."""
    name = parameter.name
    if getattr(parameter, "is_flag", False):
        if not isinstance(value, bool):
            raise ValueError(f"it is {value!r}. Give true or false, without quotes")
        return value
    items = _items(value, "=" if name.endswith(("columns", "where")) else ":")
    if parameter.multiple or parameter.nargs == -1:
        return items
    if not isinstance(value, list | Mapping):
        return items[0]
    if parameter.metavar in ("FILE", "FIT", "TABLE") or parameter.param_type_name == "argument":
        raise ValueError("it is a list. Give one name")
    if commas := [item for item in items if "," in item]:
        raise ValueError(f"{commas[0]!r} has a comma, which would split it. Rename that label")
    return ("-" if name.endswith("rows") else ",").join(items) or "none"


def _parsed(path: Path) -> dict[str, Any]:
    content = _files.read_bytes(path)
    try:
        # Windows' editors and PowerShell's > start a file with a mark of its encoding.
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save it as that.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write lines such as seed = 1 and "
            'period = "year", and put a Windows path in single quotes.'
        ) from None


def parameters_of(command: Any) -> dict[str, Any]:
    return {own.name: own for own in command.params if own.name != "config"}


def _unknown(place: str, key: str, known: Any, whose: str) -> InputError:
    near = difflib.get_close_matches(key, [name.replace("_", "-") for name in known], n=1)
    way_out = f"Did you mean {near[0]}?" if near else "--help lists the flags."
    return InputError(f"{place}: {key} is not a flag of {whose}. {way_out}")


def _values(context: Any, place: str, given: Mapping[str, Any]) -> dict[str, Any]:
    parameters, values = parameters_of(context.command), {}
    for key, value in given.items():
        name = key.replace("-", "_")
        if name not in parameters:
            raise _unknown(place, key, parameters, context.info_name)
        try:
            if name in values:
                raise ValueError("it stands twice, with - and with _. Keep one")
            values[name] = flag_value(parameters[name], value)
            parameters[name].process_value(context, values[name])
        except (ValueError, typer.BadParameter) as error:
            raise InputError(f"{place}, key {key}: {str(error).rstrip('.')}.") from None
    return values


def apply(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values the command's defaults, so that a flag that is given overrides them.

    Keys at the top are for every command that has them, and a section such as [fit] for one.
    """
    if path is None:
        return None
    document, name = _parsed(path), str(context.info_name)
    commands = context.find_root().command.commands  # type: ignore[attr-defined]
    anywhere = {own for command in commands.values() for own in parameters_of(command)}
    # Some flags are named like a command, but those take a file and no table.
    sections = {k.replace("_", "-"): v for k, v in document.items() if isinstance(v, Mapping)}
    sections = {key: value for key, value in sections.items() if key in commands}
    common = {k: v for k, v in document.items() if k.replace("_", "-") not in sections}
    for key in common:
        if key.replace("-", "_") not in anywhere:
            raise _unknown(str(path), key, {*anywhere, *commands}, "any command")
    ours = {
        k: v for k, v in common.items() if k.replace("-", "_") in parameters_of(context.command)
    }
    notes = context.meta[NOTES] = []
    if unused := [key for key in common if key not in ours]:
        notes.append(f"{path}: {name} has no use for {', '.join(unused)}.")
    if sections and name not in sections:
        notes.append(f"{path} has no section [{name}].")
    context.default_map = _values(context, str(path), ours)
    context.default_map |= _values(context, f"{path}, section [{name}]", sections.get(name, {}))
    return path
