"""Vasicek's one-factor model of each period's matrix, with a posterior."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmig._advice import option
from bayesmig.data.migrations import Migrations
from bayesmig.data.scales.ladder import with_exits
from bayesmig.data.time_axis import span_name
from bayesmig.data.years import is_year
from bayesmig.errors import InputError
from bayesmig.markov.generators import draw_rows
from bayesmig.markov.one_factor import cells_of, conditional
from bayesmig.models.model import Model, flat
from bayesmig.models.vasicek.thresholds import exits_in, thresholds_in

RHO = (1.0, 5.0)
THRESHOLD_SD = 3.0
EXIT_SD = 3.0


def interval_warnings(data: Migrations) -> list[str]:
    interval = data.pooled_matrix()[1]
    if is_year(interval):
        return []
    return [
        f"The periods of {data.source} span {span_name(interval)}, so rho and the stressed matrix "
        "are over that span, and differ from the yearly ones. For those, give yearly tables, or "
        f"read histories with {option('period', 'year')}."
    ]


@dataclass(frozen=True)
class Vasicek(Model[Migrations]):
    """An obligor moves as its asset return falls between thresholds. A share `rho` of that
    return's variance is the period's common factor. It takes counts by period, or default counts.

    `rho` and the matrices are over one of the data's periods, which need not be a year. Exits do
    not depend on the factor, and the thresholds are those of the obligors who do not exit.
    """

    takes: ClassVar[type] = Migrations
    reader: ClassVar[str] = "bm.read"
    target_accept: ClassVar[float] = 0.9

    def prior_lines(self) -> list[str]:
        return [
            f"rho ~ Beta({RHO[0]:g}, {RHO[1]:g}); each period's factor ~ Normal(0, 1)",
            "a grade's thresholds at the sample's mean factor ~ sorted Normal(0, "
            f"{THRESHOLD_SD:g})",
            f"the log odds of an exit, if there are any, against none ~ Normal(0, {EXIT_SD:g})",
        ]

    def required_data(self, data: Migrations) -> Migrations:
        return data.pooled().without_histories()

    def check(self, data: Migrations) -> None:
        data.require_cohorts()
        data.scale.require_ladder(data.source)
        data.pooled_matrix()
        if len(data.periods) < 3:
            raise InputError(
                f"Vasicek needs at least 3 periods, and {data.source} has {len(data.periods)}. "
                "Give a table for each period."
            )

    def fit_warnings(self, draws: xr.Dataset, data: Migrations) -> list[str]:
        return interval_warnings(data)

    def graph(self, data: Migrations, *, observed: bool) -> Any:
        from bayesmig.models.vasicek.graph import build

        return build(data, RHO, THRESHOLD_SD, EXIT_SD)

    def simulate(
        self, truth: xr.Dataset, design: Migrations, rng: np.random.Generator
    ) -> Migrations:
        factors = flat(truth, "factor")[0, :, None, None]
        ladders = cells_of(
            conditional(thresholds_in(truth, design.scale), flat(truth, "rho"), factors)
        )
        matrices = with_exits(ladders, exits_in(truth, design.scale))
        obligors = design.statistics.counts.sum(axis=-1)
        return design.with_counts(draw_rows(matrices, obligors, rng).astype(float))
