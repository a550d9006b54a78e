"""PDs from the value of a firm's assets."""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr, ndtr

from bayesmig._arrays import Floats
from bayesmig._checks import finite_number, positive_numbers
from bayesmig.errors import InputError


def _log_value(volatility: Any, horizon: Any, drift: float) -> tuple[Floats, Floats]:
    """The mean and sd of the rise in a firm's log value."""
    sigma, years = positive_numbers("volatility", volatility), positive_numbers("horizon", horizon)
    return (finite_number("drift", drift) - sigma**2 / 2) * years, sigma * np.sqrt(years)


def merton_pd(
    assets: Any, debt: Any, volatility: Any, horizon: Any, *, drift: float = 0.0
) -> Floats:
    """The probability that the assets, a geometric Brownian motion, end below the debt."""
    mean, sd = _log_value(volatility, horizon, drift)
    return ndtr(
        (np.log(positive_numbers("debt", debt) / positive_numbers("assets", assets)) - mean) / sd
    )


def black_cox_pd(
    assets: Any,
    barrier: Any,
    volatility: Any,
    horizon: Any,
    *,
    drift: float = 0.0,
    growth: float = 0.0,
) -> Floats:
    """The probability that the assets touch the barrier by the horizon.

    `barrier` is today's, and rises at the yearly rate `growth`. If it is a frozen SciPy
    distribution, it is unknown, except that it lies below today's assets.
    """
    value = positive_numbers("assets", assets)
    if hasattr(barrier, "ppf"):
        if not (below := barrier.cdf(value)).all() or barrier.cdf(0) > 1e-9:
            raise InputError("A random barrier must lie above 0, and partly below the assets.")
        # Short horizons depend on the barriers nearest to the assets, where these nodes crowd.
        nodes, weights = leggauss(200)
        levels = (np.clip(barrier.ppf(below * (node + 1) / 2), 1e-100, value) for node in nodes)
        pds = [
            black_cox_pd(value, own, volatility, horizon, drift=drift, growth=growth)
            for own in levels
        ]
        return np.tensordot(weights / 2, pds, 1)
    mean, sd = _log_value(
        volatility, horizon, finite_number("drift", drift) - finite_number("growth", growth)
    )
    depth = np.minimum(np.log(positive_numbers("barrier", barrier) / value), 0.0)
    reflected = np.exp(2 * mean * depth / sd**2 + log_ndtr((depth + mean) / sd))
    return np.minimum(ndtr((depth - mean) / sd) + reflected, 1.0)
