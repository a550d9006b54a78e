"""The Numba kernels as differentiable PyTensor Ops, for every backend but JAX."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesmig.markov.cells import CellStatistics, cell_log_likelihoods
from bayesmig.markov.exposure import Exposure, weighted_exposure, weighted_exposure_gradients
from bayesmig.markov.hidden import forward_backward
from bayesmig.markov.jit import source_digest
from bayesmig.markov.phases import Trails, trail_score
from bayesmig.markov.special import log_bessel_series, log_gamma, stable_log_density
from bayesmig.markov.term_structures import running_product_gradients, running_products
from bayesmig.markov.uniformization import exponential_gradients, exponentials
from bayesmig.models.tensors.private_api import register_for_numba

# PyTensor's cache key ignores source code. The digest covers the kernels, and this the calls below.
_VERSION = 1


class KernelOp(Op):  # type: ignore[misc]
    """An Op that calls one kernel.

    Each `call` copies its arguments: that gives the kernel contiguous, writable arrays whatever
    the backend passes, so its one compiled form serves all.
    """

    __props__ = ()
    call: ClassVar[Callable[..., Any]]
    # The first inputs are parameters, and the rest are data.
    parameters: ClassVar[int]

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        raise NotImplementedError

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        """The parameters' cotangents, from the first output's. The others are its derivatives."""
        return [grad_not_implemented(self, n, x) for n, x in enumerate(inputs[: self.parameters])]

    def make_node(self, *arguments: Any) -> Any:
        inputs = [pt.as_tensor_variable(argument) for argument in arguments]
        inputs[: self.parameters] = [x.astype("float64") for x in inputs[: self.parameters]]
        shapes = self.shapes(*(x.type.shape for x in inputs))
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Any, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        results = type(self).call(*inputs)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        # PyTensor 2 passes the graph first, and PyTensor 3 does not.
        return self.shapes(*arguments[-1])

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[n < self.parameters] * len(node.outputs) for n in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Any) -> list[Any]:
        second_order = any(not isinstance(c.type, DisconnectedType) for c in cotangents[1:])
        gradients = KernelOp.gradients if second_order else type(self).gradients
        data = [DisconnectedType()() for _ in inputs[self.parameters :]]
        return [*gradients(self, inputs, outputs, cotangents[0]), *data]

    if not hasattr(Op, "pullback"):
        L_op = pullback


register_for_numba(KernelOp, int(source_digest(), 16) + _VERSION)


class Exponentials(KernelOp):
    """Generators (n, K, K) and times (n, T) to transition matrices (n, T, K, K)."""

    parameters = 2

    @staticmethod
    def call(generators: Any, times: Any) -> Any:
        return exponentials(generators.copy(), times.copy())

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(*inputs[1], *inputs[0][1:])]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return ExponentialGradients()(*inputs, cotangent)


class ExponentialGradients(KernelOp):
    parameters = 3

    @staticmethod
    def call(generators: Any, times: Any, cotangents: Any) -> Any:
        return exponential_gradients(generators.copy(), times.copy(), cotangents.copy())

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(inputs[0]), tuple(inputs[1])]


class CellLogLikelihoods(KernelOp):
    """Rates, clocks, weights and a CellStatistics to each cell's log-likelihood."""

    parameters = 2

    @staticmethod
    def call(
        rates: Any,
        clocks: Any,
        weights: Any,
        moves: Any,
        groups: Any,
        gaps: Any,
        bounds: Any,
        records: Any,
        number: Any,
        jumps: Any,
        exposure: Any,
    ) -> Any:
        statistics = CellStatistics(
            moves.astype(np.int64).copy(),
            groups.astype(np.int64),
            gaps.copy(),
            bounds.astype(np.int64),
            records.astype(np.int64).copy(),
            number.copy(),
            jumps.copy(),
            exposure.copy(),
        )
        rows, grad_rates, grad_clocks = cell_log_likelihoods(
            rates.copy(), clocks.copy(), weights.copy(), statistics
        )
        log_likelihoods = np.zeros(len(rows))
        for cell, row in enumerate(rows):
            for value in row:
                log_likelihoods[cell] += value
        return log_likelihoods, grad_rates, grad_clocks

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(inputs[2]), tuple(inputs[0]), tuple(inputs[1])]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return self(*inputs[:2], cotangent, *inputs[3:])[1:]


class SummedLogLikelihoods(CellLogLikelihoods):
    """For a graph that uses only the sum over cells, with weights of 1: one pass gives it all."""

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return [cotangent[0] * gradient for gradient in outputs[1:]]


