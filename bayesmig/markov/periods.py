"""The likelihood period by period, each with its own rates or its own clock."""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._endings import ENTERED
from bayesmig.markov.jit import kernel
from bayesmig.markov.likelihood import Evidence, Panel, panel_score, path_score


class PeriodEvidence(NamedTuple):
    """The periods' evidence, joined into plain arrays that a PyTensor graph can hold."""

    # Rows: each allowed move's origin and destination.
    moves: Ints
    # Period p holds the groups from groups[p] to groups[p + 1].
    groups: Ints
    gaps: Floats
    bounds: Ints
    # Rows: each record's origin, destination and ending.
    records: Ints
    number: Floats
    jumps: Floats
    exposure: Floats

    @classmethod
    def of(cls, periods: list[Evidence], allowed: Bools) -> "PeriodEvidence":
        panels = [evidence.panel for evidence in periods]
        sizes = np.concatenate([[0], *(np.diff(panel.bounds) for panel in panels)])
        return cls(
            np.array(np.nonzero(allowed), np.int64),
            np.cumsum([0, *(len(panel.gaps) for panel in panels)]),
            np.concatenate([panel.gaps for panel in panels]),
            np.cumsum(sizes),
            np.hstack([[panel.origin, panel.destination, panel.ending] for panel in panels]),
            np.concatenate([panel.number for panel in panels]),
            np.stack([evidence.jumps for evidence in periods]),
            np.stack([evidence.exposure for evidence in periods]),
        )


@kernel
def period_scores(
    rates: Floats, clocks: Floats, weights: Floats, evidence: PeriodEvidence
) -> tuple[Floats, Floats, Floats]:
    """Log-likelihoods (period, origin), and their weighted sum's gradients in rates and clocks.

    `rates` has one row for each period, or one for all, which then share the powers of R. A
    period's rates are its row times its clock. With no `clocks`, all are 1.
    """
    moves, groups, gaps, bounds, records, number, jumps, exposure = evidence
    periods, size = exposure.shape
    rows, in_rates, in_clocks = np.zeros((periods, size)), np.zeros(rates.shape), np.zeros(periods)
    times, weighted, chances = gaps.copy(), number.copy(), np.empty(len(number))
    in_gaps, span = np.zeros(len(gaps)), periods // len(rates)
    for p in range(periods):
        for g in range(groups[p], groups[p + 1] if len(clocks) else 0):
            times[g] *= clocks[p]
        for record in range(bounds[groups[p]], bounds[groups[p + 1]]):
            weighted[record] *= weights[p]

    for n in range(len(rates)):
        generator, gradient = np.zeros((size, size)), np.zeros((size, size))
        for c in range(moves.shape[1]):
            generator[moves[0, c], moves[1, c]] = rates[n, c]
            generator[moves[0, c], moves[0, c]] -= rates[n, c]
        low, high = groups[n * span], groups[(n + 1) * span]
        panel = Panel(
            times[low:high], bounds[low : high + 1], records[0], records[1], records[2], weighted
        )
        panel_score(generator, panel, gradient, chances, in_gaps[low : high if len(clocks) else 0])
        for p in range(n * span, (n + 1) * span):
            clock = clocks[p] if len(clocks) else 1.0
            # A jump that is seen has a density, which the clock scales like its rate.
            log_clock, years, in_log = math.log(clock), np.empty(size), 0.0
            for record in range(bounds[groups[p]], bounds[groups[p + 1]]):
                entered = records[2, record] == ENTERED
                log_chance = math.log(chances[record]) + entered * log_clock
                rows[p, records[0, record]] += number[record] * log_chance
                in_log += entered * weighted[record]
            for i in range(size):
                years[i], seen = clock * exposure[p, i], 0.0
                for j in range(size):
                    seen += jumps[p, i, j]
                rows[p, i] += path_score(generator, jumps[p], years, i, weights[p], gradient)
                rows[p, i] += seen * log_clock
                in_log += weights[p] * (seen + generator[i, i] * years[i])
            for g in range(groups[p], groups[p + 1]):
                in_log += in_gaps[g]
            in_clocks[p] = in_log / clock
        for c in range(moves.shape[1]):
            in_rates[n, c] = gradient[moves[0, c], moves[1, c]] - gradient[moves[0, c], moves[0, c]]
    return rows, in_rates, in_clocks[: len(clocks)]


def log_likelihoods(rates: Floats, clocks: Floats | None, evidence: PeriodEvidence) -> Floats:
    """(draw, period, origin), for rates (draw, 1 or period, move) and clocks (draw, period)."""
    none = np.zeros(len(evidence.exposure))
    clocks = np.empty((len(rates), 0)) if clocks is None else clocks
    pairs = zip(rates, clocks, strict=True)
    return np.array([period_scores(r.copy(), c.copy(), none, evidence)[0] for r, c in pairs])
