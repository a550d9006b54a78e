"""A digest of all that decides what a kernel computes, and of nothing else.

Numba freezes into a kernel the kernels that it calls and the constants that it reads. So the
digest follows the names in its bytecode to their values, across modules. Comments, docstrings
and line numbers are not in the bytecode.
"""

import dis
import functools
import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def fingerprint(*kernels: Any) -> str:
    seen: set[object] = set()
    return digest(*(_describe(kernel, seen) for kernel in kernels))


@functools.cache
def _read(code: CodeType) -> tuple[str, tuple[str, ...]]:
    """A digest of the instructions, and the names in them, with those of inner functions."""
    steps: list[object] = [code.co_varnames, code.co_argcount, code.co_kwonlyargcount]
    names = list(code.co_names)
    for instruction in dis.get_instructions(code):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            argument, inner_names = _read(argument)
            names += inner_names
        elif isinstance(argument, frozenset):
            argument = sorted(map(repr, argument))
        steps.append((instruction.opcode, argument))
    return digest(steps), tuple(dict.fromkeys(names))


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] == _PACKAGE


def _named(
    namespace: dict[str, Any], names: tuple[str, ...], within: tuple[ModuleType, ...] = ()
) -> Iterator[tuple[str, Any]]:
    """The values that these names can stand for, also as attributes of our modules."""
    for name in names:
        if name in namespace:
            value = namespace[name]
            yield name, value
            if isinstance(value, ModuleType) and _is_ours(value.__name__) and value not in within:
                yield from _named(vars(value), names, (*within, value))


def _describe_function(function: FunctionType, seen: set[object]) -> object:
    instructions, names = _read(function.__code__)
    if function in seen:
        return function.__module__, function.__name__, instructions
    seen.add(function)
    values = (
        tuple(_named(function.__globals__, names)),
        tuple(cell.cell_contents for cell in function.__closure__ or ()),
        function.__defaults__,
        function.__kwdefaults__,
    )
    return function.__module__, function.__name__, instructions, _describe(values, seen)


def _describe(value: Any, seen: set[object]) -> object:
    """Plain values that are the same in every process for as long as `value` means the same."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, np.ndarray):
        return value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, dict):
        return _describe(tuple(value.items()), seen)
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [_describe(item, seen) for item in value]
    if isinstance(value, type):
        # Named tuples and enumerations.
        parts = ("_fields", "_field_defaults", "__members__")
        return repr(value), [repr(getattr(value, part, None)) for part in parts]
    if isinstance(value, FunctionType):
        if not _is_ours(value.__module__):
            return value.__module__, value.__qualname__
        # Its compiled form may be an overload beside it, to which no name leads.
        source = Path(inspect.getfile(value)).read_bytes()
        return digest(source), _describe_function(value, seen)
    if isinstance(wrapped := getattr(value, "__wrapped__", None), FunctionType):
        # A kernel or an intrinsic.
        return _describe(getattr(value, "targetoptions", None), seen), _describe_function(
            wrapped, seen
        )
    return repr(value)
