"""The density of each period's log clock, for each subordinator.

`span` is the period's length. All but the plain stable clock have mean `span`, and variance
`span / shape`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.models.tape.machine import run_each
from bayesmig.models.tensors import on_tape, pm, pt
from bayesmig.models.tensors.kernels import LogBesselSeries, StableLogDensity, gammaln


def gamma(x: Any, span: Any, shape: Any) -> Any:
    return shape * span * (pt.log(shape) + x) - gammaln(shape * span) - shape * pt.exp(x)


def inverse_gaussian(x: Any, span: Any, shape: Any) -> Any:
    spread = shape * (pt.exp(x) - span) ** 2 * pt.exp(-x)
    return pt.log(span) + (pt.log(shape / (2 * np.pi)) - x - spread) / 2


def stable(x: Any, span: Any, index: Any) -> Any:
    return StableLogDensity.of(x - pt.log(span) / index, index[None])[0]


def tempered_stable(x: Any, span: Any, shape: Any, index: Any) -> Any:
    tilt = shape * (1 - index)
    return stable(x, span * tilt ** (1 - index) / index, index) + tilt * (span / index - pt.exp(x))


def compound_poisson(x: Any, span: Any, shape: Any, drift: Any) -> Any:
    """With no jump the clock is drift * span, an atom that NUTS could not reach.

    So x runs on below that floor, with the atom's mass and a density that joins the rest.
    """
    tilt = 2 * shape * (1 - drift)
    log_floor = pt.log(drift * span)
    jumps = tilt * (1 - drift) * span
    above = pt.maximum(x, log_floor)
    excess = pt.maximum(pt.exp(above) - drift * span, 0.0)
    value = pt.log(jumps * tilt) - jumps - tilt * excess + above
    below = jumps * tilt * drift * span * (x - above)
    return value + LogBesselSeries.of(jumps * tilt * excess)[0] + below


DENSITIES: dict[str, Callable[..., Any]] = {
    "gamma": gamma,
    "inverse-gaussian": inverse_gaussian,
    "tempered-stable": tempered_stable,
    "stable": stable,
    "compound-poisson": compound_poisson,
}


def density_function(
    clock: str, spans: Floats, nodes: int, parameters: int
) -> Callable[..., Floats]:
    """Of log speeds (..., period, node) and the clock's parameters (...), in NumPy."""
    lengths = np.repeat(spans, nodes)
    with on_tape(), pm.Model(coords={}) as model:
        x = model.add_coordinates("x", np.zeros(len(lengths)))
        values = [model.add_coordinates(str(n), 0.0) for n in range(parameters)]
        code = model.code([DENSITIES[clock](x + np.log(lengths), lengths, *values)])

    def density(logs: Floats, *values: Any) -> Floats:
        rows = logs.reshape(-1, len(lengths))
        out = np.empty(rows.shape)
        run_each(code.program(), np.column_stack([rows, *map(np.ravel, values)]), out)
        return out.reshape(logs.shape)

    return density


def log_densities(clock: str, logs: Floats, spans: Floats, draws: dict[str, Floats]) -> Floats:
    """At log speeds (draw, period, node), for each draw of the clock's parameters."""
    return density_function(clock, spans, logs.shape[-1], len(draws))(logs, *draws.values())
