"""Vasicek's one-factor model of each period's matrix, with a posterior."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError
from bayesmig.markov.generators import draw_rows
from bayesmig.markov.one_factor import cells_of, conditional
from bayesmig.models.base import Model, flat

RHO, THRESHOLD_SD = (1.0, 5.0), 3.0


def threshold_places(scale: Scale) -> tuple[Ints, list[str]]:
    """Each threshold's place (grade, K + 1) among the free ones, and their names.

    A cell that cannot be reached has no width. The two places past the free ones are inf and -inf.
    """
    reachable, names = scale.reachable[scale.live], list[str]()
    places = np.full((len(reachable), len(scale.states) + 1), -1)
    for grade, row, own in zip(scale.grades, reachable, places, strict=True):
        best, *others = np.flatnonzero(row)
        for state in reversed(others):
            own[: state + 1] = len(names)
            names.append(f"{grade}->{scale.states[state]}")
        own[: best + 1] = -2
    return places, names


def thresholds_in(draws: xr.Dataset, scale: Scale) -> Floats:
    """(draws, K, K + 1), with default's row."""
    free = flat(draws, "threshold")
    ends = np.broadcast_to([np.inf, -np.inf], (len(free), 2))
    places = np.vstack([threshold_places(scale)[0], [-2] * len(scale.states) + [-1]])
    return np.hstack([free, ends])[:, places]


@dataclass(frozen=True)
class Vasicek(Model[Migrations]):
    """An obligor moves as its asset return falls between thresholds. A share `rho` of that
    return's variance is the period's common factor. It takes counts by period, or default counts.
    """

    takes: ClassVar[type] = Migrations
    reader: ClassVar[str] = "bm.read"
    target_accept: ClassVar[float] = 0.9

    def _lines(self) -> list[str]:
        return [
            f"rho ~ Beta({RHO[0]:g}, {RHO[1]:g}); each period's factor ~ Normal(0, 1)",
            "a grade's thresholds at the sample's mean factor ~ sorted Normal(0, "
            f"{THRESHOLD_SD:g})",
        ]

    def kept(self, data: Migrations) -> Migrations:
        return replace(data, strata=None, history=None)

    def check(self, data: Migrations) -> None:
        data.require_cohorts()
        data.scale.require_ladder(data.source)
        data.pooled_matrix()
        if len(data.periods) < 3:
            raise InputError(
                f"Vasicek needs at least 3 periods, and {data.source} has {len(data.periods)}. "
                "Give a table for each period."
            )

    def structure(self, data: Migrations) -> str:
        return repr(("Vasicek", data.scale.moves, data.states))

    def graph(self, data: Migrations, *, observed: bool) -> Any:
        from bayesmig.models.graphs import vasicek

        return vasicek.build(data)

    def simulate(
        self, truth: xr.Dataset, design: Migrations, rng: np.random.Generator
    ) -> Migrations:
        factors = flat(truth, "factor")[0, :, None, None]
        matrices = cells_of(
            conditional(thresholds_in(truth, design.scale), flat(truth, "rho"), factors)
        )
        obligors = design.statistics.counts.sum(axis=-1)
        return design.with_counts(draw_rows(matrices, obligors, rng).astype(float))
