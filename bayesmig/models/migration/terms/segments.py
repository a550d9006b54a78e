"""Segments that are partly pooled around one generator, and log-linear effects of covariates."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesmig._advice import option
from bayesmig._arrays import Floats
from bayesmig.data.migrations import Migrations
from bayesmig.data.strata import Strata
from bayesmig.errors import InputError
from bayesmig.models.migration.fitted import Fitted
from bayesmig.models.migration.model import OneTerm
from bayesmig.models.migration.statistics import covariate_means
from bayesmig.models.migration.term_kinds import Role, StaticTerm

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder


@dataclass(frozen=True)
class Segments(OneTerm, StaticTerm):
    """Each segment's own rates, and the effects of obligors' covariates.

    It is for data that were read with `group`, `covariates` or both. A segment's rates are pulled
    toward the pool's by as much as the segments turn out to be alike. Each covariate multiplies the
    rates by a hazard ratio for each unit.

    Parameters
    ----------
    direction_scale : float
        The scale of the half-normal prior on how much segments differ in their log rates of
        upgrades, of downgrades and of default.
    move_scale : float
        The same for how much single moves depart from their direction, in segments and in slopes.
    effect_sd : float
        The prior sd of the log hazard ratio for one sd of a covariate.
    prior : GammaPrior, StructuredPrior or MatrixPrior
        The prior on the rates, which are the means over the sample's obligor-years.
    """

    _: KW_ONLY
    direction_scale: float = 0.5
    move_scale: float = 0.25
    effect_sd: float = 0.5

    roles: ClassVar = dict.fromkeys(("segment_ratio", "hazard_ratio"), Role.HAZARD_RATIO)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_positive("direction_scale", "move_scale", "effect_sd")

    def term_lines(self) -> list[str]:
        return [
            "log of a segment's rate over the pool's = its direction's effect + its move's effect",
            f"  normal, with direction_sd ~ HalfNormal({self.direction_scale:g}) and move_sd ~ "
            f"HalfNormal({self.move_scale:g})",
            f"log hazard_ratio for one sd of a covariate ~ Normal(0, {self.effect_sd:g}), by "
            "direction",
            f"  each move's is normal around it, with slope_sd ~ HalfNormal({self.move_scale:g})",
        ]

    def term_data(self, data: Migrations) -> Migrations:
        if data.strata is None:
            raise InputError(
                f"Segments needs segments or covariates. Read {data.source} with "
                f"{option('group')}, with {option('covariates')}, or with both."
            )
        return data

    def static_effect(self, builder: "Builder") -> Any:
        from bayesmig.models.migration.terms.segments_graph import stratum_effects

        return stratum_effects(builder, self.direction_scale, self.move_scale, self.effect_sd)

    def derive(self, builder: "Builder", base_rates: Any) -> None:
        from bayesmig.models.migration.terms.segments_graph import add_segment_rates

        if builder.data.segments:
            add_segment_rates(builder, base_rates)

    def static_factors(self, fitted: Fitted, strata: Strata) -> Floats:
        factors = np.ones((fitted.size, 1, 1))
        if strata.segments:
            factors = fitted("segment_rate")[:, strata.segment] / fitted.base_rates[:, None]
        if strata.covariates:
            centred = strata.values - covariate_means(fitted.data)
            factors = factors * np.exp(centred @ np.log(fitted("move_hazard_ratio")))
        return factors
