"""How a program calls a kernel: by the address of its entry, with a frame of arrays.

A frame has a row for each argument and then each result: the array's address, and its shape. So a
kernel is compiled only if a model uses it, and the kernel that runs programs links to none of them.
"""

import ctypes
import functools
import threading
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic, overload

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.jit import c_function

_ROW = 5
# An entry gets its frame twice: to read addresses from, and to read shapes from.
_SIGNATURE = types.void(types.CPointer(types.voidptr), types.CPointer(types.int64))
_PYTHON_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.POINTER(ctypes.c_int64))


def frame_of(arrays: Sequence[Any]) -> Ints:
    """The arrays must be contiguous, and outlive the frame."""
    frame = np.zeros((len(arrays), _ROW), np.int64)
    for row, array in zip(frame, arrays, strict=True):
        row[: 1 + array.ndim] = array.ctypes.data, *array.shape
    return frame.ravel()


def python_entry(function: Callable[..., Floats], arguments: int) -> Any:
    """The entry of a Python function from vectors to a vector. One thread at a time runs it."""
    lock = threading.Lock()

    def entry(_: Any, words: Any) -> None:
        *inputs, out = (
            np.frombuffer((ctypes.c_double * words[row + 1]).from_address(words[row]))
            for row in range(0, _ROW * (arguments + 1), _ROW)
        )
        try:
            with lock:
                out[:] = function(*inputs)
        except Exception:
            # No exception can pass through machine code. The sampler counts this as a divergence.
            out[:] = np.nan

    pointer = _PYTHON_ENTRY(entry)
    return SimpleNamespace(pointer=pointer, address=ctypes.cast(pointer, ctypes.c_void_p).value)


@intrinsic  # type: ignore[untyped-decorator]
def call_entry(_: Any, address: Any, frame: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        words = context.make_array(frame)(context, builder, arguments[1]).data
        entry = ir.FunctionType(ir.VoidType(), [words.type, words.type])
        builder.call(builder.inttoptr(arguments[0], entry.as_pointer()), [words, words])

    return types.none(address, frame), build


def _arguments(addresses: Any, words: Any, row: Any, like: tuple[Any, ...]) -> tuple[Any, ...]:
    """The arrays from this row on, with the types of those in `like`."""
    raise NotImplementedError


@overload(_arguments, strict=False)  # type: ignore[untyped-decorator]
def _compiled_arguments(addresses: Any, words: Any, row: Any, like: Any) -> Any:
    if not len(like):
        return lambda addresses, words, row, like: ()
    ndim = like[0].ndim

    def arguments(addresses: Any, words: Any, row: Any, like: Any) -> Any:
        shape = words[row + 1], words[row + 2], words[row + 3], words[row + 4]
        array = carray(addresses[row], shape[:ndim], like[0].dtype)
        return (array, *_arguments(addresses, words, row + _ROW, like[1:]))

    return arguments


def _give(addresses: Any, row: int, results: Any) -> None:
    """Copy an array, or each of several, to the places from this row on."""
    raise NotImplementedError


@overload(_give, strict=False)  # type: ignore[untyped-decorator]
def _compiled_give(addresses: Any, row: Any, results: Any) -> Any:
    def one(addresses: Any, row: Any, results: Any) -> Any:
        out = carray(addresses[row], results.size, np.float64)
        for place in range(results.size):
            out[place] = results.flat[place]

    def several(addresses: Any, row: Any, results: Any) -> Any:
        _give(addresses, row, results[0])
        _give(addresses, row + _ROW, results[1:])

    if isinstance(results, types.Array):
        return one
    return several if len(results) else lambda addresses, row, results: None


@functools.cache
def kernel_entry(kernel: Callable[..., Any], kinds: tuple[tuple[int, Any], ...]) -> Any:
    """For a kernel from arrays to arrays. `kinds` has each argument's ndim and dtype."""
    like = tuple(np.empty((0,) * ndim, dtype) for ndim, dtype in kinds)

    def entry(addresses: Any, words: Any) -> None:
        _give(addresses, _ROW * len(like), kernel(*_arguments(addresses, words, np.intp(0), like)))

    return c_function(entry, _SIGNATURE)
