"""Observed cumulative default rates: Kaplan-Meier estimates from pooled yearly cohorts.

`FollowUp` holds sums alone, so it names no obligor, and those of different obligors add up.
From clean histories in parts:

    schedule = Schedule.of(parts.survey(Calendar.of, frame, held), frame)
    follow_up = FollowUp.together(parts.survey(FollowUp.of, frame, schedule, held, exact))
    follow_up.default_rates(scale, horizons)

`held` is true for actions, and `exact` for snapshots with exact dates of default. The cohorts do
not depend on the frame's periods. docs/default-rates.md gives the conventions.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import checked_horizons
from bayesmig.data.histories.cleaning import Histories
from bayesmig.data.histories.frame import Frame
from bayesmig.data.histories.last_moves import LastMoves
from bayesmig.data.histories.static_pools import Calendar, Memberships, Schedule, memberships
from bayesmig.data.scale import Scale
from bayesmig.data.statistics import MOST_QUARTERS, Cohorts
from bayesmig.errors import InputError

__all__ = ["HORIZONS", "Calendar", "FollowUp", "Schedule", "checked_horizons"]

HORIZONS = (1, 3, 5, 10)
# Follow-up is censored after this many years.
MOST_YEARS = 50
# With this many defaulted histories, an estimated variance weighs as much as its fallback.
_FEW_DEFAULTS = 5.0
_PREFIX = "follow_up_"
_DIMS = {
    "start": ("cohort",),
    "at_risk_by_month": ("cohort", "state", "month"),
    "defaults_by_month": ("cohort", "state", "month"),
    "exits": ("state", "exit"),
    "exit_pairs": ("state", "exit", "other_exit"),
}


def _members(
    pool: Memberships, histories: Histories, moves: LastMoves, frame: Frame, held: bool
) -> Cohorts:
    since = moves.since[pool.row]
    age = frame.timeline.gaps(since if held else frame.timeline.closing(since), pool.time)
    quarters = np.clip(4 * age + 1e-6, 0, MOST_QUARTERS).astype(np.int64)
    stratum, previous = histories.strata[pool.row], moves.previous[pool.row]
    state, number = histories.state[pool.row], np.ones(len(pool.row))
    return Cohorts(pool.cohort, stratum, previous, quarters, state, state, number).summed()


def _up_to(monthly: Floats, months: Floats) -> Floats:
    """Sums along the last axis up to each time, with a part of a month counting by its share."""
    months = np.minimum(months, monthly.shape[-1])
    whole = np.minimum(months.astype(np.int64), monthly.shape[-1] - 1)
    return np.cumsum(monthly, axis=-1)[..., whole] - (whole + 1 - months) * monthly[..., whole]


def _life_table(
    pool: Memberships, origin: Ints, shape: tuple[int, int, int]
) -> tuple[Floats, Floats]:
    """Obligors at risk, and defaults, by cohort, state and month."""
    cohorts, size, length = shape
    # Two spare months take what lies beyond the table.
    padded = (cohorts, size, length + 2)
    offset = (pool.cohort * size + origin) * padded[-1]

    def tally(cells: Ints, weights: Floats) -> Floats:
        return np.bincount(cells, weights, np.prod(padded)).astype(float).reshape(padded)

    # An obligor that is censored inside a month is at risk by the share that it was followed.
    censored = ~pool.defaulted | (pool.survived >= length)
    followed = np.minimum(pool.survived[censored], length)
    cells = offset[censored] + followed.astype(np.int64)
    share = followed % 1
    last_at_risk = tally(cells, 1 - share)[..., 1:] + tally(cells, share)[..., :-1]

    # A default between two snapshots is spread evenly over the gap. Any other fills its month.
    low, high = pool.survived[~censored], pool.ended[~censored]
    dated = high <= low
    high = np.where(dated, np.maximum(np.ceil(high), 1), high)
    low = np.where(dated, high - 1, low)
    first = low.astype(np.int64)
    number = np.minimum(np.ceil(high).astype(np.int64), length + 1) - first
    entry = np.repeat(np.arange(len(number)), number)
    month = np.arange(len(entry)) + (first + number - np.cumsum(number))[entry]
    upper = np.where(month < length, np.minimum(month + 1, high[entry]), high[entry])
    share = (upper - np.maximum(month, low[entry])) / (high - low)[entry]
    defaults = tally(offset[~censored][entry] + month, share)[..., :-1]

    at_risk = np.cumsum((last_at_risk + defaults)[..., ::-1], axis=-1)[..., ::-1]
    return at_risk[..., :length], defaults[..., :length]


def _exit_moments(pool: Memberships, origin: Ints, size: int, years: int) -> tuple[Floats, Floats]:
    """The number of exits of each kind by state, and of pairs of them within one history."""
    year = np.maximum(np.ceil((pool.survived + pool.ended) / 24).astype(np.int64) - 1, 0)
    kind = np.minimum(year, years - 1) + years * (pool.defaulted & (year < years))
    history = pool.history - pool.history[0]
    exits = np.zeros((size, 2 * years))
    pairs = np.zeros((size, 2 * years, 2 * years))
    for state in np.flatnonzero(np.bincount(origin)):
        own = np.flatnonzero(origin == state)
        entries = (np.ones(len(own)), (history[own], kind[own]))
        by_history = sparse.csr_array(entries, shape=(history[-1] + 1, 2 * years))
        exits[state] = by_history.sum(axis=0)
        pairs[state] = (by_history.T @ by_history).toarray()
    return exits, pairs


def _design_effect(exits: Floats, pairs: Floats, horizon: float) -> tuple[float, float]:
    """How much clustering by history raises the variance of one grade's rate.

    This is the ratio of the clustered to the plain sum of squared influence values of a yearly
    life table. The second result says how far the defaults can be trusted, from 0 to 1.
    """
    years = len(exits) // 2
    inside = np.clip(horizon - np.arange(years), 0, 1)
    defaults = exits[years:]
    at_risk = np.maximum(np.cumsum((exits[:years] + defaults)[::-1])[::-1], 1)
    weight = inside / np.maximum(at_risk - defaults, 1)
    expected = np.cumsum(weight * defaults / at_risk)
    influence = np.concatenate([-expected, weight - expected])

    # One default counts in no more cohorts than the horizon spans, or than its history stands in.
    by_horizon = max(horizon - 1, 0)
    by_history = pairs.sum() / exits.sum() - 1
    fallback = 1 + by_horizon * by_history / (by_horizon + by_history or 1)
    plain = exits @ influence**2
    if plain <= 0:
        return fallback, 0.0
    defaulters = (inside @ defaults) ** 2 / (inside @ pairs[years:, years:] @ inside)
    trust = defaulters / (defaulters + _FEW_DEFAULTS)
    return trust * (influence @ pairs @ influence) / plain + (1 - trust) * fallback, trust


def _kaplan_meier(
    at_risk: Floats, defaults: Floats, exits: Floats, pairs: Floats, months: float
) -> tuple[float, float]:
    """One grade's default rate, and its effective sample size. Both are NaN beyond follow-up."""
    inside = np.clip(months - np.arange(len(at_risk)), 0, 1)
    used = (inside > 0) & (at_risk > 0)
    hazard = np.minimum(defaults[used] / at_risk[used], 1)
    survival = np.cumprod(np.append(1.0, 1 - inside[used] * hazard))
    if months > used.sum() and survival[-1] > 1e-12:
        return np.nan, np.nan

    # Greenwood's variance is p (1 - p) times a weighted mean of 1 / the uncensored obligors.
    inverse = survival[:-1] / at_risk[used]
    inverse_size = inverse.mean()
    effect, trust = _design_effect(exits, pairs, months / 12)
    if 1e-12 < survival[-1] < 1:
        greenwood = np.average(inverse, weights=np.diff(1 / survival))
        inverse_size = trust * greenwood + (1 - trust) * inverse_size
    return 1 - survival[-1], float(np.clip(1 / (effect * inverse_size), 1, exits.sum()))


