"""LGDs for a loss or a price: from a fit of recoveries, or from one recovery rate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmig._advice import either, option
from bayesmig._arrays import Floats, Ints
from bayesmig._checks import one_of
from bayesmig.errors import InputError
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.risk.curves import with_mean
from bayesmig.risk.factors import placed

_STRESSES, _OUTCOMES = np.linspace(-4, 4, 9), 512


def lgd_draws(recovery: Any, size: int, group: str, quantile: float | None) -> Floats:
    """`size` draws of the expected LGD and then its mean, from a fit or from one recovery rate."""
    if isinstance(recovery, RecoveryPosterior):
        lgd = recovery.lgd() if quantile is None else recovery.downturn_lgd(quantile)
        group = one_of("group", str(group), lgd["group"].to_numpy().tolist())
        drawn = lgd.sel(group=group).to_numpy()
        return np.append(np.resize(drawn, size), drawn.mean())
    if (
        isinstance(recovery, bool)
        or not isinstance(recovery, int | float)
        or not 0 <= recovery <= 1
    ):
        maker = either(python="`bm.fit(bm.read_recoveries(...))`", command="`bayesmig recovery`")
        raise InputError(
            f"{option('recovery')} must be a fit of recoveries, as from {maker}, or a recovery "
            "rate from 0 to 1."
        )
    if quantile is not None or group != "all":
        raise InputError("One recovery rate has no groups and no downturn. Give a fit of them.")
    return np.full(size + 1, 1.0 - recovery)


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
            lgd = lgd_draws(recovery, draws, "all", None)[:, None, None]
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
