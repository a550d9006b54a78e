"""A prior on the rates as plain arrays, which is what the samplers take."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayesmig._arrays import Bools, Floats

# A Gamma draw of a tiny shape underflows, and a rate of exactly zero has no logarithm.
SMALLEST_RATE = 1e-100


@dataclass(frozen=True)
class RatePrior:
    """Gamma priors on the allowed moves, row by row.

    They are fixed, by `shape` and `rate`, or learned: Gamma(k, k / m) with
    log m = design @ coefficients. The hyperparameters, the coefficients and then log k, are normal.
    """

    allowed: Bools
    shape: Floats = field(default_factory=lambda: np.empty(0))
    rate: Floats = field(default_factory=lambda: np.empty(0))
    coefficients: tuple[str, ...] = ()
    design: Floats = field(default_factory=lambda: np.empty((0, 0)))
    hyper_mean: Floats = field(default_factory=lambda: np.empty(0))
    hyper_sd: Floats = field(default_factory=lambda: np.empty(0))

    def gamma(self, hyper: Floats) -> tuple[Floats, Floats]:
        """Each move's shape and rate (..., move), given hyperparameters (..., hyper)."""
        if not self.coefficients:
            return self.shape, self.rate
        rate = np.exp(hyper[..., -1:] - hyper[..., :-1] @ self.design.T)
        return np.exp(hyper[..., -1:]) * np.ones_like(rate), rate

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Rates (*size, move) and hyperparameters (*size, hyper)."""
        hyper = rng.normal(self.hyper_mean, self.hyper_sd, (*size, len(self.hyper_mean)))
        shape, rate = self.gamma(hyper)
        rates = rng.gamma(shape, 1 / rate, (*size, int(self.allowed.sum())))
        return np.maximum(rates, SMALLEST_RATE), hyper

    def variables(self, rates: Floats, hyper: Floats, moves: list[str]) -> xr.Dataset:
        """Draws (chain, draw, ...) under the names that a fit stores them by."""
        sample = ("chain", "draw")
        draws = xr.Dataset(
            {"rate": ((*sample, "move"), rates)},
            {"chain": np.arange(len(rates)), "draw": np.arange(rates.shape[1]), "move": moves},
        )
        if self.coefficients:
            draws["coefficient"] = (*sample, "term"), hyper[..., :-1]
            draws["concentration"] = sample, np.exp(hyper[..., -1])
            draws.coords["term"] = list(self.coefficients)
        return draws

    def typical_hyper(self, draws: xr.Dataset) -> Floats:
        if not self.coefficients:
            return np.empty(0)
        middle = draws[["coefficient", "concentration"]].median(("chain", "draw"))
        return np.append(middle["coefficient"], np.log(middle["concentration"]))
