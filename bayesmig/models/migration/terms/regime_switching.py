"""Hidden regimes, each with a generator of its own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import listed, whole_number
from bayesmig.data.cells import text_of, tidy
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.markov.cells import log_likelihoods
from bayesmig.markov.em import first_guess
from bayesmig.markov.generators import next_states
from bayesmig.markov.hidden import forward_backward
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.initial_values import posterior_start
from bayesmig.models.migration.model import Fitted, MigrationModel
from bayesmig.models.migration.statistics import (
    Activity,
    chain_statistics,
    directions_of,
    period_statistics,
)
from bayesmig.models.migration.terms.regime_modes import Mode, Search, find_modes
from bayesmig.models.model import flat

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder

SHIFT_SD, SPREAD_SD = 0.7, 0.3
_STAY, _MOST_REGIMES = 3.0, 8
# The chain starts from equal chances this many periods before the data: in its long-run state.
LEAD_IN = 256
_RULED_OUT = -1e30
# A rival mode is mentioned from this weight beside the best, if the draws all but exclude it.
_COMPARABLE, _UNSEEN = 0.05, 0.02


def _pick(rng: np.random.Generator, chances: Floats) -> Ints:
    """One regime for each row of chances."""
    return next_states(chances, np.arange(len(chances)), rng)


def _long_run(switching: Floats) -> Floats:
    return np.linalg.matrix_power(switching, LEAD_IN).mean(axis=-2)


def draw_path(rng: np.random.Generator, switching: Floats, switches: Ints) -> Ints:
    """Regimes (draw, period) from switching matrices (draw, regime, regime)."""
    draws, path = np.arange(len(switching)), [_pick(rng, _long_run(switching))]
    for count in switches[1:]:
        path.append(_pick(rng, np.linalg.matrix_power(switching, count)[draws, path[-1]]))
    return np.stack(path, axis=1)


def switches_of(data: Migrations) -> Ints:
    """The chances to switch before each period: one, and one more for each that is missing."""
    periods = data.statistics.periods
    gaps = np.diff(periods.start) / np.maximum(periods.length[:-1], periods.length[1:])
    return np.append(LEAD_IN, np.maximum(np.rint(gaps), 1)).astype(np.int64)


@dataclass(frozen=True)
class RegimeSwitching(MigrationModel):
    """Each period is in one of `regimes` regimes, numbered from 1 by rising default risk.

    `known` fixes some periods' regimes: a dictionary such as {2001: 2}; or, as with recession
    dates, a list of exactly the periods that are in the worst regime.
    """

    regimes: int = 2
    known: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if whole_number("regimes", self.regimes, 2) > _MOST_REGIMES:
            raise InputError(f"regimes can be at most {_MOST_REGIMES}, not {self.regimes}.")
        self._set(regimes=int(self.regimes), known=self._plain_known())

    def _plain_known(self) -> dict[str, int] | tuple[str, ...] | None:
        known = self.known
        if isinstance(known, str):
            items = [item.rpartition(":") for item in known.split(",")]
            known = {a: b for a, _, b in items} if ":" in known else [b for _, _, b in items]
        if known is None:
            return None
        if not hasattr(known, "items"):
            return tuple(text_of(tidy(period)) for period in np.ravel(known).tolist())
        pairs = {text_of(tidy(period)): text_of(tidy(regime)) for period, regime in known.items()}
        if not set(pairs.values()) <= set(self.starts()[2:]) or "" in pairs:
            raise InputError(
                f"known must pair periods with regimes from 1 to {self.regimes}, as in "
                f"2001:2,2004:1, not {self.known!r}."
            )
        return {period: int(regime) for period, regime in pairs.items()}

    def prior_lines(self) -> list[str]:
        return [
            *super().prior_lines(),
            f"{self.regimes} regimes: log rate = log base + shift[direction] + deviation[move]",
            f"shift ~ ZeroSumNormal({SHIFT_SD:g}), deviation ~ ZeroSumNormal(spread)",
            f"spread ~ HalfNormal({SPREAD_SD:g})",
            f"switching ~ Dirichlet({_STAY:g} to stay, 1 for each other regime)",
        ]

    def starts(self) -> tuple[str, ...]:
        return (*super().starts(), *(str(n + 1) for n in range(self.regimes)))

    def check(self, data: Migrations) -> None:
        super().check(data)
        if strange := [period for period in self.known or () if period not in data.periods]:
            raise InputError(
                f"known names {listed(strange)}, but the periods of {data.source} are "
                f"{listed(data.periods)}. Name them as the data do."
            )

    def with_defaults(self, data: Migrations) -> Self:
        known = self.known or ()
        if isinstance(known, Mapping):
            return replace(
                self, known={k: v for k, v in known.items() if k in data.periods} or None
            )
        return replace(self, known=[period for period in known if period in data.periods] or None)

    def structure(self, data: Migrations) -> str:
        return MigrationModel.structure(replace(self, known=None), data)

    def mask(self, data: Migrations) -> Floats:
        possible = np.ones((len(data.periods), self.regimes), bool)
        if isinstance(self.known, Mapping):
            for period, regime in self.known.items():
                possible[data.periods.index(period)] = np.arange(self.regimes) == regime - 1
        elif self.known:
            worst = np.isin(data.periods, self.known)
            possible[:, -1], possible[worst, :-1] = worst, False
        return np.where(possible, 0.0, _RULED_OUT)

    def build(self, builder: "Builder") -> None:
        from bayesmig.models.migration.terms.regimes_graph import build_regimes

        search, modes = _modes(self, builder.migrations)
        build_regimes(builder, search, modes[0], SHIFT_SD, SPREAD_SD, draw_path)

    def _scores(self, fitted: Fitted) -> Floats:
        """Log-likelihoods (draw, period, origin, regime)."""
        rates, evidence = fitted("regime_rate"), period_statistics(fitted.data)
        each = (log_likelihoods(rates[:, [r]], None, evidence) for r in range(self.regimes))
        return np.stack(list(each), axis=-1)

    def finish(
        self, draws: xr.Dataset, data: Migrations, rng: np.random.Generator | None = None
    ) -> xr.Dataset:
        draws = super().finish(draws, data)
        if not self.known:
            # The prior treats regimes alike, so numbering each draw's by risk changes nothing else.
            directions = directions_of(data.scale)
            years = first_guess(chain_statistics(data))[1][np.nonzero(data.scale.allowed)[0]]
            risk = draws["regime_rate"].to_numpy() @ (years * (directions == directions.max()))
            order = xr.DataArray(risk.argsort(), dims=("chain", "draw", "rank"))
            for dim in ("regime", "from_regime", "to_regime"):
                for name in [name for name in draws if dim in draws[name].dims]:
                    ranked = draws[name].drop_vars(dim).isel({dim: order}).rename(rank=dim)
                    draws = draws.assign({name: ranked.transpose(*draws[name].dims)})
        fitted, switches = Fitted(draws, data), switches_of(data)
        if rng is None:
            pairs = zip(
                self._scores(fitted).sum(axis=2) + self.mask(data), fitted("switching"), strict=True
            )
            chances = np.array([forward_backward(s, m.copy(), switches)[1] for s, m in pairs])
        else:
            chances = np.eye(self.regimes)[draw_path(rng, fitted("switching"), switches)]
        shape = (draws.sizes["chain"], draws.sizes["draw"], *chances.shape[1:])
        dims = ("chain", "draw", "period", "regime")
        draws = draws.assign(regime_probability=(dims, np.minimum(chances, 1.0).reshape(shape)))
        return draws.assign_coords(period=list(data.periods))

    def fit_warnings(self, draws: xr.Dataset, data: Migrations) -> list[str]:
        chances = flat(draws, "regime_probability").mean(axis=0)
        best, *rivals = _modes(self, data)[1]
        for rival in rivals:
            weight = np.exp(rival.log_weight - best.log_weight)
            moved = np.flatnonzero(np.not_equal(rival.path, chances.argmax(axis=1)))
            if (
                weight > _COMPARABLE
                and (chances[moved, np.take(rival.path, moved)] < _UNSEEN).any()
            ):
                pairs = ",".join(f"{data.periods[p]}:{rival.path[p] + 1}" for p in moved)
                return [
                    f"A rival sorting of the periods has about {weight:.0%} of the weight of the "
                    f"one that was sampled, and the bands leave it out. To see it, give --known "
                    f"{pairs}."
                ]
        return []

    def base_rates(self, fitted: Fitted) -> tuple[Floats, dict[str, Any]]:
        return fitted("regime_rate"), {"regime": np.arange(self.regimes) + 1}

    def period_rates(self, fitted: Fitted, period: int, rng: np.random.Generator) -> Floats:
        regimes = _pick(rng, fitted("regime_probability")[:, period])
        return fitted("regime_rate")[np.arange(fitted.size), regimes]

    def log_likelihoods(self, fitted: Fitted) -> Floats:
        # p(row | all other rows) is the harmonic mean of its likelihood over the period's regime.
        scores = self._scores(fitted)
        with np.errstate(divide="ignore"):
            log_chances = np.log(fitted("regime_probability"))[:, :, None]
        return -logsumexp(log_chances - scores, axis=-1)

    def held_out(self, fitted: Fitted, data: Migrations, periods: Sequence[int]) -> Floats:
        scores = self._scores(Fitted(fitted.draws, data)).sum(axis=2)
        mask, switches = self.mask(data), switches_of(data)

        def total(own: Floats) -> Floats:
            pairs = zip(own + mask, fitted("switching"), strict=True)
            return np.array([forward_backward(s, m.copy(), switches)[0][0] for s, m in pairs])

        others = (scores * (np.arange(len(mask)) != period)[:, None] for period in periods)
        return total(scores)[:, None] - np.transpose([total(rest) for rest in others])

    def _first_chances(self, fitted: Fitted, start: str) -> Floats:
        """Each regime's chance in the next period."""
        switching = fitted("switching")
        if start == "current":
            return np.einsum("nr,nrs->ns", fitted("regime_probability")[:, -1], switching)
        if start == "long-run":
            return _long_run(switching)
        return np.tile(np.eye(self.regimes)[int(start) - 1], (fitted.size, 1))

    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Floats | None
    ) -> Floats:
        generators, size = fitted.generators(fitted("regime_rate")), len(fitted.data.states)
        step = transition_matrices(generators, np.array([fitted.step]))[:, :, 0]
        # [n, r, a, b]: the chance of being in rating b and regime r, having started in rating a.
        joint = self._first_chances(fitted, start)[..., None, None] * np.eye(size)
        out = np.empty((fitted.size, len(horizons), size, size))
        for ending in fitted.schedule(horizons):
            for index, years in ending:
                part = transition_matrices(generators, np.array([years]))[:, :, 0]
                out[:, index] = (joint @ part).sum(axis=1)
            joint = np.einsum("nrab,nrs->nsab", joint @ step, fitted("switching"))
        # The regimes' chances sum to 1 only up to rounding.
        return out / out.sum(axis=-1, keepdims=True)

    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        generators, draws = fitted.generators(fitted("regime_rate")), np.arange(fitted.size)
        step = transition_matrices(generators, np.array([fitted.step]))[:, :, 0]
        chances = self._first_chances(fitted, "current")
        for _ in range(periods):
            regimes = _pick(rng, chances)
            yield step[draws, regimes]
            chances = fitted("switching")[draws, regimes]


_last_search: list[tuple[RegimeSwitching, Migrations, tuple[Search, list[Mode]]]] = []


def _modes(model: RegimeSwitching, data: Migrations) -> tuple[Search, list[Mode]]:
    """A fit asks twice, for its start and for its warning, so the last answer is kept."""
    for known, seen, found in list(_last_search):
        if known is model and seen is data:
            return found
    start = posterior_start(chain_statistics(data), model.prior.for_scale(data.scale))
    search = Search(
        Activity.of(data, start.rates),
        directions_of(data.scale),
        model.mask(data),
        switches_of(data),
        1 + (_STAY - 1) * np.eye(model.regimes),
    )
    found = search, find_modes(search)
    _last_search[:] = [(model, data, found)]
    return found
