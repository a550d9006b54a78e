"""`stress`: the one way to each model of a random matrix."""

import inspect
from typing import Any

from bayesmig._advice import option
from bayesmig._checks import one_of
from bayesmig.data.reading import migrations_of
from bayesmig.errors import InputError
from bayesmig.risk.stress.base import Bootstrap, Stress
from bayesmig.risk.stress.belkin import Belkin
from bayesmig.risk.stress.clusters import Clusters
from bayesmig.risk.stress.inertia import InertiaOptimism

MODELS: dict[str, Any] = {
    kind.model: kind for kind in (Belkin, InertiaOptimism, Clusters, Bootstrap)
}


def stress(
    data: Any,
    model: str = "vasicek",
    *,
    weights: Any = None,
    rho: float | None = None,
    calibration: str | None = None,
    copula: str | None = None,
    correlation: float | None = None,
    freedom: float | None = None,
    clusters: int | None = None,
    quantiles: Any = None,
    anchor: Any = None,
) -> Stress:
    """Calibrate "vasicek", "inertia", "k-means" or "bootstrap" to a matrix for each period.

    The result is over one of the data's periods: a quarter, if they are quarters.
    Matrices are ranked by the default rate of `weights`, one for each grade; by default, of the
    data's own obligors. docs/stress.md explains each model's own keywords. For k-means, `anchor` is
    a matrix to stand at the 99.5% quantile, or a dictionary of matrices by quantile.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    own = {name: given[name] for name in given if name not in ("data", "model", "weights")}
    kind = MODELS[one_of("model", model, MODELS)]
    for name in own.keys() - inspect.signature(kind).parameters.keys():
        owner = next(
            k for k, other in MODELS.items() if name in inspect.signature(other).parameters
        )
        raise InputError(
            f"{option(name)} is for {option('model', owner)}. Choose that, or leave it out."
        )
    return kind(migrations_of(data), weights, **own)
