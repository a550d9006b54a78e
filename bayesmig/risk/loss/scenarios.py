"""Each scenario's PDs, under one source of dependence, so that the cycle counts once."""

import abc

import numpy as np

from bayesmig._advice import option
from bayesmig._arrays import Floats, Ints
from bayesmig.errors import InputError
from bayesmig.models.migration.term_kinds import CURRENT
from bayesmig.risk.curves import Curves, MigrationCurves
from bayesmig.risk.loss.schedule import Schedule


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

    def __init__(self, curves: MigrationCurves, schedule: Schedule) -> None:
        super().__init__(curves, schedule)
        if curves.start.economy != CURRENT:
            raise InputError(
                f"The fit's own cycle runs on from its last period. Leave {option('start')} out."
            )
        self._prediction = curves.prediction

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        start, scenario = self.curves.start, self.curves.scenario
        scale = self.curves.scale
        default = scale.is_default[None].astype(float)
        pds = self._prediction.on_paths(draws, self.schedule.times, default, start, scenario, rng)
        return pds[..., scale.live, 0].swapaxes(-1, -2)
