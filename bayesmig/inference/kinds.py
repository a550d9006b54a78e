"""For each kind of model: the class of its fits, and how its data are read and saved."""

from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr

from bayesmig.data import datasets
from bayesmig.data.default_rates import DefaultRates
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import read
from bayesmig.data.recoveries import Recoveries
from bayesmig.data.recovery_reading import read_recoveries
from bayesmig.errors import InputError
from bayesmig.inference.posterior import Posterior
from bayesmig.inference.recovery_posterior import RecoveryPosterior
from bayesmig.inference.result import Result
from bayesmig.inference.term_structures import TermStructurePosterior
from bayesmig.inference.vasicek import VasicekPosterior
from bayesmig.models.base import Model
from bayesmig.models.homogeneous import Homogeneous
from bayesmig.models.model import MigrationModel
from bayesmig.models.non_homogeneous import NonHomogeneous
from bayesmig.models.recovery import Recovery
from bayesmig.models.segments import Segments
from bayesmig.models.vasicek import Vasicek


class Kind(NamedTuple):
    # The model where the user names none.
    usual: Callable[[Any], Model[Any]]
    read: Callable[[Any], Any]
    # To and from ArviZ's groups observed_data and constant_data.
    to_datasets: Callable[[Any], tuple[xr.Dataset, xr.Dataset]]
    from_datasets: Callable[[xr.Dataset, xr.Dataset], Any]


def _usual_migration(data: Migrations) -> Model[Any]:
    return Homogeneous() if data.strata is None else Segments()


def _two_tables(_: Any) -> DefaultRates:
    raise InputError("NonHomogeneous is fitted to bm.read_default_rates(matrix, defaults).")


# By the class of the data.
KINDS: dict[type, Kind] = {
    Migrations: Kind(_usual_migration, read, datasets.to_datasets, datasets.from_datasets),
    DefaultRates: Kind(
        lambda _: NonHomogeneous(),
        _two_tables,
        DefaultRates.to_datasets,
        DefaultRates.from_datasets,
    ),
    Recoveries: Kind(
        lambda _: Recovery(),
        read_recoveries,
        Recoveries.to_datasets,
        Recoveries.from_datasets,
    ),
}
_RESULTS: dict[type, type[Result[Any, Any]]] = {
    MigrationModel: Posterior,
    NonHomogeneous: TermStructurePosterior,
    Recovery: RecoveryPosterior,
    Vasicek: VasicekPosterior,
}


def result_class(model: Model[Any]) -> type[Result[Any, Any]]:
    return next(result for kind, result in _RESULTS.items() if isinstance(model, kind))
