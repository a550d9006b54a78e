"""For each kind of model: the class of its fits, and how its data are read and loaded."""

from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr

from bayesmig.data import datasets
from bayesmig.data.inputs.default_rates import DefaultRates
from bayesmig.data.inputs.recoveries import Recoveries
from bayesmig.data.inputs.recovery_reading import read_recoveries
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import read
from bayesmig.errors import InputError
from bayesmig.inference.results.posterior import Posterior
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.inference.results.result import Result
from bayesmig.inference.results.term_structure import TermStructurePosterior
from bayesmig.inference.results.vasicek import VasicekPosterior
from bayesmig.models.migration.model import Homogeneous, MigrationModel
from bayesmig.models.migration.terms.segments import Segments
from bayesmig.models.model import Model
from bayesmig.models.recovery.model import Recovery
from bayesmig.models.term_structure.model import NonHomogeneous
from bayesmig.models.vasicek.model import Vasicek


class Kind(NamedTuple):
    # The model where the user names none.
    usual: Callable[[Any], Model[Any]]
    read: Callable[[Any], Any]
    # From ArviZ's groups observed_data and constant_data.
    from_datasets: Callable[[xr.Dataset, xr.Dataset], Any]


def _usual_migration(data: Migrations) -> Model[Any]:
    return Homogeneous() if data.strata is None else Segments()


def _two_tables(_: Any) -> DefaultRates:
    raise InputError("NonHomogeneous is fitted to bm.read_default_rates(matrix, defaults).")


# By the class of the data.
KINDS: dict[type, Kind] = {
    Migrations: Kind(_usual_migration, read, datasets.from_datasets),
    DefaultRates: Kind(
        lambda _: NonHomogeneous(),
        _two_tables,
        DefaultRates.from_datasets,
    ),
    Recoveries: Kind(
        lambda _: Recovery(),
        read_recoveries,
        Recoveries.from_datasets,
    ),
}
_RESULTS: dict[type, type[Result[Any, Any]]] = {
    MigrationModel: Posterior,
    NonHomogeneous: TermStructurePosterior,
    Recovery: RecoveryPosterior,
    Vasicek: VasicekPosterior,
}


def other_model_named(name: str) -> Model[Any] | None:
    """One that is not a model of migration, by its class's name in any case."""
    wanted = name.strip().lower().replace("-", "").replace("_", "")
    others = (NonHomogeneous, Recovery, Vasicek)
    return next((kind() for kind in others if kind.__name__.lower() == wanted), None)


def result_class(model: Model[Any]) -> type[Result[Any, Any]]:
    return next(result for kind, result in _RESULTS.items() if isinstance(model, kind))
