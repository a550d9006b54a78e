"""Where each free threshold of `Vasicek` lies in the matrix."""

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats, Ints
from bayesmig.data.scale import Scale
from bayesmig.models.model import flat


def threshold_places(scale: Scale) -> tuple[Ints, list[str]]:
    """Each threshold's place (grade, K + 1) among the free ones, and their names.

    A cell that cannot be reached has no width. The two places past the free ones are inf and -inf.
    """
    reachable = scale.reachable[scale.live]
    names = list[str]()
    places = np.full((len(reachable), len(scale.states) + 1), -1)
    for grade, row, grade_places in zip(scale.grades, reachable, places, strict=True):
        best, *others = np.flatnonzero(row)
        for state in reversed(others):
            grade_places[: state + 1] = len(names)
            names.append(f"{grade}->{scale.states[state]}")
        grade_places[: best + 1] = -2
    return places, names


def thresholds_in(draws: xr.Dataset, scale: Scale) -> Floats:
    """(draws, K, K + 1), with default's row."""
    free = flat(draws, "threshold")
    ends = np.broadcast_to([np.inf, -np.inf], (len(free), 2))
    places = np.vstack([threshold_places(scale)[0], [-2] * len(scale.states) + [-1]])
    return np.hstack([free, ends])[:, places]
