"""Whether the chains have converged; going on until they have; and what to do if they have not."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr

from bayesmig._advice import options
from bayesmig._checks import counted
from bayesmig._progress import Bar
from bayesmig.inference.mixing import mixing
from bayesmig.inference.results.result import SAMPLE, Finding, stacked

# The bars of Vehtari et al. (2021).
HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
# After warm-up, a fit runs for at most this many times the draws that it keeps.
BUDGET = 8
# A run that keeps fewer draws in all is a trial, which could pass only by heavy thinning.
_FEWEST_TO_GO_ON = 2000

Groups = dict[str, xr.Dataset]


class Convergence(NamedTuple):
    # The worst of each, with the name of its parameter.
    r_hat: tuple[float, str]
    ess: tuple[float, str]
    divergences: int

    @classmethod
    def of(cls, groups: Groups) -> "Convergence":
        draws = groups["posterior"]
        arrays = (own.transpose(*SAMPLE, ...).to_numpy() for own in draws.data_vars.values())
        tables = [mixing(np.moveaxis(own.reshape(*own.shape[:2], -1), -1, 0)) for own in arrays]
        r_hat = np.concatenate([table["r_hat"] for table in tables])
        r_hat = np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf)
        ess = np.nan_to_num(np.concatenate([np.minimum(t["ess"], t["ess_tail"]) for t in tables]))
        names = stacked(draws.isel(draw=[0]))["parameter"].to_numpy()
        diverging = groups["sample_stats"]["diverging"].sum() if "sample_stats" in groups else 0
        return cls(
            (r_hat.max(), names[r_hat.argmax()]), (ess.min(), names[ess.argmin()]), int(diverging)
        )

    @property
    def mixing_problems(self) -> list[str]:
        problems = []
        if self.r_hat[0] > HIGHEST_R_HAT:
            problems.append("R-hat is {:.3f} for {}, above {}".format(*self.r_hat, HIGHEST_R_HAT))
        if self.ess[0] < LOWEST_ESS:
            problems.append("ESS is {:.0f} for {}, below {}".format(*self.ess, LOWEST_ESS))
        return problems

    def findings(self, draws: int, target_accept: float = 0.0) -> list[Finding]:
        """For chains of so many `draws`, which ran at that target acceptance."""
        problems = self.mixing_problems
        remedies: dict[str, float] = {}
        if problems:
            factor = min(max(3, 2 * LOWEST_ESS / max(self.ess[0], 1)), 20)
            remedies["draws"] = 1000 * math.ceil(draws * factor / 1000)
        if self.divergences:
            problems.append(f"NUTS diverged in {counted(self.divergences, 'draw')}")
            remedies["target_accept"] = max(0.98, round(1 - (1 - target_accept) / 5, 6))
        if not problems:
            return []
        text = (
            f"The fit has not converged, so its bands cannot be trusted yet: "
            f"{'; '.join(problems)}. Run it again with {options(**remedies)}. If that does not "
            "help, the data cannot tell some parameters apart: merge thin grades, or use a firmer "
            "prior or a simpler model."
        )
        return [Finding("convergence", text)]


class Chains(Protocol):
    """Of either sampler, after warm-up."""

    count: int
    # 0 for a sampler that cannot diverge.
    target_accept: float

    def draw(self, count: int, thinning: int) -> Groups:
        """Go on for `count` draws of each chain, with `thinning` iterations for each."""

    def shorten_steps(self) -> bool:
        """Raise the target acceptance, if it may be raised."""


def _thinned_and_joined(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    """Every other one of the earlier draws, ending with their last; and then the later ones."""
    count = earlier.sizes["draw"]
    kept = earlier.isel(draw=slice(count % 2 + 1, None, 2))
    return xr.concat([kept, later], "draw").assign_coords(draw=np.arange(count))


def until_converged(
    chains: Chains, finish: Callable[[xr.Dataset], xr.Dataset], draws: int, bar: Bar
) -> tuple[xr.DataTree, list[Finding]]:
    """`draws` of each chain, as `finish` completes them, with a finding if they fall short.

    After a divergence the draws are discarded, and made again with shorter steps. Where R-hat or
    ESS fails, the chains run for as long again, and every other draw is kept.
    """

    def drawn(count: int, thinning: int) -> Groups:
        bar.total = bar.done + chains.count * count * thinning
        groups = chains.draw(count, thinning)
        return groups | {"posterior": finish(groups["posterior"])}

    budget = BUDGET if draws * chains.count >= _FEWEST_TO_GO_ON else 1
    first_target = chains.target_accept
    thinning = spent = 1
    groups = drawn(draws, thinning)
    while True:
        found = Convergence.of(groups)
        # Either remedy costs as many iterations as the present draws did.
        spent += thinning
        if spent > budget:
            break
        if found.divergences and chains.shorten_steps():
            bar.title = "Sampling again, with shorter steps"
            del groups
            groups = drawn(draws, thinning)
        elif found.mixing_problems and not found.divergences:
            bar.title = "Sampling on, to converge"
            thinning *= 2
            later = drawn(draws - draws // 2, thinning)
            groups = {name: _thinned_and_joined(groups[name], later[name]) for name in later}
        else:
            break
    if thinning > 1:
        groups["posterior"].attrs["thinning"] = thinning
    if chains.target_accept > first_target:
        groups["posterior"].attrs["raised_target_accept"] = chains.target_accept
    return xr.DataTree.from_dict(groups), found.findings(draws * thinning, chains.target_accept)
