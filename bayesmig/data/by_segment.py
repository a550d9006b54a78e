"""One table as several, by the values of a column, and all on one scale."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesmig.data.io.fields import labels_of
from bayesmig.data.io.limits import MOST_FITS, check_limit
from bayesmig.data.io.options import Options
from bayesmig.data.io.table import Table
from bayesmig.data.labels import read_labels
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import opened, read_table
from bayesmig.errors import InputError


def _tried(table: Table, given: Mapping[str, Any]) -> Migrations | InputError:
    try:
        return read_table(table.copy(), given, Options.checked(given))
    except InputError as error:
        return error


def _common_scale(parts: list[Migrations]) -> dict[str, Any]:
    """A small segment may show only some of the states."""
    widest = sorted(parts, key=lambda part: -len(part.states))
    labels = list(dict.fromkeys(state for part in widest for state in part.states))
    states = widest[0].states
    if len(labels) > len(states):
        states = read_labels("The segments", labels, str, Options(), [], in_order=True).states
    defaults = [
        part.default
        for part in widest
        if part.default and part.default == part.states[-1] == states[-1]
    ]
    return {"states": states, "default": next(iter(defaults), widest[0].default or "none")}


def read_each(source: Any, by: str, given: Mapping[str, Any]) -> dict[str, Migrations | InputError]:
    table, _ = opened(source, given)
    column = table.named(by, "--by")
    names, codes = labels_of(table, column)
    check_limit(
        table.name, len(names), MOST_FITS, "segments", "Check that --by names their column."
    )
    pairs = zip(names, table.without([column]).parts(codes), strict=True)
    tables = {
        name: replace(part, name=f"{table.name}, {column.name} {name}", sha256="")
        for name, part in pairs
    }
    parts = {name: _tried(part, given) for name, part in tables.items()}
    if readable := [part for part in parts.values() if isinstance(part, Migrations)]:
        common = _common_scale(readable)
        for name, part in parts.items():
            if isinstance(part, InputError) or (part.states, part.default or "none") != tuple(
                common.values()
            ):
                parts[name] = _tried(tables[name], {**given, **common})
    return parts
