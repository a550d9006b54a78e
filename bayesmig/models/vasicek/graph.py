"""The graph of `Vasicek`.

The likelihood sees the thresholds at the sample's mean factor, and the factors' contrasts. So those
are the coordinates, and the factors' level is left to its prior.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.data.scales.ladder import ladder_counts, without_exits
from bayesmig.markov.one_factor import maximum_likelihood_shifts, thresholds_of
from bayesmig.models.tensors import pm, pt
from bayesmig.models.tensors.effects import normal_logp, period_effects
from bayesmig.models.vasicek.thresholds import exit_places, threshold_places

_FAR = 30.0


class _Ladder(NamedTuple):
    """Sorted thresholds: in each row the one below the diagonal, and log steps away from it."""

    row: Ints
    anchor: Bools
    sums: Floats

    @classmethod
    def of(cls, places: Ints, count: int) -> "_Ladder":
        row = np.zeros(count, int)
        anchor = np.zeros(count, bool)
        sums = np.zeros((count, count))
        for grade, grade_places in enumerate(places):
            free = np.unique(grade_places[grade_places >= 0])
            middle = grade_places[grade + 1] if grade_places[grade + 1] >= 0 else free[:1]
            row[free] = grade
            anchor[middle] = True
            for place in free:
                sums[place, free] = np.sign(place - middle) * (
                    (free - place) * (free - middle) <= 0
                )
                sums[place, middle] = 1
        return cls(row, anchor, sums)

    def thresholds(self, value: Any) -> Any:
        return (self.sums * pt.where(self.anchor, value, pt.exp(value))).sum(axis=1)

    def logp(self, value: Any, sd: Any) -> Any:
        return normal_logp(self.thresholds(value), 0.0, sd) + value * ~self.anchor

    def draw(self, sd: Any, rng: Any = None, size: Any = None) -> Floats:
        values = rng.normal(0, sd, len(self.row))
        steps = np.linalg.solve(self.sums, values[np.lexsort((values, self.row))])
        return np.where(self.anchor, steps, np.log(np.abs(steps)))


def _add_exits(graph: Any, data: Migrations, log_odds_sd: float) -> None:
    """Each grade's probabilities of exit, which are the same in all periods."""
    reachable, names = exit_places(data.scale)
    if not names:
        return
    graph.add_coord("exit_move", names)
    totals = data.statistics.counts.sum(axis=0)[~data.scale.is_exit]
    origins = np.nonzero(reachable)[0]
    log_odds = pm.Normal("latent_exit", 0.0, log_odds_sd, shape=len(names))
    members = np.eye(len(totals))[:, origins]
    log_total = pt.log1p((members * pt.exp(log_odds)).sum(axis=1))
    pm.Deterministic("exit_probability", pt.exp(log_odds - log_total[origins]), dims="exit_move")
    exited = totals[:, data.scale.is_exit][reachable]
    obligors = totals.sum(axis=1)
    pm.Potential("exit_likelihood", (exited * log_odds).sum() - (obligors * log_total).sum())


def build(
    data: Migrations, rho_prior: tuple[float, float], threshold_sd: float, exit_sd: float
) -> Any:
    places, names = threshold_places(data.scale)
    live = data.scale.live[~data.scale.is_exit]
    counts = ladder_counts(data.statistics.counts, data.scale)[:, live]
    pooled = without_exits(data.pooled_matrix()[0], data.scale)[0]
    ladder = _Ladder.of(places, len(names))
    guess, information = maximum_likelihood_shifts(thresholds_of(pooled[live]), counts)
    with pm.Model(coords={"period": data.periods, "bound": names}, check_bounds=False) as graph:
        rho = pm.Beta("rho", *rho_prior)
        sd = pt.sqrt(rho / (1 - rho))
        steps = pm.CustomDist(
            "latent_threshold",
            threshold_sd,
            logp=ladder.logp,
            random=ladder.draw,
            support_point=lambda *_: pt.as_tensor(np.where(ladder.anchor, -1.5, -1.0)),
            shape=len(names),
        )
        shifts = period_effects(
            "latent_shift",
            ((guess - guess.mean())[:, None], information[:, None]),
            (0.0, sd[None, None], sd[None] / np.sqrt(len(counts))),
            [sd, counts[:, :1, 0]],
            lambda value, spread, _: normal_logp(value, 0.0, spread).sum(),
            lambda rng, spread, shaped: rng.normal(0, spread, shaped.shape),
        )[:, 0]
        central = ladder.thresholds(steps)
        pm.Deterministic("factor", shifts / sd, dims="period")
        pm.Deterministic("threshold", (central + shifts.mean()) * pt.sqrt(1 - rho), dims="bound")
        bounds = pt.concatenate([central, np.array([_FAR, -_FAR])])[places]
        bounds = (bounds - (shifts - shifts.mean())[:, None, None]) / np.sqrt(2)
        # Upgrades are measured from the upper tail, which keeps small probabilities accurate.
        side = np.where(np.tri(len(places), len(live), -1), 1.0, -1.0)
        cells = side * (pt.erfc(side * bounds[..., 1:]) - pt.erfc(side * bounds[..., :-1])) / 2
        pm.Potential("likelihood", (counts * pt.log(cells + 1e-100)).sum())
        _add_exits(graph, data, exit_sd)
    return graph
