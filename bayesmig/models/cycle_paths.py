"""How the cycle's log clocks run on into the future."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats

# Pairs of opposite paths that stand in for all futures.
_PAIRS = 16
# Each period's shocks are made uncorrelated with those of this many periods before it.
_MEMORY = 3


def root_of(covariance: Floats) -> Floats:
    """A square root that also exists for a singular matrix, and moves smoothly with it."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ np.swapaxes(vectors, -1, -2)


class Dynamics(NamedTuple):
    """The state is the three clocks' own parts and then the covariates, each AR(1).

    Every array has a first axis for the draws.
    """

    decay: Floats
    shock_covariance: Floats
    # Log clocks are loadings @ state - log level.
    loadings: Floats
    log_level: Floats
    # The state in the last period of the data.
    last: Floats

    def paths(
        self, shocks: Iterator[Floats], *, current: bool, scenario: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """For each next period, clocks (draw, path, direction) and their exact mean.

        `shocks` gives standard normals (draw or 1, path, state). The scenario (period, covariate)
        holds the covariates while it lasts.
        """
        products = self.decay[:, :, None] * self.decay[:, None, :]
        root = root_of(self.shock_covariance)
        mean, variance = self.last * current, self.shock_covariance / (1 - products) * (not current)
        state = mean[:, None] + next(shocks) @ root_of(variance)
        for period, normals in enumerate(shocks):
            state = state * self.decay[:, None] + normals @ root
            mean, variance = mean * self.decay, variance * products + self.shock_covariance
            if period < len(scenario):
                state[..., 3:], mean[:, 3:], variance[:, 3:, 3:] = (
                    scenario[period],
                    scenario[period],
                    0,
                )
            logs = state @ np.swapaxes(self.loadings, -1, -2) - self.log_level[:, None]
            centre = np.einsum("nks,ns->nk", self.loadings, mean) - self.log_level
            spread = np.einsum("nks,nst,nkt->nk", self.loadings, variance, self.loadings)
            yield np.exp(logs), np.exp(centre + spread / 2)[:, None]


def balanced_shocks(size: int) -> Iterator[Floats]:
    """Shocks (1, path, size) whose means and covariances are exact, the same for every draw.

    What error remains is then common to all draws, and does not widen their band.
    """
    pairs, rng = max(_PAIRS, (_MEMORY + 1) * size), np.random.default_rng(0)
    recent = np.empty((pairs, 0))
    while True:
        basis = np.linalg.qr(np.hstack([recent, rng.standard_normal((pairs, size))]))[0]
        recent = basis[:, -_MEMORY * size :]
        yield np.sqrt(pairs) * np.vstack([basis[:, -size:], -basis[:, -size:]])[None]
