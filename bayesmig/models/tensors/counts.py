"""Transition probabilities and counts, for PyMC models of the user's own."""

from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from bayesmig.errors import InputError
from bayesmig.markov.generators import draw_rows
from bayesmig.models.tensors import pm, pt
from bayesmig.models.tensors.kernels import Exponentials


def transition_probabilities(generator: Any, times: Any = 1.0) -> Any:
    """exp(time * generator) as a PyTensor variable, differentiable in both.

    The generator is (..., K, K). Its leading dimensions broadcast with those of `times`, and the
    result is (..., K, K). One generator at many times costs little more than at one.
    """
    generator = pt.as_tensor_variable(generator)
    times = pt.as_tensor_variable(times)
    sides = generator.type.shape[-2:]
    if generator.ndim < 2 or (None not in sides and sides[0] != sides[1]):
        raise InputError(f"The generator must be square, but its shape is {generator.type.shape}.")
    square = (generator.shape[-1],) * 2
    if all(generator.type.broadcastable[:-2]):
        batch = (1,) * (generator.ndim - 2 - times.ndim) + tuple(times.shape)
        matrices = Exponentials.of(generator.reshape((1, *square)), times.reshape((1, -1)))
    else:
        generator, times = pt.broadcast_arrays(generator, times[..., None, None])
        batch = tuple(generator.shape)[:-2]
        matrices = Exponentials.of(
            generator.reshape((-1, *square)), times[..., 0, 0].reshape((-1, 1))
        )
    return matrices.reshape((*batch, *square))


def row_logp(counts: Any, probabilities: Any, obligors: Any) -> Any:
    """A multinomial log density, whose gradient is finite where a probability and count are 0."""
    logs = pt.log(pt.where(pt.eq(counts, 0), 1.0, probabilities))
    value = pt.gammaln(obligors + 1) + (counts * logs - pt.gammaln(counts + 1)).sum(axis=-1)
    possible = pt.eq(counts.sum(axis=-1), obligors) & (counts >= 0).all(axis=-1)
    return pt.where(possible, value, -np.inf)


class TransitionCounts:
    """The PyMC distribution of counts (..., from, to) between two dates, `interval` years apart.

    Each row is multinomial, with that row of exp(interval * generator) and `obligors` (..., from),
    which are by default the row sums of `observed`. Its cost does not depend on their number.
    Other keywords, such as `dims`, go to PyMC.
    """

    def __new__(
        cls, name: str, generator: Any, obligors: Any = None, interval: Any = 1.0, **options: Any
    ) -> Any:
        observed = options.get("observed")
        if observed is not None and not isinstance(observed, Variable):
            options["observed"] = np.asarray(observed)
        if obligors is None and observed is None:
            raise InputError("TransitionCounts needs obligors, or observed counts to add up.")
        obligors = options["observed"].sum(axis=-1) if obligors is None else obligors
        return pm.CustomDist(name, *_parameters(generator, obligors, interval), **_HOW, **options)

    @classmethod
    def dist(cls, generator: Any, obligors: Any, interval: Any = 1.0, **options: Any) -> Any:
        """The same outside a model, for `pm.draw` and `pm.logp`."""
        return pm.CustomDist.dist(*_parameters(generator, obligors, interval), **_HOW, **options)


def _parameters(generator: Any, obligors: Any, interval: Any) -> tuple[Any, Any]:
    return transition_probabilities(generator, interval), pt.as_tensor_variable(obligors)


_HOW = {"logp": row_logp, "random": draw_rows, "signature": "(k),()->(k)", "dtype": "int64"}
