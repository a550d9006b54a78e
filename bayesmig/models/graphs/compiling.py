"""A PyMC graph as machine code on one flat vector of coordinates."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import get_mode
from pytensor.graph.replace import clone_replace

from bayesmig._arrays import Floats

# PyTensor 2's shape inference comes out in another order in each process, which defeats its cache.
_MODE = get_mode("NUMBA").excluding("ShapeOpt")


def kept(graph: Any) -> list[str]:
    """The variables that a fit keeps."""
    names = (variable.name for variable in (*graph.free_RVs, *graph.deterministics))
    return [name for name in names if not name.startswith("latent_")]


class Compiled(NamedTuple):
    # Gives the log density and its gradient, without holding the GIL.
    density: Callable[[Floats], tuple[Any, Floats]]
    # Gives the kept variables' values.
    variables: Callable[[Floats], tuple[Any, ...]]
    start: Floats


class _Function:
    """Calls Numba's function itself: PyTensor's wrapper of it is not safe on threads."""

    def __init__(self, graph: Any, shapes: dict[Any, tuple[int, ...]], outputs: list[Any]) -> None:
        joined, parts, offset = pt.vector(), {}, 0
        for n, (variable, shape) in enumerate(shapes.items(), 1):
            # The last part takes what is left, so its first dimension may change with the data.
            end = offset + math.prod(shape)
            part = joined[offset:] if n == len(shapes) else joined[offset:end]
            part = part.reshape((-1, *shape[1:]) if n == len(shapes) and shape else shape)
            parts[variable], offset = variable.type.filter_variable(part), end
        outputs = clone_replace(outputs, parts)
        with graph:
            function = pm.pytensorf.compile([joined], outputs, mode=_MODE, on_unused_input="ignore")
        self.call, self.shared = function.vm.jit_fn, function.get_shared()
        self.call.targetoptions["nogil"] = True

    def given(self, data: dict[str, Any]) -> Callable[[Floats], Any]:
        values = [data.get(variable.name, variable.get_value()) for variable in self.shared]
        return lambda position: self.call(position, *values)


@functools.lru_cache(maxsize=16)
def _slot(structure: str) -> list[_Function]:
    """Holds the functions of graphs that differ in their data alone."""
    return []


def compile_graph(graph: Any, structure: str) -> Compiled:
    """`structure` tells apart graphs that differ by more than the values of their `pm.Data`.

    PyTensor keeps these functions on disk. nutpie's own compiler links them anew in every process,
    which takes longer than the sampling.
    """
    data = {variable.name: variable.get_value() for variable in graph.data_vars}
    functions, point = _slot(structure), graph.initial_point()
    order = sorted(
        graph.value_vars, key=lambda variable: variable.name.startswith("latent_log_clock")
    )
    shapes = {variable: point[variable.name].shape for variable in order}
    if not functions:
        logp = pm.pytensorf.rewrite_pregrad(graph.logp())
        gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, order)])
        values = graph.replace_rvs_by_values([graph[name] for name in kept(graph)])
        with warnings.catch_warnings():
            # The C backend's advice on BLAS does not concern Numba's.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            functions += [
                _Function(graph, shapes, outputs) for outputs in ([logp, gradient], values)
            ]
    start = np.concatenate([point[variable.name].ravel() for variable in order])
    compiled = Compiled(functions[0].given(data), functions[1].given(data), start)
    # Numba compiles at the first call. Here Ctrl-C can break in, and on nutpie's threads not.
    compiled.density(start)
    compiled.variables(start)
    return compiled
