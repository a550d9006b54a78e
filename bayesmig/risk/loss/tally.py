"""Any number of simulated losses, in memory that does not grow with it."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints

# Bins are a part in 2,000 wide, down to 1e-12 of the whole exposure.
_WIDTH, _BINS = 5e-4, 55_300


class Tally(NamedTuple):
    """The bins that hold a loss, in rising order, with the number and the sum of those in each."""

    bins: Ints
    number: Floats
    total: Floats

    @classmethod
    def _summed(cls, bins: Ints, number: Floats | None, total: Floats) -> "Tally":
        numbers = np.bincount(bins, number)
        filled = np.flatnonzero(numbers)
        return cls(
            filled, numbers[filled].astype(float), np.bincount(bins, total)[filled].astype(float)
        )

    @classmethod
    def of(cls, losses: Floats, exposure: float) -> "Tally":
        bins = _BINS + np.log(np.maximum(losses / exposure, 1e-300)) / _WIDTH
        return cls._summed(bins.clip(0).astype(np.int64), None, losses)

    def merged(self, other: "Tally") -> "Tally":
        return self._summed(
            np.append(self.bins, other.bins),
            np.append(self.number, other.number),
            np.append(self.total, other.total),
        )

    @property
    def losses(self) -> Floats:
        return self.total / self.number

    @property
    def probabilities(self) -> Floats:
        return self.number / self.number.sum()

    def _quantile(self, level: float) -> float:
        place = np.searchsorted(self.number.cumsum(), level * self.number.sum() - 1e-6)
        return float(self.losses[min(place, len(self.bins) - 1)])

    def _mean(self, values: Floats) -> tuple[float, float]:
        mean = float(self.probabilities @ values)
        return mean, np.sqrt(self.probabilities @ (values - mean) ** 2 / self.number.sum())

    def measures(self, quantile: float) -> Floats:
        """Expected loss, VaR and expected shortfall, each with its Monte Carlo error: (3, 2)."""
        var, reach = (
            self._quantile(quantile),
            2 * np.sqrt(quantile * (1 - quantile) / self.number.sum()),
        )
        error = (self._quantile(quantile + reach) - self._quantile(quantile - reach)) / 4
        beyond = self._mean(np.maximum(self.losses - var, 0) / (1 - quantile))
        return np.array([self._mean(self.losses), (var, error), (var + beyond[0], beyond[1])])
