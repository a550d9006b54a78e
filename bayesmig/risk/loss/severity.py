"""Each scenario's LGDs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.risk.expected_loss import lgd_draws
from bayesmig.risk.factors import placed
from bayesmig.risk.loss.scenarios import with_mean

_STRESSES, _OUTCOMES = np.linspace(-4, 4, 9), 512


class Severity(NamedTuple):
    # The expected LGD (draw, seniority, stress): through the cycle, or at each of _STRESSES.
    expected: Floats
    # Single defaults' LGDs, at even steps of their distribution: (seniority, outcome).
    outcomes: Floats
    # The sd of the log yearly default rate that the recoveries were fitted on.
    cycle_sd: float = 0.0

    @classmethod
    def of(
        cls, recovery: Any, seniorities: Sequence[str], draws: int, *, cyclical: bool
    ) -> "Severity":
        if not isinstance(recovery, RecoveryPosterior):
            lgd = lgd_draws(recovery, draws + 1, "all", None)[:, None, None]
            return cls(
                np.repeat(lgd, len(seniorities), axis=1),
                np.repeat(lgd[0], len(seniorities), axis=0),
            )
        names, outcomes = [*recovery.data.groups, "all"], recovery._outcomes(None)
        chosen = (
            placed(seniorities, names, "The fit of recoveries")
            if names[1:]
            else [0] * len(seniorities)
        )
        cycle = outcomes.layout.cycle if cyclical else None
        values = (
            outcomes.through_the_cycle().lgd[..., None]
            if cycle is None
            else outcomes.at(_STRESSES).lgd
        )
        values = np.concatenate(
            [values[:, : len(names) - 1], outcomes.pooled(values)[:, None]], axis=1
        )
        drawn = np.concatenate([recovery.predictive(seed=n).to_numpy() for n in range(4)])
        levels = (np.arange(_OUTCOMES) + 0.5) / _OUTCOMES
        singles = np.quantile(drawn, levels, axis=(0, 1)).T[chosen]
        return cls(
            with_mean(values[:, chosen], draws),
            singles,
            0.0 if cycle is None else float(np.log(cycle).std()),
        )

    def lgds(self, draws: Ints, relative: Floats) -> Floats:
        """(scenario, seniority, year), given each year's defaults over their long-run mean."""
        expected = self.expected[draws]
        if not self.cycle_sd:
            return np.repeat(expected, relative.shape[1], axis=2)
        stress = np.log(np.maximum(relative, 1e-300)) / self.cycle_sd + self.cycle_sd / 2
        places = np.interp(stress, _STRESSES, np.arange(len(_STRESSES)))[:, None]
        low = np.minimum(places.astype(int), len(_STRESSES) - 2)
        below, above = (np.take_along_axis(expected, low + n, axis=2) for n in (0, 1))
        return below + (places - low) * (above - below)
