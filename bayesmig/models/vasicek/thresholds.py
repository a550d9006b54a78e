"""Where each free threshold of `Vasicek`, and each probability of an exit, lies in the matrix."""

import numpy as np
import xarray as xr

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig.data.scales.ladder import ladder_states
from bayesmig.data.scales.scale import Scale
from bayesmig.models.model import flat


def threshold_places(scale: Scale) -> tuple[Ints, list[str]]:
    """Each threshold's place (grade, L + 1) among the free ones, and their names.

    A cell that cannot be reached has no width. The two places past the free ones are inf and -inf.
    """
    reachable = scale.reachable[scale.live][:, ~scale.is_exit]
    names = list[str]()
    places = np.full((len(reachable), reachable.shape[1] + 1), -1)
    for grade, row, grade_places in zip(scale.grades, reachable, places, strict=True):
        best, *others = np.flatnonzero(row)
        for state in reversed(others):
            grade_places[: state + 1] = len(names)
            names.append(f"{grade}->{scale.states[state]}")
        grade_places[: best + 1] = -2
    return places, names


def thresholds_in(draws: xr.Dataset, scale: Scale) -> Floats:
    """(draws, L, L + 1), with default's row."""
    free = flat(draws, "threshold")
    ends = np.broadcast_to([np.inf, -np.inf], (len(free), 2))
    places = np.vstack([threshold_places(scale)[0], [-2] * len(ladder_states(scale)) + [-1]])
    return np.hstack([free, ends])[:, places]


def exit_places(scale: Scale) -> tuple[Bools, list[str]]:
    """Which exits (L, exit) each state of the ladder can reach, and the names of those moves."""
    reachable = scale.reachable[~scale.is_exit][:, scale.is_exit]
    return reachable, [f"{scale.states[i]}->{scale.exits[j]}" for i, j in np.argwhere(reachable)]


def exits_in(draws: xr.Dataset, scale: Scale) -> Floats:
    """(draws, L, exit), as `with_exits` takes them."""
    reachable = exit_places(scale)[0]
    exits = np.zeros((draws["rho"].size, *reachable.shape))
    if reachable.any():
        exits[:, reachable] = flat(draws, "exit_probability")
    return exits