class WeightedExposure(KernelOp):
    """Static, time and history factors and an Exposure to weighted years (period, move)."""

    parameters = 3

    @staticmethod
    def call(
        static: Any,
        time: Any,
        history: Any,
        runs: Any,
        bounds: Any,
        state: Any,
        years: Any,
        first_move: Any,
        direction: Any,
    ) -> Any:
        exposure = Exposure(
            runs.astype(np.int64).copy(),
            bounds.astype(np.int64),
            state.astype(np.int64),
            years.copy(),
            first_move.astype(np.int64),
            direction.astype(np.int64),
        )
        return weighted_exposure(static.copy(), time.copy(), history.copy(), exposure)

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(inputs[1][0], inputs[0][1])]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return WeightedExposureGradients()(*inputs[:3], cotangent, *inputs[3:])


class WeightedExposureGradients(KernelOp):
    parameters = 4

    @staticmethod
    def call(
        static: Any,
        time: Any,
        history: Any,
        cotangent: Any,
        runs: Any,
        bounds: Any,
        state: Any,
        years: Any,
        first_move: Any,
        direction: Any,
    ) -> Any:
        exposure = Exposure(
            runs.astype(np.int64).copy(),
            bounds.astype(np.int64),
            state.astype(np.int64),
            years.copy(),
            first_move.astype(np.int64),
            direction.astype(np.int64),
        )
        factors = static.copy(), time.copy(), history.copy()
        return weighted_exposure_gradients(*factors, cotangent.copy(), exposure)

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(shape) for shape in inputs[:3]]


class Recurrence(KernelOp):
    """x[t] = factors[t] x[t - 1] + terms[t] from x[-1] = 0, for arrays (period, series)."""

    parameters = 2

    @staticmethod
    def call(factors: Any, terms: Any) -> Any:
        out = terms.copy()
        for period in range(1, len(out)):
            for series in range(out.shape[1]):
                out[period, series] += factors[period, series] * out[period - 1, series]
        return out

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(inputs[1])]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        grad_terms = self(lagged(inputs[0][::-1]), cotangent[::-1])[::-1]
        return [grad_terms * lagged(outputs[0]), grad_terms]


def lagged(series: Any) -> Any:
    """Each period's value is that of the period before, and the first is 0."""
    return pt.zeros_like(series)[1:].set(series[:-1])


class ForwardBackward(KernelOp):
    parameters = 2

    @staticmethod
    def call(log_likelihoods: Any, switching: Any, switches: Any) -> Any:
        return forward_backward(log_likelihoods.copy(), switching.copy(), switches.astype(np.int64))

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(1,), tuple(inputs[0]), tuple(inputs[1])]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return [cotangent[0] * gradient for gradient in outputs[1:]]


class TrailLogLikelihood(KernelOp):
    """A generator of phases, their probabilities at entry, and Trails to the log-likelihood."""

    parameters = 2

    @staticmethod
    def call(
        generator: Any,
        entry: Any,
        held: Any,
        gaps: Any,
        records: Any,
        steps: Any,
        bounds: Any,
        number: Any,
    ) -> Any:
        trails = Trails(
            held.astype(np.int64),
            gaps.copy(),
            records.astype(np.int64).copy(),
            steps.astype(np.int64),
            bounds.astype(np.int64),
            number.copy(),
        )
        return trail_score(generator.copy(), entry.copy(), trails)

    shapes = ForwardBackward.shapes  # type: ignore[assignment]
    gradients = ForwardBackward.gradients  # type: ignore[assignment]


class RunningProducts(KernelOp):
    parameters = 1

    @staticmethod
    def call(matrices: Any) -> Any:
        return running_products(matrices.copy())

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(inputs[0])]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return [RunningProductGradients()(*inputs, cotangent)]


class RunningProductGradients(KernelOp):
    parameters = 2

    @staticmethod
    def call(matrices: Any, cotangents: Any) -> Any:
        return running_product_gradients(matrices.copy(), cotangents.copy())

    shapes = RunningProducts.shapes  # type: ignore[assignment]


class StableLogDensity(KernelOp):
    parameters = 2

    @staticmethod
    def call(logs: Any, indices: Any) -> Any:
        return stable_log_density(logs.copy(), indices.copy())

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(inputs[0])] * 3

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return [cotangent * outputs[1], (cotangent * outputs[2]).sum(keepdims=True)]


class _Elementwise(KernelOp):
    """A function of a vector, with its derivative."""

    parameters = 1

    def shapes(self, *inputs: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(inputs[0])] * 2

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return [cotangent * outputs[1]]


class LogBesselSeries(_Elementwise):
    @staticmethod
    def call(arguments: Any) -> Any:
        return log_bessel_series(arguments.copy())


class LogGamma(_Elementwise):
    @staticmethod
    def call(arguments: Any) -> Any:
        return log_gamma(arguments.copy())


def gammaln(x: Any) -> Any:
    """For a number or a vector."""
    return LogGamma()(x)[0] if x.ndim else LogGamma()(x[None])[0][0]
