"""`check`: every check of one fit, in one place."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayesmig._checks import checked_horizons, probability
from bayesmig._progress import progress_bar
from bayesmig.data.io.options import FILE_OPTIONS, Options
from bayesmig.diagnostics import supervisory
from bayesmig.diagnostics.assumptions import homogeneity_tests, markov_tests
from bayesmig.diagnostics.curves import CurveCheck
from bayesmig.diagnostics.predictive import Replicates, Test
from bayesmig.diagnostics.prior_weight import prior_sensitivity
from bayesmig.inference.results.posterior import Posterior, migration_fit


class Checks:
    """What `check` returns. Each table is made when it is asked for.

    PDs and matrices are those over one year, through the cycle.
    """

    def __init__(self, fit: Posterior, level: float, seed: int | None) -> None:
        self.fit, self.level = fit, level
        self._rngs = fit._rng(seed).spawn(4)
        # A report asks for these twice, for a table and for a plot.
        self._curves: dict[tuple[float, ...], pd.DataFrame] = {}

    @cached_property
    def _replicates(self) -> Replicates:
        return Replicates.of(self.fit, self._rngs[0])

    @cached_property
    def _matrix(self) -> xr.DataArray:
        return self.fit.transition_matrix(1)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each test that the data allow, which `passed` if its p-value is above `level`.

        Tests of the `kind` predictive are of the fit, and those of the kind data are not.
        """
        data = self.fit.data
        with progress_bar("Testing the fit"):
            prediction = self.fit.model.prediction(self.fit._fitted.thinned(200))
            periods = range(len(data.periods))
            rates = [prediction.rates(p, self._rngs[1])[0][:, 0].mean(axis=0) for p in periods]
            kinds = {
                "predictive": tuple(self._replicates.tests()) if data.has_cohorts else (),
                "data": (*homogeneity_tests(data, self._rngs[2]), *markov_tests(data, rates)),
            }
        rows = [(kind, *test) for kind, tests in kinds.items() for test in tests]
        frame = pd.DataFrame(rows, columns=["kind", *Test._fields]).set_index("test")
        return frame.assign(passed=frame["p_value"] > self.level)

    def predictive(self, by: str = "period", prob: float = 0.9) -> pd.DataFrame:
        """Observed counts beside their predictive band, by "period", "grade" or "cell"."""
        return self._replicates.table(by, probability("prob", prob))

    def curves(self, horizons: Any = (1, 3, 5, 10), prob: float = 0.9) -> pd.DataFrame:
        """Observed cumulative default rates against the fit's predictive band.

        The fit is run on the data's own yearly cohorts, with their mix of obligors and with the
        sample's own clocks. The band holds the uncertainty of the parameters and the sampling noise
        of cohorts that overlap.

        Parameters
        ----------
        horizons : sequence of float
            In years. Those beyond the data's follow-up are left out.
        prob : float
            The band's probability.

        Returns
        -------
        pandas.DataFrame
            By rating and horizon: observed, mean, lower and upper.
        """
        key = probability("prob", prob), *checked_horizons(horizons)
        if key not in self._curves:
            rng = copy.deepcopy(self._rngs[3])
            self._curves[key] = CurveCheck.of(self.fit, horizons, rng).table(key[0], rng)
        return self._curves[key].copy()

    def own_pds(
        self,
        pds: Any,
        period: Any = None,
        *,
        values: str | None = None,
        columns: Mapping[str, str] | str | None = None,
        where: Mapping[str, Any] | str | None = None,
        transpose: bool = False,
        sheet: str | int | None = None,
        rows: str | tuple[int, int] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> pd.DataFrame:
        """A bank's one-year PDs against the posterior, and against the defaults that were seen.

        `pds` is a dictionary by grade, or a table with the columns rating and pd. `p_too_low` is
        the posterior probability that the true PD is higher. A small `jeffreys_p` or `binomial_p`
        says that the defaults, of all periods or of one `period`, are too many for that PD.

        Whatever the periods' length, `obligors` and `defaults` are those of one-year cohorts. On
        months or quarters, `period` can name a whole year.

        Ratings go through the fit's own mapping and folding. `values` is "fractions", "percent" or
        "bps"; if the table does not say, the unit is judged against the posterior. `columns` names
        the roles rating, pd and obligors, and the other keywords are those of `read`. Each guess
        is a warning, and the result's `attrs["notes"]` lists them.
        """
        given = locals()
        options = Options.of_file({name: given[name] for name in FILE_OPTIONS})
        return supervisory.own_pds(self.fit, self._matrix, pds, period, values, options)

    def monotonicity(self) -> pd.DataFrame:
        """The probability that the PD rises from each grade to the next, and along all."""
        return supervisory.monotonicity(self.fit, self._matrix)

    def mobility(self) -> xr.DataArray:
        """Draws of the mobility indices."""
        return supervisory.mobility(self.fit, self._matrix)

    def stability(self) -> pd.DataFrame:
        """The probability that each move is rarer than the one a grade nearer the diagonal."""
        return supervisory.stability(self.fit, self._matrix)

    def prior_sensitivity(self) -> pd.DataFrame:
        """Each PD, the share of it that the prior supplies, and what other priors would make it."""
        with progress_bar("Trying other priors"):
            return prior_sensitivity(self.fit, self._matrix)

    def __repr__(self) -> str:
        return f"Tests at the level {self.level:g}\n{self.tests}"


def check(fit: Posterior, *, level: float = 0.01, seed: int | None = None) -> Checks:
    """The checks of a fit. A right model fails each test with about the probability `level`."""
    return Checks(migration_fit(fit), probability("level", level), seed)
