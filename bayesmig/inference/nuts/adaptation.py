"""The mass matrix: from draws and their gradients, or from an earlier fit of the same model."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.inference.nuts.trajectory import Metric

# So many principal axes of the draws, and of the gradients, are looked at.
_MOST_AXES = 48
# An axis is kept if its variance is off by more than this factor.
_MATERIAL = 1.6
# Each covariance is shrunk toward the identity with the weight of this many draws.
_SHRINKAGE = 3.0


def metric_of(
    scales: Floats, axes: Floats | None = None, variances: Floats | None = None
) -> Metric:
    axes = np.empty((0, len(scales))) if axes is None else axes
    variances = np.empty(0) if variances is None else variances
    return Metric(*(np.array(own, order="C") for own in (scales, axes, axes.T, variances)))


def _power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** power @ vectors.T


def _principal_axes(rows: Floats, count: int) -> Floats:
    """As columns, of any length."""
    if len(rows) < rows.shape[1]:
        return rows.T @ np.linalg.eigh(rows @ rows.T)[1][:, -count:]
    return np.linalg.eigh(rows.T @ rows)[1][:, -count:]


def estimated(positions: Floats, gradients: Floats, former: Metric) -> Metric:
    """From arrays (chain, draw, coordinate). The `former` stands where they tell nothing.

    The geometric mean of the draws' covariance and the gradients' precision minimises the Fisher
    divergence from a standard normal. It is exact for a normal posterior, however few the draws.
    """
    size = positions.shape[-1]
    x, g = ((a - a.mean(axis=1, keepdims=True)).reshape(-1, size) for a in (positions, gradients))
    with np.errstate(all="ignore"):
        scales = ((x**2).sum(axis=0) / (g**2).sum(axis=0)) ** 0.25
    if not ((scales > 1e-12) & (scales < 1e12)).all():
        return former
    count = min(len(x) // 8, _MOST_AXES)
    if count < 4:
        return metric_of(scales)
    x, g = x / scales, g * scales
    basis = np.eye(size)
    if size > 2 * count:
        basis = np.linalg.qr(np.hstack([_principal_axes(own, count) for own in (x, g)]))[0]
    x, g = x @ basis, g @ basis
    covariance, information = (own.T @ own + _SHRINKAGE * np.eye(own.shape[1]) for own in (x, g))
    root, inverse_root = _power(information, 0.5), _power(information, -0.5)
    mean = inverse_root @ _power(root @ covariance @ root, 0.5) @ inverse_root
    variances, vectors = np.linalg.eigh(mean)
    kept = (variances > _MATERIAL) | ((variances > 0) & (variances < 1 / _MATERIAL))
    return metric_of(scales, (basis @ vectors[:, kept]).T, variances[kept])


class Adaptation(NamedTuple):
    """What a fit has learned of its posterior's shape."""

    # Of each variable's coordinates.
    shapes: dict[str, tuple[int, ...]]
    metric: Metric
    step_size: float

    def metric_for(self, shapes: dict[str, tuple[int, ...]]) -> Metric | None:
        """For the same variables, which may have more periods; None for others.

        A new period takes the scales of the last, and has no part in the axes.
        """
        if list(shapes) != list(self.shapes):
            return None
        places, fresh = [], []
        offset = 0
        for name, new in shapes.items():
            old = self.shapes[name]
            if new[1:] != old[1:] or new < old:
                return None
            width, count = math.prod(old[1:]), math.prod(old)
            index = np.arange(math.prod(new))
            places.append(offset + np.where(index < count, index, count - width + index % width))
            fresh.append(index >= count)
            offset += count
        place, metric = np.concatenate(places), self.metric
        axes = metric.axes[:, place] * ~np.concatenate(fresh)
        return metric_of(metric.scales[place], axes, metric.variances)


@dataclass
class WarmStart:
    """Carries the adaptation from one fit to the next, of the same model on other periods."""

    adaptation: Adaptation | None = None
