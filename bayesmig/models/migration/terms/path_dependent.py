"""Rates that depend on an obligor's last move, and on the time since."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesmig._advice import option
from bayesmig._arrays import Bools, Floats
from bayesmig._checks import positive_number
from bayesmig.data.grouping import dense
from bayesmig.data.migrations import Migrations
from bayesmig.data.statistics import AGE_EDGES, PREVIOUS
from bayesmig.errors import InputError
from bayesmig.models.migration.chains import Chain
from bayesmig.models.migration.directions import directions_of, origins_of
from bayesmig.models.migration.fitted import Fitted
from bayesmig.models.migration.model import OneTerm
from bayesmig.models.migration.statistics import AGE_BANDS, HISTORY_STATES, history_states
from bayesmig.models.migration.term_kinds import CURRENT, HistoryTerm, Role, Start
from bayesmig.models.migration.terms.path_chains import (
    ActionChain,
    AgeChain,
    OwnState,
    SnapshotChain,
)

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder

# What `start` calls each of the last moves in PREVIOUS.
_STATES = ("unchanged", "upgraded", "downgraded")


def _own_state(text: str) -> OwnState:
    name, _, age = text.partition(":")
    years = positive_number(f"The years since the move in start={text!r}", age or 0, zero=True)
    return OwnState(_STATES.index(name), years)


def _years_by_state(data: Migrations, strata: Bools, period: int | None = None) -> Floats:
    """(history state, rating). The whole sample, and then a seasoned rating, fill an empty one."""
    records = data.statistics.records
    chosen = strata[records.stratum]
    if period is not None:
        chosen = chosen & (records.period == period)
    years = records.gap * records.number * (chosen + 1e-9)
    years = dense(
        (history_states(records), records.origin), (HISTORY_STATES, len(data.states)), years
    )
    years[AGE_BANDS - 1] += 1e-18
    return years


@dataclass(frozen=True)
class PathDependent(OneTerm, HistoryTerm):
    """Hazard ratios for an obligor's last move and for its time in grade.

    A fresh downgrade defaults far sooner than a seasoned rating of the same grade, so a Markov
    chain misses a history's own default rates. Here each rate is multiplied by

        exp(curve[last move, age, direction] + deviation[grade, last move, age, direction])

    where the last move is none seen, up or down, the age is the time since in seven bands, and the
    direction is that of the next move. The curve is a random walk over the bands, with a drift. A
    grade's deviation is a straight line over them. It needs histories, as actions or as snapshots.

    Parameters
    ----------
    age_scale : float
        The scale of the half-normal prior on the size of the curve's steps from band to band.
    grade_scale : float
        The same for the grades' deviations from the common curve.
    prior : GammaPrior, StructuredPrior or MatrixPrior
        The prior on the rates, which are the means over the sample's obligor-years.

    Examples
    --------
    >>> post = bm.fit("ratings.csv", bm.PathDependent())  # doctest: +SKIP
    >>> bm.summary(post.pd_curve([1, 5], start="downgraded:0.5"))  # doctest: +SKIP
    """

    _: KW_ONLY
    age_scale: float = 0.5
    grade_scale: float = 0.25

    roles: ClassVar = {"path_ratio": Role.AGE_PROFILE}
    knows_last_moves: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_positive("age_scale", "grade_scale")

    def term_lines(self) -> list[str]:
        edges = ", ".join(f"{edge:g}" for edge in AGE_EDGES)
        return [
            f"hazard ratios by last move, direction and age, in bands that end at {edges} years",
            f"  log ratio: a random walk with drift over the bands, age_sd ~ "
            f"HalfNormal({self.age_scale:g})",
            f"  each grade departs from it by a straight line, grade_sd ~ "
            f"HalfNormal({self.grade_scale:g})",
        ]

    def term_data(self, data: Migrations) -> Migrations:
        if data.observed not in ("snapshots", "actions"):
            raise InputError(
                f"PathDependent needs each obligor's last move, but {data.source} holds counts or "
                "a matrix. Give rating histories, or leave this term out."
            )
        if not data.statistics.has_ages:
            raise InputError(
                f"The saved fit of {data.source} is older than PathDependent, and does not hold "
                "the time in grade. Read the file again."
            )
        return data

    def check_term(self, data: Migrations) -> None:
        if not data.scale.ordered:
            raise InputError(
                f"PathDependent tells upgrades from downgrades, but the states of {data.source} "
                f"have no order. Give it with {option('states')}, best first."
            )

    def history_effect(self, builder: "Builder") -> Any:
        from bayesmig.models.migration.terms.path_graph import path_effects

        return path_effects(builder, self.age_scale, self.grade_scale)

    def _ratios(self, fitted: Fitted) -> Floats:
        """(draw, history state, rating, direction), with 1 for default and exits."""
        live = fitted.data.scale.live
        drawn = fitted("grade_path_ratio").reshape(fitted.size, live.sum(), HISTORY_STATES, -1)
        ratios = np.ones((fitted.size, HISTORY_STATES, len(live), drawn.shape[-1]))
        ratios[:, :, live] = drawn.swapaxes(1, 2)
        return ratios

    def state_factors(self, fitted: Fitted) -> Floats:
        scale = fitted.data.scale
        return self._ratios(fitted)[:, :, origins_of(scale), directions_of(scale)]

    def mean_factors(self, fitted: Fitted, strata: Bools, period: int | None) -> Floats:
        years = _years_by_state(fitted.data, strata, period)
        means = np.einsum("nhad,ha->nad", self._ratios(fitted), years / years.sum(axis=0))
        return means[:, origins_of(fitted.data.scale), directions_of(fitted.data.scale)]

    def names_state(self, text: str) -> bool:
        return text.partition(":")[0] in _STATES and bool(_own_state(text))

    def state_names(self) -> tuple[str, ...]:
        return tuple(f"{name}:YEARS" for name in _STATES)

    def chain(self, fitted: Fitted, state: str | None = None) -> Chain:
        kind = ActionChain if fitted.data.observed == "actions" else SnapshotChain
        ratios = self._ratios(fitted)
        ratios = ratios.reshape(fitted.size, len(PREVIOUS), AGE_BANDS, *ratios.shape[2:])
        return kind(fitted, ratios, None if state is None else _own_state(state))

    def start_shares(self, chain: Chain, start: Start, strata: Bools) -> Floats:
        assert isinstance(chain, AgeChain)
        if start.history is not None:
            return chain.own_shares()
        data = chain.fitted.data
        usual = chain.shares(chain.spread(_years_by_state(data, strata)), np.zeros(1))
        if start.obligors != CURRENT:
            return usual
        closing = data.statistics.closing_cohort
        return chain.shares(chain.place(closing.where(strata[closing.stratum])), usual)
