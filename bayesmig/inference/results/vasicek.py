"""`VasicekPosterior`: a fit of the one-factor model."""

import scipy
import xarray as xr

from bayesmig._arrays import Floats
from bayesmig._checks import probability
from bayesmig.data.migrations import Migrations
from bayesmig.data.scales.ladder import with_exits
from bayesmig.inference.results.result import Result
from bayesmig.markov.one_factor import cells_of, conditional
from bayesmig.models.model import flat
from bayesmig.models.vasicek.model import Vasicek
from bayesmig.models.vasicek.thresholds import exits_in, thresholds_in


class VasicekPosterior(Result[Vasicek, Migrations]):
    """Its parameters are `rho`, each period's `factor`, the thresholds, and any `exit_probability`.

    A matrix is over one of the data's periods, whose length is in its attrs["years"].
    """

    def _given(self, factor: Floats) -> Floats:
        """Each draw's matrix given no exit, at one factor or at its own."""
        thresholds = thresholds_in(self.draws, self.data.scale)
        rho = flat(self.draws, "rho")
        return cells_of(conditional(thresholds, rho[:, None, None], factor.reshape(-1, 1, 1)))

    def _square(self, name: str, ladders: Floats) -> xr.DataArray:
        values = with_exits(ladders, exits_in(self.draws, self.data.scale))
        states = list(self.data.states)
        matrices = self._labelled(name, values, from_rating=states, to_rating=states)
        return matrices.assign_attrs(years=self.data.pooled_matrix()[1])

    def transition_matrix(self) -> xr.DataArray:
        """Draws of one period's matrix (from_rating, to_rating), averaged over the factor."""
        return self._square(
            "transition_matrix", cells_of(thresholds_in(self.draws, self.data.scale))
        )

    def stressed_matrix(self, quantile: float = 0.995) -> xr.DataArray:
        """Draws of the matrix in a period that is worse than this share of all periods."""
        return self._square(
            "stressed_matrix", self._given(-scipy.special.ndtri(probability("quantile", quantile)))
        )