class FollowUp(NamedTuple):
    """What became of the obligors of each yearly cohort."""

    # Each cohort's date, in years from the first period's start.
    start: Floats
    # `period` is the cohort's index, and `destination` repeats `origin`.
    members: Cohorts
    # (cohort, K, month of follow-up).
    at_risk_by_month: Floats
    defaults_by_month: Floats
    # (K, exit): members censored in each year of follow-up, and then those that defaulted in each.
    exits: Floats
    # (K, exit, exit): the sum over histories of the outer product of their own exits.
    exit_pairs: Floats

    @classmethod
    def of(
        cls, histories: Histories, frame: Frame, schedule: Schedule, held: bool, exact: bool
    ) -> "FollowUp":
        span = (frame.end - schedule.dates[0]) / (365 if frame.timeline.dated else 1)
        years = int(np.clip(span + 1, 1, MOST_YEARS))
        shape = (len(schedule.dates), frame.size, 12 * years)
        at_risk, defaults = np.zeros((2, *shape))
        exits = np.zeros((frame.size, 2 * years))
        pairs = np.zeros((frame.size, 2 * years, 2 * years))
        members = [Cohorts.empty()]
        moves = LastMoves.of(histories)
        for pool in memberships(histories, frame, schedule, held, exact):
            origin = histories.state[pool.row].astype(np.int64)
            table = _life_table(pool, origin, shape)
            moments = _exit_moments(pool, origin, frame.size, years)
            for total, part in zip((at_risk, defaults, exits, pairs), table + moments, strict=True):
                total += part
            members.append(_members(pool, histories, moves, frame, held))
        return cls(
            schedule.start(frame), Cohorts.together(members), at_risk, defaults, exits, pairs
        )

    @classmethod
    def together(cls, parts: Sequence["FollowUp"]) -> "FollowUp":
        """Of different obligors on the same schedule."""
        if len(parts) == 1:
            return parts[0]
        sums = (np.sum(own, axis=0) for own in zip(*(part[2:] for part in parts), strict=True))
        return cls(parts[0].start, Cohorts.together([part.members for part in parts]), *sums)

    def pooled(self) -> "FollowUp":
        """With all strata as one."""
        return self._replace(members=self.members.pooled())

    def at_risk(self, times: Floats) -> Floats:
        """(cohort, K, interval): each cohort's weight in the pooled hazard between `times`.

        It is the obligors at risk at the interval's start. Those censored inside it count by the
        share of it that they were followed. `times` are in years, and rise from 0.
        """
        months = np.round(12 * np.asarray(times, float), 6)
        defaults = self.defaults_by_month
        remaining = np.cumsum(defaults[..., ::-1], axis=-1)[..., ::-1]
        # Those who will default are never censored, so they count in full.
        will_default = remaining[..., :1] - _up_to(defaults, months[:-1])
        others = np.diff(_up_to(self.at_risk_by_month - remaining, months)) / np.diff(months)
        weights = will_default + others
        # Rounding must not leave a trace of a cohort that has ended.
        return np.where(weights > 1e-9 * self.at_risk_by_month[..., :1], weights, 0.0)

    def default_rates(self, scale: Scale, horizons: Any = HORIZONS) -> pd.DataFrame:
        """Observed cumulative default rates by rating and horizon, with the numbers behind them.

        An obligor counts once for each cohort that it stands in. `censored` are those withdrawn
        or cut off by the end of the data before the horizon, and `cohorts` those that reach it.
        `effective_obligors` is the number of independent obligors, none censored, that would give
        the same variance (Korn and Graubard, 1998).
        """
        years = checked_horizons(horizons)
        if scale.default is None:
            raise InputError("Default rates need a default state. Name it with --default.")
        months = np.round(12 * np.clip(years, 1e-6, MOST_YEARS + 1), 6)
        length = self.at_risk_by_month.shape[-1]
        closing = np.clip(np.ceil(months), 1, length).astype(np.int64) - 1
        tables = []
        for state in np.flatnonzero(scale.live):
            by_cohort = self.at_risk_by_month[:, state]
            at_risk = by_cohort.sum(axis=0)
            defaults = self.defaults_by_month[:, state].sum(axis=0)
            exits, pairs = self.exits[state], self.exit_pairs[state]
            rates = [_kaplan_meier(at_risk, defaults, exits, pairs, own) for own in months]
            estimate, effective = np.transpose(rates)
            # Those neither censored by the horizon's month nor in default before it are at risk.
            uncensored = (at_risk + np.cumsum(defaults) - defaults)[closing]
            uncensored[months > length] = defaults.sum()
            columns = {
                "estimate": estimate,
                "obligors": int(exits.sum()),
                "defaults": _up_to(defaults, months).round(6) + 0.0,
                "censored": np.rint(exits.sum() - uncensored).astype(np.int64),
                "cohorts": np.count_nonzero(by_cohort[:, closing], axis=0) * (months <= length),
                "effective_obligors": effective,
            }
            tables.append(pd.DataFrame(columns, pd.Index(years, name="horizon")))
        return pd.concat(tables, keys=scale.grades, names=["rating"])

    def to_variables(self) -> dict[str, tuple[tuple[str, ...], Any]]:
        """Names, dimensions and values for a saved fit."""
        variables = {
            _PREFIX + name: (tuple(f"{_PREFIX}by_{dim}" for dim in dims), getattr(self, name))
            for name, dims in _DIMS.items()
        }
        for name, values in self.members._asdict().items():
            variables[f"{_PREFIX}members_{name}"] = ((f"{_PREFIX}by_member",), values)
        return variables

    @classmethod
    def from_variables(cls, variables: Mapping[Any, Any]) -> "FollowUp":
        """From a dataset, or from what `to_variables` gave."""

        def array(name: str) -> Any:
            found = variables[_PREFIX + name]
            return np.asarray(found[1] if isinstance(found, tuple) else found)

        members = Cohorts(*(array(f"members_{name}") for name in Cohorts._fields))
        return cls(members=members, **{name: array(name) for name in _DIMS})
