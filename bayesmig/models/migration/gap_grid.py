"""A few gaps in place of the thousands that irregular snapshots have.

For each origin, destination and ending, the log-likelihood of a gap t is nearly a + b log t + c t.
So a record can be shared among a few points of a grid. docs/histories.md states the error.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._endings import SEEN
from bayesmig.data.grouping import Packed, dense, summed
from bayesmig.markov.likelihood import ChainStatistics, Panel
from bayesmig.markov.squaring import LONGEST_RUN

# Data with no more distinct gaps than this stay exact.
MOST_EXACT_GAPS = 200
# A gap is shared between two grid points on each side.
_NEIGHBOURS = np.arange(-1, 3)


class CellRecords(NamedTuple):
    """Records of snapshots in any order. One whose number is 0 only adds its gap to its cell."""

    cell: Ints
    gap: Floats
    origin: Ints
    destination: Ints
    ending: Ints
    number: Floats

    def where(self, chosen: Bools | Ints) -> "CellRecords":
        return CellRecords._make(values[chosen] for values in self)


def _points(index: Ints) -> Floats:
    """The grid is 3, 4 and 5 years times each power of 2. Index 0 is 3 years."""
    octave, place = np.divmod(index, 3)
    return (3 + place) * 2.0**octave


def _basis(ratios: Floats) -> Floats:
    logs = np.log(ratios)
    return np.stack([np.ones_like(logs), logs, ratios, logs**2], axis=-1)


def _interpolation(gaps: Floats) -> tuple[Ints, Floats]:
    """Each gap's four grid points, and weights that are exact for 1, log t, t and (log t)^2."""
    octave = np.floor(np.log2(gaps / 3)).astype(np.int64)
    below = 3 * octave + np.searchsorted([4, 5], gaps * 2.0**-octave, side="right")
    # Every octave has the same three intervals.
    places = np.arange(3)[:, None]
    inverses = np.linalg.inv(_basis(_points(places + _NEIGHBOURS) / _points(places)))
    weights = np.einsum("gb,gbn->gn", _basis(gaps / _points(below)), inverses[below % 3])
    return below[:, None] + _NEIGHBOURS, weights


def grid_shares(lengths: Floats) -> tuple[Floats, Floats]:
    """Points and weights (length, point), for the sum of a smooth function over spells' lengths.

    Few distinct lengths stay as they are, and so does a length of 0.
    """
    if len(np.unique(lengths)) <= MOST_EXACT_GAPS:
        return lengths[:, None], np.ones((len(lengths), 1))
    positive = lengths > 0
    index, weights = _interpolation(np.where(positive, lengths, 1.0))
    return _points(index) * positive[:, None], weights


