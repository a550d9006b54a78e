"""Every model, by the name that the command line gives it."""

from typing import Any

from bayesmig.models.migration.homogeneous import Homogeneous
from bayesmig.models.migration.model import MigrationModel
from bayesmig.models.migration.terms.cycle import Cycle
from bayesmig.models.migration.terms.phased import Momentum, SemiMarkov
from bayesmig.models.migration.terms.regime_switching import RegimeSwitching
from bayesmig.models.migration.terms.segments import Segments
from bayesmig.models.migration.terms.time_changed import TimeChanged
from bayesmig.models.model import Model

MODELS: dict[str, type[MigrationModel]] = {
    "homogeneous": Homogeneous,
    "time-changed": TimeChanged,
    "cycle": Cycle,
    "regime": RegimeSwitching,
    "segments": Segments,
    "momentum": Momentum,
    "semi-markov": SemiMarkov,
}


def from_json(text: str) -> Model[Any]:
    """Here, because a model's name is known only once its module has been imported."""
    return Model.from_json(text)
