"""Whether the chains have converged, and what to do if not."""

import math

import numpy as np
import xarray as xr

from bayesmig._advice import options
from bayesmig._checks import counted
from bayesmig.inference.mixing import mixing
from bayesmig.inference.results.result import Finding, stacked

# The bars of Vehtari et al. (2021).
HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400


def check_convergence(tree: xr.DataTree) -> list[Finding]:
    parameters = stacked(tree["posterior"].to_dataset())
    names, draws = parameters["parameter"].to_numpy(), parameters.sizes["draw"]
    table = mixing(np.moveaxis(parameters.to_numpy(), -1, 0))
    r_hat = np.nan_to_num(table["r_hat"], nan=np.inf, posinf=np.inf)
    ess = np.nan_to_num(np.minimum(table["ess"], table["ess_tail"]))
    problems = []
    if r_hat.max() > HIGHEST_R_HAT:
        problems.append(
            f"R-hat is {r_hat.max():.3f} for {names[r_hat.argmax()]}, above {HIGHEST_R_HAT}"
        )
    if ess.min() < LOWEST_ESS:
        problems.append(f"ESS is {ess.min():.0f} for {names[ess.argmin()]}, below {LOWEST_ESS}")
    diverging = int(tree["sample_stats/diverging"].sum()) if "sample_stats" in tree else 0
    if diverging:
        problems.append(f"NUTS diverged in {counted(diverging, 'draw')}")
    if not problems:
        return []
    more = 1000 * math.ceil(draws * min(max(3, 2 * LOWEST_ESS / max(ess.min(), 1)), 20) / 1000)
    remedies: dict[str, float] = {}
    if len(problems) > bool(diverging):
        remedies["draws"] = more
    if diverging:
        remedies["target_accept"] = 0.98
    return [
        Finding(
            "convergence",
            f"The fit has not converged, so its bands cannot be trusted yet: "
            f"{'; '.join(problems)}. Run it again with {options(**remedies)}. If that does not "
            "help, the data cannot tell some parameters apart: merge thin grades, or use a firmer "
            "prior or a simpler model.",
        )
    ]
