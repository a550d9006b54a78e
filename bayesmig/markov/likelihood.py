"""The likelihood of a chain that is seen at some dates only, with its gradient."""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig._endings import ENTERED, SEEN
from bayesmig.markov import uniformization as series
from bayesmig.markov.jit import kernel, leaf


class Panel(NamedTuple):
    """Counts of (state, later state), in groups that share the gap between the two."""

    gaps: Floats
    # Group g holds the records from bounds[g] to bounds[g + 1], sorted by origin.
    bounds: Ints
    origin: Ints
    destination: Ints
    # SEEN, ENTERED or AVOIDED.
    ending: Ints
    number: Floats


class Evidence(NamedTuple):
    """All that was seen of one chain: a panel, and the jumps and time of paths seen in full."""

    panel: Panel
    jumps: Floats
    exposure: Floats


def make_panel(gap: Floats, origin: Ints, destination: Ints, ending: Ints, number: Floats) -> Panel:
    """Sort records, add up those that are alike, and drop the empty ones."""
    order = np.lexsort((ending, destination, origin, gap))
    order = order[number[order] > 0]
    keys = [gap[order], origin[order], destination[order], ending[order]]
    new = np.ones(len(order), bool)
    new[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    gaps, firsts = np.unique(keys[0][new], return_index=True)
    return Panel(
        gaps.astype(float),
        np.append(firsts, new.sum()).astype(np.int64),
        keys[1][new].astype(np.int64),
        keys[2][new].astype(np.int64),
        keys[3][new].astype(np.int64),
        np.bincount(np.cumsum(new) - 1, number[order]).astype(float),
    )


@leaf
def ending_weight(generator: Floats, state: int, destination: int, ending: int) -> float:
    """The likelihood of ENTERED or AVOIDED, given the unseen state just before the gap's end."""
    if state == destination:
        return 0.0
    return generator[state, destination] if ending == ENTERED else 1.0


@leaf
def _score_group(
    generator: Floats, matrix: Floats, panel: Panel, g: int, cotangent: Floats, gradient: Floats
) -> float:
    """One group's log-likelihood. Its derivatives in exp(tQ) and in Q itself are added up."""
    total = 0.0
    for record in range(panel.bounds[g], panel.bounds[g + 1]):
        a, b, number = panel.origin[record], panel.destination[record], panel.number[record]
        ending = panel.ending[record]
        if ending == SEEN:
            chance = matrix[a, b]
            cotangent[a, b] += number / chance
        else:
            chance = 0.0
            for k in range(len(generator)):
                chance += matrix[a, k] * ending_weight(generator, k, b, ending)
            for k in range(len(generator)):
                cotangent[a, k] += number * ending_weight(generator, k, b, ending) / chance
                if ending == ENTERED and k != b:
                    gradient[k, b] += number * matrix[a, k] / chance
        total += number * math.log(chance)
    return total


@kernel
def panel_score(generator: Floats, panel: Panel, gradient: Floats, in_gaps: Floats) -> float:
    """The panel's log-likelihood.

    Its gradient in every entry of Q is added to `gradient`. Its derivative in each gap is
    written to `in_gaps`, unless that is empty.
    """
    size = len(generator)
    if len(panel.gaps) == 0:
        return 0.0
    mu, powers = series.expand(generator, series.longest_of(panel.gaps))
    weights, adjoints = np.empty(len(powers)), np.zeros(powers.shape)
    matrix, cotangent = np.zeros((size, size)), np.zeros((size, size))
    total = 0.0
    for g, gap in enumerate(panel.gaps):
        # Only the rows that the group starts from are summed: irregular gaps have few each.
        first, last = panel.origin[panel.bounds[g]], panel.origin[panel.bounds[g + 1] - 1] + 1
        cotangent[:] = 0.0
        if series.halvings(mu * gap):
            ladder = series.squarings(powers, mu * gap, weights)
            matrix = ladder[-1]
            total += _score_group(generator, matrix, panel, g, cotangent, gradient)
            series.unmix(series.unsquare(ladder, cotangent), weights, 0, size, adjoints)
        else:
            series.poisson_weights(mu * gap, weights)
            series.mix(powers, weights, first, last, matrix)
            total += _score_group(generator, matrix, panel, g, cotangent, gradient)
            series.unmix(cotangent, weights, first, last, adjoints)
        if len(in_gaps):
            slope = 0.0
            for a in range(first, last):
                for k in range(size):
                    for b in range(size):
                        slope += matrix[a, k] * generator[k, b] * cotangent[a, b]
            in_gaps[g] = slope
    series.unwind(powers, adjoints, mu, gradient)
    return total


@kernel
def score(generator: Floats, evidence: Evidence) -> tuple[float, Floats]:
    """The log-likelihood, and its gradient with every entry of Q taken as free."""
    size = len(generator)
    gradient = np.zeros((size, size))
    total = panel_score(generator, evidence.panel, gradient, np.empty(0))
    for i in range(size):
        total += generator[i, i] * evidence.exposure[i]
        gradient[i, i] += evidence.exposure[i]
        for j in range(size):
            if evidence.jumps[i, j] > 0:
                total += evidence.jumps[i, j] * math.log(generator[i, j])
                gradient[i, j] += evidence.jumps[i, j] / generator[i, j]
    return total, gradient


def expected_statistics(generator: Floats, evidence: Evidence) -> tuple[Floats, Floats]:
    """Expected jumps (K, K) and time in each state (K,), given the evidence: EM's E step."""
    # The score of the observed data is the expected score of the complete data.
    _, gradient = score(generator, evidence)
    jumps = generator * gradient
    np.fill_diagonal(jumps, 0.0)
    return jumps, gradient.diagonal().copy()
