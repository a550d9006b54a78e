"""A PyMC graph as machine code on one flat vector of coordinates."""

import functools
import math
import warnings
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import get_mode
from pytensor.graph.replace import clone_replace

from bayesmig._arrays import Floats
from bayesmig.models.tensors import private_api

# PyTensor 2's shape inference comes out in another order in each process, which defeats its cache.
_MODE = get_mode("NUMBA").excluding("ShapeOpt")


def stored_names(graph: Any) -> list[str]:
    """The names of the variables that a fit stores."""
    names = (variable.name for variable in (*graph.free_RVs, *graph.deterministics))
    return [name for name in names if not name.startswith("latent_")]


class Compiled(NamedTuple):
    # Gives the log density and its gradient, without holding the GIL.
    density: Callable[[Floats], tuple[Any, Floats]]
    # Gives the stored variables' values.
    variables: Callable[[Floats], tuple[Any, ...]]
    start: Floats


class _Function:
    """A function of the flat vector and of any data, which threads can share."""

    def __init__(
        self, graph: Any, shapes: dict[Any, tuple[Any, ...]], outputs: list[Any], start: Floats
    ) -> None:
        joined = pt.vector()
        parts = {}
        offset = 0
        for variable, shape in shapes.items():
            end = offset + math.prod(shape)
            parts[variable] = variable.type.filter_variable(joined[offset:end].reshape(shape))
            offset = end
        outputs = clone_replace(outputs, parts)
        with graph:
            function = pm.pytensorf.compile([joined], outputs, mode=_MODE, on_unused_input="ignore")
        self.call = private_api.thread_safe_call(function, start)
        self.shared = function.get_shared()

    def given(self, data: dict[str, Any]) -> Callable[[Floats], Any]:
        values = [data.get(variable.name, variable.get_value()) for variable in self.shared]
        return lambda position: self.call(position, *values)


class _Code(NamedTuple):
    density: _Function
    variables: _Function
    # Where the coordinates of fixed shape start.
    start: Floats


def _guesses(graph: Any) -> dict[Any, Any]:
    """The coordinates whose shape is open, each with the data that have that shape."""
    named = {
        variable: graph.named_vars.get(f"{variable.name}_guess") for variable in graph.free_RVs
    }
    return {graph.rvs_to_values[v]: guess for v, guess in named.items() if guess is not None}


def _whole_start(graph: Any, fixed_start: Floats) -> Floats:
    open_size = sum(guess.get_value().size for guess in _guesses(graph).values())
    return np.append(fixed_start, np.zeros(open_size))


def _code(graph: Any) -> _Code:
    point = graph.initial_point()
    guesses = _guesses(graph)
    fixed = {v: point[v.name] for v in graph.value_vars if v not in guesses}
    shapes = {variable: start.shape for variable, start in fixed.items()}
    shapes |= {v: (guess.shape[0], *point[v.name].shape[1:]) for v, guess in guesses.items()}
    logp = private_api.ready_for_gradient(graph.logp())
    gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, list(shapes))])
    values = graph.replace_rvs_by_values([graph[name] for name in stored_names(graph)])
    # Its last bits depend on the data, and other data will share this code.
    start = np.concatenate([start.ravel() for start in fixed.values()]).round(6) + 0.0
    position = _whole_start(graph, start)
    with warnings.catch_warnings():
        # The C backend's advice on BLAS does not concern Numba's.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        density = _Function(graph, shapes, [logp, gradient], position)
        variables = _Function(graph, shapes, values, position)
    return _Code(density, variables, start)


@functools.lru_cache(maxsize=16)
def _slot(structure: Hashable) -> list[_Code]:
    """Holds the code of graphs that differ in their data alone."""
    return []


# With fastmath, code that was just compiled rounds otherwise than the same code from the disk.
@pytensor.config.change_flags(numba__fastmath=False)  # type: ignore[untyped-decorator]
def compile_graph(graph: Any, structure: Hashable) -> Compiled:
    """`structure` tells apart graphs that differ by more than the values of their `pm.Data`.

    PyTensor keeps these functions on disk. nutpie's own compiler links them again in every process,
    which takes longer than the sampling.
    """
    data = {v.name: v.get_value() for v in graph.data_vars}
    slot = _slot(structure)
    if not slot:
        slot.append(_code(graph))
    start = _whole_start(graph, slot[0].start)
    compiled = Compiled(slot[0].density.given(data), slot[0].variables.given(data), start)
    # Numba compiles at the first call. Here Ctrl-C can break in, and on nutpie's threads not.
    compiled.density(start)
    compiled.variables(start)
    return compiled
