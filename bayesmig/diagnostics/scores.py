"""Scores of a forecast of the number of defaults."""

import numpy as np
from scipy.special import expit, logit, logsumexp

from bayesmig._arrays import Floats, Ints

_ANGLES = np.arange(17)


def log_probability(defaults: float, obligors: Floats | Ints, pds: Floats) -> float:
    """The log probability that a sum of binomials is `defaults`, averaged over pds (draw, grade).

    Each draw's sum is tilted until `defaults` is its mean, and its characteristic function is then
    inverted. That stays exact far out in the tails, where no simulation reaches.
    """
    odds = logit(pds.clip(1e-300, 1 - 1e-15))
    aim, low, high = np.clip(defaults, 0.01, obligors.sum() - 0.01), -60.0, 750.0
    bounds = np.full((2, len(odds), 1), [[[low]], [[high]]])
    for _ in range(40):
        tilt = bounds.mean(axis=0)
        short = expit(odds + tilt) @ obligors < aim
        bounds[0, short], bounds[1, ~short] = tilt[short], tilt[~short]
    tilted = expit(odds + tilt)
    scale = (np.logaddexp(0, odds + tilt) - np.logaddexp(0, odds)) @ obligors - tilt[
        :, 0
    ] * defaults
    points = np.maximum(np.ceil(12 * np.sqrt((tilted * (1 - tilted)) @ obligors)), 33)
    angles = 2 * np.pi * _ANGLES / points[:, None]
    logs = np.log(1 + tilted[:, None] * np.expm1(1j * angles)[..., None]) @ obligors
    inverted = (2 * np.exp(logs - 1j * angles * defaults).real.sum(axis=1) - 1) / points
    return float(logsumexp(scale + np.log(inverted)) - np.log(len(pds)))


def interval_score(observed: Floats, lower: Floats, upper: Floats, prob: float) -> Floats:
    """Gneiting and Raftery's: the width, plus any miss times 2 / (1 - prob). Lower is better."""
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return upper - lower + 2 / (1 - prob) * miss
