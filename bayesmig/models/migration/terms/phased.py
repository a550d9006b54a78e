"""Chains in which a rating hides phases: rating momentum, and dependence on time in grade."""

import abc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._checks import whole_number
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import read
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError
from bayesmig.markov.generators import from_rates, next_states
from bayesmig.markov.phases import follow
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.model import Fitted, MigrationModel
from bayesmig.models.migration.statistics import directions_of, kinds_of, trails_of

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder

_RATIO_SD = 0.75
_SETTLING = (np.log(1.5), 0.6)


class Layout(NamedTuple):
    """State a H + h is phase h of rating a. Each array but the first has an entry for each jump."""

    allowed: Bools
    # Its move on the plain scale. The one past the last stands for entering the next phase.
    move: Ints
    kind: Ints
    # The power of the hazard ratio in its rate.
    strength: Floats

    def rates(self, rates: Any, ratios: Any) -> Any:
        """For arrays and for tensors. `rates` end with that of entering the next phase."""
        return rates[..., self.move] * ratios[..., self.kind] ** self.strength


def _shares(weights: Floats, otherwise: Floats) -> Floats:
    """Along the last axis."""
    total = weights.sum(axis=-1, keepdims=True)
    return np.where(total > 0, weights / np.where(total > 0, total, 1.0), otherwise)