def _padding(cell: Ints, index: Ints) -> CellRecords:
    """Empty records, which make each of a cell's grid points the one before plus an earlier one.

    Each point's matrix then takes a single product. `index` has the records' points, in rows.
    """
    lowest = pd.Series(index[:, 0]).groupby(cell).min()
    highest = pd.Series(index[:, -1]).groupby(cell).max().to_numpy()
    first = 3 * (lowest.to_numpy() // 3)
    # The points 3, 4, 5, 6, 8, ... of the first octave need 1 and 2 before them.
    points = first[:, None] + np.append([-5, -2], np.arange((highest - first).max() + 1))
    row, column = np.nonzero(points <= highest[:, None])
    none = np.zeros_like(row)
    gap = _points(points[row, column])
    return CellRecords(
        lowest.index.to_numpy()[row], gap, none, none, none + SEEN, np.zeros(len(row))
    )


def shared_on_grid(records: CellRecords) -> CellRecords:
    """Each record shared between four grid points, in numbers that can be negative.

    A cell with so few gaps that the grid would cost more is left as it is.
    """
    code, gaps = pd.factorize(records.gap)
    if len(gaps) <= MOST_EXACT_GAPS:
        return records
    (cells, _), _ = summed([records.cell, code])
    chosen = np.bincount(cells)[records.cell] > len(_NEIGHBOURS)
    if not chosen.any():
        return records
    index, weights = _interpolation(records.gap[chosen])
    shared = records.where(np.repeat(np.flatnonzero(chosen), len(_NEIGHBOURS)))
    shared = shared._replace(gap=_points(index).ravel(), number=shared.number * weights.ravel())
    parts = records.where(~chosen), shared, _padding(records.cell[chosen], index)
    return CellRecords._make(map(np.concatenate, zip(*parts, strict=True)))


def _number_beyond(points: Floats, shares: Floats, target: Floats) -> Floats:
    """The number above each point but the last: the target's, as far as shares stay positive.

    `shares` and `target` are (outcome, point). Linear `shares` keep the sum of the gaps but add to
    their variance. Drawing a point's two neighbours in takes that away, and keeps the sum.
    """
    widths = np.diff(points)
    beyond = _sums_from(shares)[:, 1:]
    wanted = _sums_from((beyond - _sums_from(target)[:, 1:]) * widths)[:, 1:]
    available = np.minimum(shares[:, :-2] * widths[:-1], shares[:, 2:] * widths[1:]) / 2
    drawn = np.pad(wanted.clip(0, available), ((0, 0), (1, 1)))
    return beyond + np.diff(drawn) / widths


def _sums_from(values: Floats) -> Floats:
    return values[:, ::-1].cumsum(axis=1)[:, ::-1]


def _whole_numbers(points: Floats, beyond: Floats, totals: Floats) -> Floats:
    """(outcome, point). Each rounding makes up for what those above it did to the sum of log t."""
    rounded = np.zeros((len(totals), len(points) + 1))
    rounded[:, 0] = totals
    owed = np.zeros(len(totals))
    for point in range(len(points) - 1, 0, -1):
        width = np.log(points[point] / points[point - 1])
        number = beyond[:, point - 1].round(6)
        whole = np.rint(number + owed / width).clip(np.floor(number), np.ceil(number))
        rounded[:, point] = whole.clip(rounded[:, point + 1], totals)
        owed += (number - rounded[:, point]) * width
    return -np.diff(rounded)


def rounded_to_grid(statistics: ChainStatistics) -> ChainStatistics:
    """On the grid in whole numbers from 0, as the Gibbs sampler needs them.

    A panel that would not shrink by half is left as it is.
    """
    panel = statistics.panel
    if len(panel.gaps) <= MOST_EXACT_GAPS:
        return statistics
    gap = np.repeat(panel.gaps, np.diff(panel.bounds))
    index, weights = _interpolation(gap)
    points = _padding(np.zeros(len(gap), np.int64), index).gap
    places = np.searchsorted(points, _points(index))
    packed = Packed([panel.origin, panel.destination, panel.ending])
    outcome, keys = pd.factorize(packed.keys, sort=True)

    def table(places: Ints, weights: Floats) -> Floats:
        cells = np.repeat(outcome, places.shape[1]), places.ravel()
        return dense(cells, (len(keys), len(points)), (panel.number[:, None] * weights).ravel())

    nearest = places[:, 1:3]
    lower, upper = points[nearest].T
    linear = np.stack([upper - gap, gap - lower], axis=1) / (upper - lower)[:, None]
    beyond = _number_beyond(points, table(nearest, linear), table(places, weights))
    numbers = _whole_numbers(points, beyond, dense([outcome], (len(keys),), panel.number))
    point, outcome = np.nonzero(numbers.T)
    if len(point) > len(gap) / 2:
        return statistics
    bounds = np.searchsorted(point, np.arange(len(points) + 1))
    origin, destination, ending = packed.columns(keys[outcome])
    panel = Panel(points, bounds, origin, destination, ending, numbers[outcome, point])
    return statistics._replace(panel=panel, on_grid=True if len(points) <= LONGEST_RUN else None)
