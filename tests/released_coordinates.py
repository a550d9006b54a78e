"""The coordinates in which the first release moved the cycle's clocks, and its pinned points lie.

With them the pins test the density. The present coordinates have a test of their Jacobian.
"""

from bayesmig.models.migration.terms.cycle_transform import Innovations, SeriesLaw
from bayesmig.models.tensors import pt
from bayesmig.models.tensors.transforms import LevelApart, Transform, shrunk


class ReleasedCoordinates(Transform):
    name = Innovations.name

    @staticmethod
    def _scales(inputs):
        law = SeriesLaw(*inputs[-len(SeriesLaw._fields) :])
        volatility = law.shock_sd[0]
        level_sd = volatility / pt.sqrt(((1 - law.decay) / (1 + law.decay)).sum(axis=0))
        return *shrunk(law.mean, volatility, law.guess, law.information), level_sd

    def forward(self, value, *inputs):
        return LevelApart().forward(value, *self._scales(inputs))

    def backward(self, value, *inputs):
        return LevelApart().backward(value, *self._scales(inputs))

    def log_jac_det(self, value, *inputs):
        return LevelApart().log_jac_det(value, *self._scales(inputs))
