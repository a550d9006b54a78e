"""The public interface, as read from the code: what the reference lists and a test pins."""

import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

import typer

import bayesmig as bm
from bayesmig.cli.main import app
from bayesmig.models.description import Description

# Other layers need more of these classes than users may rely on.
_ONLY = {
    "Migrations": (
        "source observed notes states default exits periods segments counts matrix "
        "obligors default_rates touched_rows"
    ),
    "Recoveries": "source notes groups periods covariates",
    "DefaultRates": "source notes regimes horizons observed",
    "Term": "build effect to_pymc to_json from_json",
    "Fits": "failed resumed",
    "TransitionCounts": "dist",
}
_OF_DESCRIPTIONS = ("to_pymc", "to_json", "from_json")
_INTERNAL = ("tree", "run", "findings")
# Of the other classes, users only receive instances.
_BUILT = ("CoupledChain", "FactorModel", "Intensity")


class Entry(NamedTuple):
    name: str
    # Empty for what is not called.
    signature: str
    text: str


def _signature(function: Any) -> str:
    kept = [
        own.replace(annotation=own.empty)
        for own in inspect.signature(function).parameters.values()
        if own.name not in ("self", "cls")
    ]
    return str(inspect.Signature(kept)).replace("<factory>", "StructuredPrior()")


def _members(kind: type) -> Iterator[Entry]:
    fields = (
        [own.name for own in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    names = list(dict.fromkeys([*fields, *dir(kind)]))
    if kind.__name__ in _ONLY:
        names = _ONLY[kind.__name__].split()
    elif issubclass(kind, Description):
        names = [name for name in _OF_DESCRIPTIONS if name in names]
    for name in names:
        if name.startswith("_") or name in _INTERNAL:
            continue
        if name in fields:
            yield Entry(name, "", "")
        else:
            member = getattr(kind, name)
            signature = _signature(member) if callable(member) else ""
            yield Entry(name, signature, inspect.getdoc(member) or "")


def python_names(module: Any = bm, prefix: str = "") -> Iterator[tuple[Entry, list[Entry]]]:
    """Each public name, with its public members."""
    for name in module.__all__:
        own = getattr(module, name)
        if inspect.ismodule(own):
            yield from python_names(own, f"{name}.")
        elif callable(own):
            kind = inspect.isclass(own)
            called = not kind or issubclass(own, Description) or name in _BUILT
            entry = Entry(prefix + name, _signature(own) if called else "", inspect.getdoc(own))
            yield entry, list(_members(own)) if kind and not issubclass(own, Exception) else []


def commands() -> dict[str, Any]:
    return typer.main.get_command(app).commands


def pinned() -> list[str]:
    """One line for each thing that a program may rely on."""
    lines = []
    for entry, members in python_names():
        lines.append(f"bm.{entry.name}{entry.signature}")
        lines += [f"bm.{entry.name}.{own.name}{own.signature}" for own in members]
    for name, command in commands().items():
        for flag in command.params:
            default = "" if flag.default is None or flag.required else f"={flag.default}"
            lines.append(f"bayesmig {name} {'/'.join(flag.opts + flag.secondary_opts)}{default}")
    return lines
