"""Each scenario's PDs, under one source of dependence, so that the cycle counts once."""

import abc
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmig._advice import option
from bayesmig._arrays import Floats, Ints
from bayesmig.data.scales.ladder import without_exits
from bayesmig.errors import InputError
from bayesmig.inference.results.posterior import Posterior
from bayesmig.models.migration.groups import ALL
from bayesmig.models.migration.prediction import Prediction
from bayesmig.models.migration.term_kinds import CURRENT, Start
from bayesmig.risk.factors import placed
from bayesmig.risk.loss.schedule import Schedule

_MOST_DRAWS = 4000


def with_mean(values: Floats, count: int) -> Floats:
    """`count` draws at even steps, and after them the mean of all."""
    return np.concatenate(
        [values[np.arange(count) * len(values) // count], values.mean(axis=0, keepdims=True)]
    )


class Curves(NamedTuple):
    """What the fit expects of a portfolio's sectors, averaged over its own cycle.

    The parameters' draws are numbered from 0, and number `draws` is their mean.
    """

    fit: Posterior
    draws: int
    # The fit's segment for each sector, or one for all.
    segments: list[str]
    start: Start
    # The macro covariates (period, covariate).
    scenario: Floats | None

    @classmethod
    def of(
        cls,
        fit: Posterior,
        sectors: Sequence[str],
        start: Start,
        scenario: Floats | None,
        *,
        uncertainty: bool,
    ) -> "Curves":
        segments = fit._segments[-1:]
        if fit._unselected and tuple(sectors) != (ALL,):
            owner = "The fit, whose segments stand for the sectors,"
            segments = [fit.data.segments[n] for n in placed(sectors, fit.data.segments, owner)]
        draws = min(fit._fitted.size, _MOST_DRAWS) if uncertainty else 0
        return cls(fit, draws, segments, start, scenario)

    @property
    def at_mean(self) -> "Curves":
        return self._replace(draws=0)

    @property
    def long_run(self) -> "Curves":
        """At the mean, through the cycle."""
        return self._replace(draws=0, start=Start(), scenario=None)

    @property
    def prediction(self) -> Prediction:
        fitted = self.fit._fitted
        variables = {name: with_mean(own, self.draws) for name, own in fitted.variables.items()}
        return self.fit.model.prediction(replace(fitted, variables=variables), self.segments)

    def _expected(self, times: Floats, outcomes: Floats) -> Floats:
        return self.prediction.expected(times, outcomes, self.start, self.scenario)

    def _absorbed(self, times: Floats, states: Floats) -> Floats:
        grades = len(self.fit.data.scale.grades)
        curves = self._expected(times, states[None])[..., :grades, 0]
        # A quadrature's error can let a curve dip.
        return np.maximum.accumulate(curves.swapaxes(-1, -2), axis=-1)

    def pds(self, times: Floats) -> Floats:
        """Of default before any exit. Cumulative: (draw, sector or 1, grade, time)."""
        scale = self.fit.data.scale
        return self._absorbed(times, np.eye(len(scale.states))[scale.default_index])

    def exited(self, times: Floats) -> Floats:
        """The same of any exit before default."""
        return self._absorbed(times, self.fit.data.scale.is_exit.astype(float))

    def matrices(self, years: float) -> tuple[Floats, Floats]:
        """The ladder's (draw, sector or 1, L, L) and the exits', as `without_exits` gives them."""
        everything = np.eye(len(self.fit.data.states))
        matrices = self._expected(np.array([years]), everything)[:, :, 0]
        return without_exits(matrices / matrices.sum(axis=-1, keepdims=True), self.fit.data.scale)


class Scenarios(abc.ABC):
    """Their mean is the `curves`, whatever makes defaults cluster."""

    # In words.
    dependence: str
    notes: tuple[str, ...] = ()

    def __init__(self, curves: Curves, schedule: Schedule) -> None:
        self.curves = curves
        self.schedule = schedule

    @abc.abstractmethod
    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        """Cumulative, for one scenario under each draw: (scenario, sector or 1, grade, time)."""


class Independent(Scenarios):
    dependence = "independent defaults"

    def __init__(self, curves: Curves, schedule: Schedule) -> None:
        super().__init__(curves, schedule)
        self._pds = curves.pds(schedule.times)

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        return self._pds[draws]


class OwnCycle(Scenarios):
    dependence = "the fit's own cycle"

    def __init__(self, curves: Curves, schedule: Schedule) -> None:
        super().__init__(curves, schedule)
        if curves.start.economy != CURRENT:
            raise InputError(
                f"The fit's own cycle runs on from its last period. Leave {option('start')} out."
            )
        self._prediction = curves.prediction

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        start, scenario = self.curves.start, self.curves.scenario
        pds = self._prediction.path_pds(draws, self.schedule.times, start, scenario, rng)
        return pds[..., : len(self.curves.fit.data.scale.grades)].swapaxes(-1, -2)
