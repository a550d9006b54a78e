"""Every use of a private part of PyTensor, PyMC or nutpie, each with its public fallback.

They buy speed alone. Numba's private options are in `markov/jit.py`, which cannot import PyMC.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pymc as pm
from pytensor.graph.rewriting.utils import rewrite_graph

from bayesmig._arrays import Floats
from bayesmig._fallbacks import warn_slower

# From a position and the values of a function's shared variables to its outputs.
Call = Callable[..., Sequence[Any]]
# What a name that has gone, or a changed signature, raises.
_CHANGED = (ImportError, AttributeError, TypeError)


def register_for_numba(op_class: type, version: int) -> None:
    """Compile each such Op as its class's `call`, and keep the code on disk under `version`."""
    try:
        from pytensor.link.numba.dispatch.basic import (
            numba_njit,
            register_funcify_default_op_cache_key,
        )

        register = register_funcify_default_op_cache_key(op_class)
        register(lambda op, **_: (numba_njit(type(op).call), version))
    except _CHANGED as error:
        from pytensor.link.numba.dispatch import numba_funcify

        warn_slower("pytensor", "the cache of compiled Ops", error)
        numba_funcify.register(op_class)(lambda op, **_: numba.njit(type(op).call))


def ready_for_gradient(log_density: Any) -> Any:
    """The graph after the rewrites that make its gradient simple and stable."""
    try:
        return pm.pytensorf.rewrite_pregrad(log_density)
    except _CHANGED as error:
        warn_slower("pymc", "rewrite_pregrad", error)
        return rewrite_graph(log_density, include=("canonicalize", "stabilize"))


def _one_at_a_time(function: Any) -> Call:
    shared = function.get_shared()
    lock = threading.Lock()

    def call(position: Floats, *values: Any) -> list[Any]:
        with lock:
            for variable, value in zip(shared, values, strict=True):
                variable.set_value(value, borrow=True)
            return function(position)

    return call


def _release_gil(function: Any) -> None:
    try:
        function.vm.jit_fn.targetoptions["nogil"] = True
    except _CHANGED as error:
        warn_slower("pytensor", "vm.jit_fn.targetoptions", error)


def thread_safe_call(function: Any, position: Floats) -> Call:
    """Numba's own function behind PyTensor's, whose wrapper of it is not safe on threads.

    It is used only if it gives what the wrapper gives at `position`.
    """
    # Numba reads the option when it compiles, which is at the first call.
    _release_gil(function)
    expected = function(position)
    try:
        call = function.vm.jit_fn
        found = call(position, *(variable.get_value() for variable in function.get_shared()))
        for ours, theirs in zip(found, expected, strict=True):
            if not np.allclose(ours, theirs, rtol=1e-9, equal_nan=True):
                raise ValueError("it gives other values than the public function")
    except Exception as error:
        # Numba has errors of its own for arguments that it cannot take.
        warn_slower("pytensor", "vm.jit_fn", error)
        return _one_at_a_time(function)
    return call


def nutpie_model(
    size: int, density: Callable[[Floats], tuple[float, Floats]], start: Callable[[int], Floats]
) -> Any:
    """A model whose one variable is `position`; or None, if nutpie must compile the graph itself.

    `start` gives a chain's first position from a seed.
    """
    try:
        from nutpie.compiled_pyfunc import from_pyfunc

        return from_pyfunc(
            size,
            lambda: density,
            lambda *_: lambda position: {"position": position.copy()},
            [np.dtype(float)],
            [(size,)],
            ["position"],
            make_initial_point_fn=start,
        )
    except _CHANGED as error:
        warn_slower("nutpie", "from_pyfunc", error)
        return None
