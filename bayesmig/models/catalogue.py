"""Every model, by the name that the command line gives it."""

from bayesmig.models.homogeneous import Homogeneous
from bayesmig.models.model import MigrationModel

MODELS: dict[str, type[MigrationModel]] = {"homogeneous": Homogeneous}


def from_json(text: str) -> MigrationModel:
    """Here, because a model's name is known only once its module has been imported."""
    return MigrationModel.from_json(text)
