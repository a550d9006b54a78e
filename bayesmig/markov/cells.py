"""The likelihood cell by cell, each with its own rates or its own clock.

A cell is a part of the data that has one generator, such as a period or a stratum.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._endings import ENTERED
from bayesmig.markov.jit import kernel
from bayesmig.markov.likelihood import ChainStatistics, Panel, panel_score, path_score


class CellStatistics(NamedTuple):
    """The cells' sufficient statistics, joined into plain arrays that a PyTensor graph can hold."""

    # Rows: each allowed move's origin and destination.
    moves: Ints
    # Cell c holds the groups from groups[c] to groups[c + 1].
    groups: Ints
    gaps: Floats
    bounds: Ints
    # Rows: each record's origin, destination and ending.
    records: Ints
    number: Floats
    jumps: Floats
    exposure: Floats

    @classmethod
    def of(cls, cells: list[ChainStatistics], allowed: Bools) -> "CellStatistics":
        panels = [statistics.panel for statistics in cells]
        sizes = np.concatenate([[0], *(np.diff(panel.bounds) for panel in panels)])
        return cls(
            np.array(np.nonzero(allowed), np.int64),
            np.cumsum([0, *(len(panel.gaps) for panel in panels)]),
            np.concatenate([panel.gaps for panel in panels]),
            np.cumsum(sizes),
            np.hstack([[panel.origin, panel.destination, panel.ending] for panel in panels]),
            np.concatenate([panel.number for panel in panels]),
            np.stack([statistics.jumps for statistics in cells]),
            np.stack([statistics.exposure for statistics in cells]),
        )


@kernel
def cell_log_likelihoods(
    rates: Floats, clocks: Floats, weights: Floats, statistics: CellStatistics
) -> tuple[Floats, Floats, Floats]:
    """Log-likelihoods (cell, origin), and their weighted sum's gradients in rates and clocks.

    `rates` has one row for each cell, or one for all, which then share the powers of R. A
    cell's rates are its row times its clock. With no `clocks`, all are 1.
    """
    moves, groups, gaps, bounds, records, number, jumps, exposure = statistics
    cells, size = exposure.shape
    rows = np.zeros((cells, size))
    grad_rates = np.zeros(rates.shape)
    grad_clocks = np.zeros(cells)
    times = gaps.copy()
    weighted = number.copy()
    probabilities = np.empty(len(number))
    grad_gaps = np.zeros(len(gaps))
    span = cells // len(rates)
    for cell in range(cells):
        for g in range(groups[cell], groups[cell + 1] if len(clocks) else 0):
            times[g] *= clocks[cell]
        for record in range(bounds[groups[cell]], bounds[groups[cell + 1]]):
            weighted[record] *= weights[cell]

    for n in range(len(rates)):
        generator, gradient = np.zeros((size, size)), np.zeros((size, size))
        for c in range(moves.shape[1]):
            generator[moves[0, c], moves[1, c]] = rates[n, c]
            generator[moves[0, c], moves[0, c]] -= rates[n, c]
        low, high = groups[n * span], groups[(n + 1) * span]
        panel = Panel(
            times[low:high], bounds[low : high + 1], records[0], records[1], records[2], weighted
        )
        panel_score(
            generator, panel, gradient, probabilities, grad_gaps[low : high if len(clocks) else 0]
        )
        for cell in range(n * span, (n + 1) * span):
            clock = clocks[cell] if len(clocks) else 1.0
            # A jump that is seen has a density, which the clock scales like its rate.
            log_clock = math.log(clock)
            years = np.empty(size)
            grad_log = 0.0
            for record in range(bounds[groups[cell]], bounds[groups[cell + 1]]):
                entered = records[2, record] == ENTERED
                log_probability = math.log(probabilities[record]) + entered * log_clock
                rows[cell, records[0, record]] += number[record] * log_probability
                grad_log += entered * weighted[record]
            for i in range(size):
                years[i] = clock * exposure[cell, i]
                seen = 0.0
                for j in range(size):
                    seen += jumps[cell, i, j]
                rows[cell, i] += path_score(
                    generator, jumps[cell], years, i, weights[cell], gradient
                )
                rows[cell, i] += seen * log_clock
                grad_log += weights[cell] * (seen + generator[i, i] * years[i])
            for g in range(groups[cell], groups[cell + 1]):
                grad_log += grad_gaps[g]
            grad_clocks[cell] = grad_log / clock
        for c in range(moves.shape[1]):
            grad_rates[n, c] = (
                gradient[moves[0, c], moves[1, c]] - gradient[moves[0, c], moves[0, c]]
            )
    return rows, grad_rates, grad_clocks[: len(clocks)]


def log_likelihoods(rates: Floats, clocks: Floats | None, statistics: CellStatistics) -> Floats:
    """(draw, cell, origin), for rates (draw, 1 or cell, move) and clocks (draw, cell)."""
    zero_weights = np.zeros(len(statistics.exposure))
    clocks = np.empty((len(rates), 0)) if clocks is None else clocks
    pairs = zip(rates, clocks, strict=True)
    return np.array(
        [cell_log_likelihoods(r.copy(), c.copy(), zero_weights, statistics)[0] for r, c in pairs]
    )
