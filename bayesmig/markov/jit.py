"""The one way that kernels are compiled, and the one place for Numba's private options."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from bayesmig._fallbacks import warn_slower

Function = TypeVar("Function", bound=Callable[..., Any])


def _private_option(name: str, value: bool) -> dict[str, bool]:
    """The option if this Numba has it. It would refuse an unknown one at a kernel's first call."""
    try:
        from numba.core.cpu import CPUTargetOptions

        getattr(CPUTargetOptions, name)
    except (ImportError, AttributeError) as error:
        warn_slower("numba", f"the option {name}", error)
        return {}
    return {name: value}


# No fastmath: a kernel's copies in its callers would each round in their own way, and which copy
# runs depends on what the process has loaded before. A seed would then not fix the draws.
_OPTIONS = {"nogil": True, "error_model": "numpy"} | _private_option("no_cfunc_wrapper", True)
_NO_REFERENCE_COUNTS = _private_option("_nrt", False)


@functools.cache
def source_digest(folder: Path = Path(__file__).parent) -> str:
    """A hash of the kernels in `folder` and of those here, which they may call."""
    digest = hashlib.sha256(repr(_OPTIONS).encode())
    for path in sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        source = path.read_bytes()
        if b"\n@kernel" in source or b"\n@leaf" in source:
            digest.update(source)
    return digest.hexdigest()[:10]


def _compile(function: Function, **options: Any) -> Function:
    # Numba's cache misses a change in a callee from another file. It names its files after the
    # function, so a digest in that name retires stale machine code.
    function.__qualname__ += "_" + source_digest(Path(inspect.getfile(function)).parent)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: Function) -> Function:
    """Compile with Numba, without the GIL, cached on disk where a folder can be written."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that neither makes nor returns an array.

    It needs no reference counts, whose atomic updates would cost more than its own work.
    """
    return _compile(function, **_NO_REFERENCE_COUNTS)


def inlined(function: Function) -> Function:
    """A leaf for innermost loops, where passing its arrays would cost more than its own work."""
    return _compile(function, **_NO_REFERENCE_COUNTS, forceinline=True)
