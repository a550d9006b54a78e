"""Scores of a forecast of the number of defaults."""

import cmath
import math

import numpy as np
from scipy.special import logit, logsumexp

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.jit import kernel, leaf
from bayesmig.markov.special import softplus

# The characteristic function is summed at so many angles on each side of 0.
_ANGLES = 16


@leaf
def _tilt(aim: float, obligors: Ints, odds: Floats, tilted: Floats) -> tuple[float, float]:
    """The shift of the log odds that takes the sum's mean to `aim`, and the variance then.

    It is Newton's method on the log of the mean, kept inside a bracket. `tilted` gets the PDs.
    """
    low, high, tilt = -60.0, 750.0, 0.0
    variance = 0.0
    for _ in range(200):
        mean = variance = 0.0
        for cell in range(len(odds)):
            tilted[cell] = 1 / (1 + math.exp(-odds[cell] - tilt))
            mean += obligors[cell] * tilted[cell]
            variance += obligors[cell] * tilted[cell] * (1 - tilted[cell])
        # Any tilt gives the same probability. It need only bring `aim` among the likely values.
        if abs(mean - aim) <= 0.005 + 0.01 * math.sqrt(variance) or high - low < 1e-9:
            break
        low, high = (tilt, high) if mean < aim else (low, tilt)
        proposed = tilt + math.log(aim / mean) * mean / variance
        tilt = proposed if low < proposed < high else (low + high) / 2
    return tilt, variance


@kernel
def _log_probabilities(defaults: float, obligors: Ints, odds: Floats) -> Floats:
    out, tilted = np.empty(len(odds)), np.empty(len(obligors))
    steps, products = np.empty(_ANGLES, np.complex128), np.empty(_ANGLES, np.complex128)
    total = bits = 0
    for number in obligors:
        total += number
        while number >> bits:
            bits += 1
    for n in range(len(odds)):
        tilt, variance = _tilt(min(max(defaults, 0.01), total - 0.01), obligors, odds[n], tilted)
        scale = -tilt * defaults
        for cell, number in enumerate(obligors):
            scale += number * (softplus(odds[n, cell] + tilt) - softplus(odds[n, cell]))
        points = max(math.ceil(12 * math.sqrt(variance)), 2 * _ANGLES + 1)
        turn, point = cmath.rect(1.0, 2 * math.pi / points), 1.0 + 0j
        for k in range(_ANGLES):
            point *= turn
            steps[k], products[k] = point - 1, 1.0
        # Each cell's characteristic function to the power of its obligors, by repeated squaring.
        for bit in range(bits - 1, -1, -1):
            for k in range(_ANGLES):
                products[k] *= products[k]
            for cell, number in enumerate(obligors):
                if number >> bit & 1:
                    for k in range(_ANGLES):
                        products[k] *= 1 + tilted[cell] * steps[k]
        turn, point = cmath.rect(1.0, -2 * math.pi * (defaults % points) / points), 1.0 + 0j
        inverted = 1.0
        for k in range(_ANGLES):
            point *= turn
            inverted += 2 * (products[k] * point).real
        out[n] = scale + math.log(inverted / points)
    return out


def log_probability(defaults: float, obligors: Floats | Ints, pds: Floats) -> float:
    """The log probability that a sum of binomials is `defaults`, averaged over pds (draw, grade).

    Each draw's sum is tilted until `defaults` is its mean, and its characteristic function is then
    inverted. That stays exact far out in the tails, where no simulation reaches.
    """
    odds = np.ascontiguousarray(logit(pds.clip(1e-300, 1 - 1e-15)))
    logs = _log_probabilities(float(defaults), obligors.astype(np.int64), odds)
    return float(logsumexp(logs) - np.log(len(pds)))


def interval_score(observed: Floats, lower: Floats, upper: Floats, prob: float) -> Floats:
    """Gneiting and Raftery's: the width, plus any miss times 2 / (1 - prob). Lower is better."""
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return upper - lower + 2 / (1 - prob) * miss
