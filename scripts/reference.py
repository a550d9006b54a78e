"""Writes the two reference pages from the code: `make reference`."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scripts.interface import Entry, commands, python_names

DOCS = Path(__file__).parent.parent / "docs"
_MADE = "`make reference` writes this page from the code."


def _prose(text: str) -> str:
    return re.sub(r"docs/([\w/-]+\.md)", r"[\1](\1)", text)


def _member(entry: Entry) -> str:
    # A member gets one line, which has no room for numpydoc's sections.
    summary = re.split(r"\n\w[\w ]*\n-{3,}\n", entry.text)[0]
    text = " ".join(_prose(summary).split())
    return f"- `{entry.name}{entry.signature}`" + f": {text}" * bool(text)


def _python() -> Iterator[str]:
    yield "# Python reference"
    yield f"After `import bayesmig as bm`, these names are public, and no others. {_MADE}"
    for entry, members in python_names():
        yield f"## {entry.name}"
        if entry.signature:
            call = f"bm.{entry.name}{entry.signature}"
            yield f"```text\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```"
        yield _prose(entry.text)
        if members:
            yield "\n".join(map(_member, members))


def _row(flag: Any) -> str:
    name = " / ".join(flag.opts + flag.secondary_opts)
    if flag.param_type_name == "argument":
        name = name.upper()
    elif flag.metavar:
        name += f" {flag.metavar}"
    plain = flag.default is None or flag.default is False or flag.required
    return f"| `{name}` | {flag.help} | {'' if plain else flag.default} |"


def _table(rows: tuple[str, ...]) -> str:
    return "\n".join(["| Argument | Meaning | Default |", "|---|---|---|", *rows])


def _commands() -> Iterator[str]:
    yield "# Command reference"
    yield f"[Fits and their results](results.md#commands) describes the output. {_MADE}"
    groups: dict[str, dict[str, tuple[str, ...]]] = {name: {} for name in commands()}
    for name, command in commands().items():
        for flag in command.params:
            panel = flag.rich_help_panel or ""
            groups[name][panel] = (*groups[name].get(panel, ()), _row(flag))
    # A long group of flags stands once, under the first command that has it.
    first: dict[tuple[str, ...], str] = {}
    for name, command in commands().items():
        yield f"## {name}"
        yield command.help
        own: tuple[str, ...] = ()
        for panel, rows in groups[name].items():
            if len(rows) > 4 and (other := first.setdefault(rows, name)) != name:
                yield f"It has the {panel.lower()} flags of [{other}](#{other})."
            else:
                own += rows
        yield _table(own)


def pages() -> dict[Path, str]:
    parts = {"python.md": _python(), "commands.md": _commands()}
    return {DOCS / name: "\n\n".join(own) + "\n" for name, own in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