@dataclass(frozen=True)
class Phased(MigrationModel):
    steady: ClassVar[bool] = True
    markov: ClassVar[bool] = False
    fewest_periods: ClassVar[int] = 1
    # Whether an obligor passes from phase to phase while it keeps its rating.
    settles: ClassVar[bool] = False

    @abc.abstractmethod
    def _phases(self) -> dict[str, float]:
        """Each phase's name, with the power of the hazard ratio in it."""

    @abc.abstractmethod
    def _landing(self, scale: Scale) -> Ints:
        """The phase in which each move ends."""

    def _possible(self, scale: Scale) -> Bools:
        """(rating, phase)."""
        possible = np.outer(scale.live & self.settles, np.ones(len(self._phases()), bool))
        possible[:, 0] = True
        possible[np.nonzero(scale.allowed)[1], self._landing(scale)] = True
        return possible

    def _layout(self, scale: Scale) -> Layout:
        strengths, possible = np.array([*self._phases().values()]), self._possible(scale)
        (origin, destination), size = np.nonzero(scale.allowed), len(strengths)
        cells = np.full((possible.size, possible.size), -1)
        move, phase = np.nonzero(possible[origin])
        cells[origin[move] * size + phase, (destination * size + self._landing(scale))[move]] = move
        if self.settles:
            states = np.flatnonzero(np.outer(scale.live, np.arange(size) < size - 1))
            cells[states, states + 1] = len(origin)
        move, phase = cells[cells >= 0], np.nonzero(cells >= 0)[0] % size
        kind = np.append(kinds_of(scale)[1], 0)[move]
        return Layout(cells >= 0, move, kind, strengths[phase] * (move < len(origin)))

    def prior_lines(self) -> list[str]:
        lines = [
            f"phases: {', '.join(self._phases())}; their shares at entry ~ Dirichlet(1)",
            f"hazard_ratio ~ LogNormal(0, {_RATIO_SD:g}), for each direction",
        ]
        settling = [f"settling_time ~ LogNormal({_SETTLING[0]:.3g}, {_SETTLING[1]:g}) years"]
        return [*super().prior_lines(), *lines, *settling * self.settles]

    def required_data(self, data: Migrations) -> Migrations:
        if data.observed not in ("snapshots", "actions"):
            raise InputError(
                f"{type(self).__name__} follows each obligor, but {data.source} holds "
                "counts or a matrix. Give rating histories."
            )
        steps = data.steps
        steps = steps._replace(stratum=np.zeros(len(steps.gap), np.int8))
        return replace(super().required_data(data), history=steps.merged())

    def check(self, data: Migrations) -> None:
        super().check(data)
        if data.steps.first.all():
            raise InputError(
                f"{type(self).__name__} needs obligors that are followed over more than one "
                f"step, and {data.source} has none. Give longer histories."
            )

    def build(self, builder: "Builder") -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from bayesmig.models.tensors.ops import TrailLogLikelihood

        scale, names = builder.migrations.scale, list(self._phases())
        builder.model.add_coords({"phase": names, "direction": kinds_of(scale)[0]})
        rates, layout = builder.rates(), self._layout(scale)
        count = len(kinds_of(scale)[0])
        ratios = pm.LogNormal("hazard_ratio", 0.0, _RATIO_SD, shape=count, dims="direction")
        if self.settles:
            speed = (len(names) - 1) / pm.LogNormal("settling_time", *_SETTLING)
            rates = pt.concatenate([rates, speed[None]])
        entry = pm.Dirichlet("entry", np.ones(len(names)), dims="phase") * self._possible(scale)
        score = TrailLogLikelihood()(
            builder.generators(layout.rates(rates, ratios), layout.allowed),
            entry / entry.sum(axis=1, keepdims=True),
            *builder.held(trails_of(builder.migrations)),
        )
        pm.Potential("likelihood", score[0].sum())

    def _generators(self, fitted: Fitted) -> Floats:
        rates, layout = fitted("rate"), self._layout(fitted.data.scale)
        if self.settles:
            rates = np.column_stack([rates, (len(self._phases()) - 1) / fitted("settling_time")])
        return from_rates(layout.rates(rates, fitted("hazard_ratio")), layout.allowed)

    def _entry(self, fitted: Fitted) -> Floats:
        """(draws, rating, phase)."""
        possible = self._possible(fitted.data.scale)
        return _shares(fitted("entry")[:, None] * possible, np.eye(possible.shape[1])[0])

    def _followed(self, fitted: Fitted) -> Iterator[tuple[Floats, ...]]:
        trails = trails_of(fitted.data)
        for generator, entry in zip(self._generators(fitted), self._entry(fitted), strict=True):
            yield follow(generator, entry, trails)

    def finish(
        self, draws: xr.Dataset, data: Migrations, rng: np.random.Generator | None = None
    ) -> xr.Dataset:
        fitted, steps, live = Fitted(super().finish(draws, data), data), data.steps, data.scale.live
        ends = np.eye(len(live))[steps.destination[steps.last]].T
        ends, entry = ends * (steps.number * steps.remains)[steps.last], self._entry(fitted)
        # The derivative in a state's diagonal entry is the expected time spent in it.
        pairs = [
            (np.diag(slopes).copy(), ends @ after)
            for _, _, after, slopes, _ in self._followed(fitted)
        ]
        years, closing = (np.reshape(values, entry.shape) for values in zip(*pairs, strict=True))
        overall = _shares(np.nan_to_num(years), entry)
        shares = {"share": overall, "closing_share": _shares(np.nan_to_num(closing), overall)}
        dims, shape = ("chain", "draw", "rating", "phase"), draws["entry"].shape
        for name, values in shares.items():
            fitted.draws[name] = dims, values[:, live].reshape(*shape[:2], -1, shape[2])
        return fitted.draws.assign_coords(rating=data.scale.grades)

    def starts(self) -> tuple[str, ...]:
        return (*super().starts(), *self._phases())

    def _mix(self, fitted: Fitted, start: str) -> Floats:
        """Each rating's chances of its phases: (draws, rating, phase)."""
        names, mix = list(self._phases()), self._entry(fitted)
        if start in names:
            chosen = self._possible(fitted.data.scale) * np.eye(len(names))[names.index(start)]
            return _shares(0 * mix + chosen, np.eye(len(names))[0])
        mix[:, fitted.data.scale.live] = fitted("share" if start == "long-run" else "closing_share")
        return mix

    def _matrices(self, fitted: Fitted, years: float) -> Floats:
        """(draws, rating, phase, rating, phase)."""
        matrices = transition_matrices(self._generators(fitted), np.array([years]))
        return matrices.reshape(-1, *self._possible(fitted.data.scale).shape * 2)

    def base_rates(self, fitted: Fitted) -> tuple[Floats, dict[str, Any]]:
        scale, strengths = fitted.data.scale, np.array([*self._phases().values()])
        factors = fitted("hazard_ratio")[:, kinds_of(scale)[1], None] ** strengths
        mix = self._mix(fitted, "long-run")[:, np.nonzero(scale.allowed)[0]]
        return fitted("rate") * (factors * mix).sum(axis=-1), {}

    def period_rates(self, fitted: Fitted, period: int, rng: np.random.Generator) -> Floats:
        return self.base_rates(fitted)[0]

    def period_matrices(self, fitted: Fitted, rng: np.random.Generator) -> Iterator[Floats]:
        from scipy.sparse import csr_array

        steps, usual = fitted.data.steps, self._mix(fitted, "long-run")
        lengths, size = fitted.data.statistics.periods.length, len(fitted.data.states)
        opens = steps.first | (steps.period != np.roll(steps.period, 1))
        places = (steps.period * size + steps.origin, np.arange(len(opens)))
        sums = csr_array((steps.number * opens, places), shape=(len(lengths) * size, len(opens)))
        found = np.array([sums @ before for _, before, *_ in self._followed(fitted)])
        found = np.nan_to_num(found).reshape(len(usual), len(lengths), size, -1)
        for period, length in enumerate(lengths):
            mix = _shares(found[:, period], usual)
            yield np.einsum("nah,nahbg->nab", mix, self._matrices(fitted, length))

    def log_likelihoods(self, fitted: Fitted) -> Floats:
        steps, shape = fitted.data.steps, fitted.data.statistics.counts.shape[:2]
        cells = np.ravel_multi_index((steps.period, steps.origin), shape)
        logs = (steps.number * np.log(chances) for chances, *_ in self._followed(fitted))
        sums = [np.bincount(cells, values, shape[0] * shape[1]) for values in logs]
        return np.reshape(sums, (-1, *shape))

    def held_out(self, fitted: Fitted, data: Migrations, periods: Sequence[int]) -> Floats:
        # An obligor's phase depends on its past, so the whole history is followed.
        return self.log_likelihoods(Fitted(fitted.draws, data))[:, list(periods)].sum(axis=-1)

    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Floats | None
    ) -> Floats:
        mix = self._mix(fitted, start)
        lumped = [np.einsum("nah,nahbg->nab", mix, self._matrices(fitted, h)) for h in horizons]
        return np.stack(lumped, axis=1).clip(0, 1)

    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        matrices, first = self._matrices(fitted, fitted.step), self._mix(fitted, "current")
        obligors = first * fitted.portfolio[:, None]
        for _ in range(periods):
            yield np.einsum("nah,nahbg->nab", _shares(obligors, first), matrices)
            obligors = np.einsum("nah,nahbg->nbg", obligors, matrices)

    def simulate(
        self, truth: xr.Dataset, design: Migrations, rng: np.random.Generator
    ) -> Migrations:
        """The first period's obligors, seen at the end of each period."""
        design.require_cohorts()
        fitted, size = Fitted(truth, design), len(self._phases())
        lengths, obligors = (
            design.statistics.periods.length,
            design.statistics.counts[0].sum(axis=1),
        )
        ratings = np.repeat(np.arange(len(obligors)), obligors.astype(int))
        states = [ratings * size + next_states(self._entry(fitted)[0], ratings, rng)]
        for matrix in transition_matrices(self._generators(fitted), lengths)[0]:
            states.append(next_states(matrix, states[-1], rng))
        rows = {
            "id": np.tile(np.arange(len(ratings)), len(states)),
            "date": np.repeat(np.cumsum([0, *lengths]), len(ratings)),
            "rating": np.array(design.states)[np.concatenate(states) // size],
        }
        how: dict[str, Any] = {"states": design.states, "default": design.default or "none"}
        how |= {"observed": "snapshots", "default_time": "interval", "date_format": "years"}
        return self.required_data(
            replace(read(pd.DataFrame(rows), period="year", **how), scale=design.scale)
        )


@dataclass(frozen=True)
class Momentum(Phased):
    """After a downgrade and until its next move, an obligor's rates are `hazard_ratio` times the
    usual ones, with one ratio for upgrades, one for downgrades and one for default.
    """

    def _phases(self) -> dict[str, float]:
        return {"calm": 0.0, "downgraded": 1.0}

    def _landing(self, scale: Scale) -> Ints:
        return (directions_of(scale) == 1).astype(np.int64)

    def check(self, data: Migrations) -> None:
        super().check(data)
        if not data.scale.ordered:
            raise InputError("Momentum needs the order of the ratings. Give --states, best first.")


@dataclass(frozen=True)
class SemiMarkov(Phased):
    """An obligor that is new to its grade has `hazard_ratio` times the usual rates, and settles
    through `phases` phases in a mean of `settling_time` years.
    """

    settles: ClassVar[bool] = True

    phases: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(phases=whole_number("phases", self.phases, 2))
        if self.phases > 5:
            raise InputError(f"Ratings cannot tell {self.phases} phases apart. Give 2 to 5.")

    def _phases(self) -> dict[str, float]:
        names = ["new", *(f"settling-{n}" for n in range(1, self.phases - 1)), "settled"]
        return dict(zip(names, np.linspace(1, 0, self.phases), strict=True))

    def _landing(self, scale: Scale) -> Ints:
        return np.zeros(scale.allowed.sum(), np.int64)
