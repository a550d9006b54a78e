"""Every model, by the name that the command line gives it."""

from typing import Any

from bayesmig.models.base import Model
from bayesmig.models.cycle import Cycle
from bayesmig.models.homogeneous import Homogeneous
from bayesmig.models.model import MigrationModel
from bayesmig.models.phased import Momentum, SemiMarkov
from bayesmig.models.regime_switching import RegimeSwitching
from bayesmig.models.segments import Segments
from bayesmig.models.time_changed import TimeChanged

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
