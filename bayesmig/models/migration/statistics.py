"""The data as the likelihood takes them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._endings import ENTERED
from bayesmig.data.migrations import Migrations
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError
from bayesmig.markov.cells import CellStatistics
from bayesmig.markov.embedding import ADJUSTMENTS, logarithm
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import ChainStatistics, expected_statistics, make_panel
from bayesmig.markov.phases import Trails

DIRECTIONS = ("upgrade", "downgrade", "default")


def chain_statistics(
    data: Migrations, period: int | None = None, previous: int | None = None
) -> ChainStatistics:
    """All the evidence, or that of one period, or that after one kind of previous move."""
    statistics, records = data.statistics, data.statistics.records.panel
    part = tuple(slice(None) if n is None else slice(n, n + 1) for n in (period, previous))
    if period is not None:
        records = records.where(records.period == period)
    if previous is not None:
        records = records.where(records.previous == previous)
    return ChainStatistics(
        make_panel(
            records.gap, records.origin, records.destination, records.ending, records.number
        ),
        np.array(statistics.jumps[part].sum(axis=(0, 1)), order="C"),
        np.array(statistics.exposure[part].sum(axis=(0, 1)), order="C"),
    )


def period_statistics(data: Migrations) -> CellStatistics:
    periods = [chain_statistics(data, period) for period in range(len(data.periods))]
    return CellStatistics.of(periods, data.scale.allowed)


def adjusted_logarithm(
    matrix: Floats, interval: float, scale: Scale, source: str, method: str
) -> Floats:
    """The generator that da, wa or qog makes of the observed matrix."""
    if (log := logarithm(matrix)) is None:
        raise InputError(
            f"The matrix of {source} has no real logarithm to adjust, since an eigenvalue is "
            "zero or negative. Use EM (`bayesmig estimate --method em`), or the posterior "
            "(`bayesmig fit`)."
        )
    return ADJUSTMENTS[method](log, scale.allowed) / interval


def statistics_by(data: Migrations, key: Ints, count: int) -> CellStatistics:
    """The steps' evidence in `count` parts, which stand in for periods. `key` is each step's."""
    steps, size, held = data.steps, len(data.states), data.observed == "actions"
    jumps, exposure = np.zeros((count, size, size)), np.zeros((count, size))
    if held:
        np.add.at(exposure, (key, steps.origin), steps.gap * steps.number)
        seen = steps.number * (steps.ending == ENTERED)
        np.add.at(jumps, (key, steps.origin, steps.destination), seen)
    names = ["key", "gap", "origin", "destination", "ending"]
    frame = pd.DataFrame(steps._asdict() | {"key": key})[: 0 if held else None]
    records = frame.groupby(names, as_index=False)["number"].sum()
    firsts = np.flatnonzero(~records.duplicated(names[:2]))
    return CellStatistics(
        np.array(np.nonzero(data.scale.allowed), np.int64),
        np.searchsorted(records["key"].to_numpy()[firsts], np.arange(count + 1)),
        records["gap"].to_numpy(float)[firsts],
        np.append(firsts, len(records)),
        np.array(records[names[2:]].to_numpy().T, np.int64, order="C"),
        np.array(records["number"], float),
        jumps,
        exposure,
    )


def years_by_stratum(data: Migrations) -> Floats:
    """(period, stratum, the rating at each step's start)."""
    assert data.strata is not None
    steps, years = (
        data.steps,
        np.zeros((len(data.periods), len(data.strata.segment), len(data.states))),
    )
    np.add.at(years, (steps.period, steps.stratum, steps.origin), steps.gap * steps.number)
    return years


def trails_of(data: Migrations) -> Trails:
    steps = data.steps
    keys = np.column_stack([steps.gap, steps.origin, steps.destination, steps.ending])
    distinct, record = np.unique(keys, axis=0, return_inverse=True)
    return Trails(
        np.array([data.observed == "actions"], np.int64),
        distinct[:, 0].copy(),
        np.array(distinct[:, 1:].T, np.int64, order="C"),
        record.ravel(),
        np.append(np.flatnonzero(steps.first), len(record)),
        steps.number[steps.first],
    )


def directions_of(scale: Scale) -> Ints:
    """Each allowed move's index in DIRECTIONS."""
    origin, destination = np.nonzero(scale.allowed)
    return np.where(destination == scale.default_index, 2, destination > origin)


def kinds_of(scale: Scale) -> tuple[list[str], Ints]:
    """The directions that the scale has, and each allowed move's place among them."""
    directions = directions_of(scale)
    directions = directions if scale.ordered else np.maximum(directions, 1)
    found, kind = np.unique(directions, return_inverse=True)
    names = DIRECTIONS if scale.ordered else ("", "migration", "default")
    return [names[n] for n in found], kind


def direction_masks(scale: Scale) -> dict[str, Bools]:
    """The cells (from, to) of each kind of move that can be seen on the scale."""
    place, live = np.arange(len(scale.states)), scale.live
    steps = (place - place[:, None]) * np.outer(live, live)
    kinds = (
        {"downgrades": steps > 0, "upgrades": steps < 0} if scale.ordered else {"moves": steps != 0}
    )
    masks = {"defaults": np.outer(live, ~live)} | kinds
    return {kind: mask for kind, mask in masks.items() if (mask & scale.reachable).any()}


class Activity(NamedTuple):
    """Each period's jumps of each kind, beside those that constant rates would have brought."""

    jumps: Floats
    expected: Floats

    @classmethod
    def of(cls, data: Migrations, rates: Floats) -> "Activity":
        """By allowed move: (period, move). Unseen paths are filled in under the `rates`."""
        allowed = data.scale.allowed
        generator, origin = from_rates(rates, allowed), np.nonzero(allowed)[0]
        periods = (chain_statistics(data, period) for period in range(len(data.periods)))
        jumps, exposure = zip(*(expected_statistics(generator, e) for e in periods), strict=True)
        return cls(np.array(jumps)[:, allowed], np.array(exposure)[:, origin] * rates)

    def by_direction(self, scale: Scale) -> "Activity":
        sums = np.eye(len(DIRECTIONS))[directions_of(scale)]
        return Activity(self.jumps @ sums, self.expected @ sums)

    def together(self) -> "Activity":
        return Activity(*(values.sum(axis=1, keepdims=True) for values in self))
