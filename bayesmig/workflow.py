"""From data and a model to a checked fit."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmig._checks import one_of, probability, seed_or_new, whole_number
from bayesmig._progress import progress_bar
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import read
from bayesmig.diagnostics.convergence import check_convergence
from bayesmig.diagnostics.dispersion import check_dispersion
from bayesmig.diagnostics.prior_weight import check_prior_weight
from bayesmig.diagnostics.summary import FEWEST_DRAWS
from bayesmig.errors import InputError
from bayesmig.inference import stacks, storage
from bayesmig.inference.gibbs import chains as gibbs
from bayesmig.inference.posterior import MOST_NUMBERS, Posterior
from bayesmig.inference.result import WARNINGS, Finding, Run
from bayesmig.models.evidence import evidence_of
from bayesmig.models.homogeneous import Homogeneous
from bayesmig.models.model import Fitted, MigrationModel

_TUNE = {"gibbs": 500, "nuts": 700}


def _checked(data: Any, model: Any, draws: int, chains: int) -> tuple[Migrations, MigrationModel]:
    model = Homogeneous() if model is None else model
    if not isinstance(model, MigrationModel):
        raise InputError(f"model must be one such as bm.Homogeneous(prior=...), not {model!r}.")
    size = whole_number("draws", draws, FEWEST_DRAWS) * whole_number("chains", chains, 1)
    data = data if isinstance(data, Migrations) else read(data)
    if (numbers := size * len(data.states) ** 2) > MOST_NUMBERS:
        raise InputError(f"{size:,} draws would need {numbers * 8e-9:,.0f} GB. Ask for fewer.")
    return data, model


def _by_gibbs(
    data: Migrations, model: MigrationModel, run: Run, draws: int, chains: int, show: bool | None
) -> Posterior:
    evidence, prior = evidence_of(data), model.prior.for_scale(data.scale)
    if run.method == "gibbs":
        by_path = gibbs.paths_are_cheaper(evidence.panel, len(data.states))
        run = run._replace(method="gibbs-paths" if by_path else "gibbs-counts")
    with progress_bar("Sampling", chains * (run.tune + draws), show) as advance:
        rates, hyper = gibbs.sample(
            evidence,
            prior,
            by_path=run.method == "gibbs-paths",
            draws=draws,
            tune=run.tune,
            seeds=np.random.SeedSequence(run.seed).spawn(chains),
            advance=advance,
        )
    tree = xr.DataTree.from_dict({"posterior": prior.variables(rates, hyper, data.scale.moves)})
    return Posterior(model, data, tree, run)


def fit(
    data: Any,
    model: MigrationModel | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    tune: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    target_accept: float | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample a model's posterior, check it, and warn of what needs care.

    `data` is the result of `read`, or anything that `read` takes without options. The model is
    `Homogeneous()` unless given. Each chain keeps `draws` draws after `tune` of warm-up. The
    same `seed` gives the same draws on any number of cores; without one, a seed is drawn and
    recorded. `target_accept` is for NUTS; nearer 1, it takes shorter steps.
    `progress` shows a bar; by default a terminal gets one.
    """
    data, model = _checked(data, model, draws, chains)
    method = one_of("method", model.methods[0] if method is None else method, model.methods)
    tune = _TUNE[method.split("-")[0]] if tune is None else tune
    tune = whole_number("tune", tune, 20 if method == "nuts" else 0)
    run = Run(method, seed_or_new(seed), tune, stacks.versions())
    if target_accept is not None:
        if method != "nuts":
            raise InputError("--target-accept is for --method nuts. Leave it out.")
        target_accept = probability("target_accept", target_accept)
    model.check(data)
    if method == "nuts":
        from bayesmig.inference import nuts

        posterior = nuts.fit(data, model, run, draws, chains, target_accept, progress)
    else:
        posterior = _by_gibbs(data, model, run, draws, chains, progress)
    findings = (
        *check_convergence(posterior.tree),
        *(Finding("fit", text) for text in model.cautions(Fitted(posterior.draws, data))),
        *(check_dispersion(posterior) if isinstance(model, Homogeneous) else ()),
        *check_prior_weight(posterior),
    )
    for kind, text in findings:
        warnings.warn(text, WARNINGS[kind], stacklevel=2)
    return replace(posterior, findings=findings)


def sample_prior(
    data: Any,
    model: MigrationModel | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
) -> Posterior:
    """Draws from the model's prior, on the data's scale, to be turned into PD curves and so on."""
    data, model = _checked(data, model, draws, chains)
    run = Run("prior", seed_or_new(seed), 0, stacks.versions())
    if not isinstance(model, Homogeneous):
        from bayesmig.inference import nuts

        model.check(data)
        return nuts.sample_prior(data, model, run, draws, chains)
    prior = model.prior.for_scale(data.scale)
    rates, hyper = prior.draw(np.random.default_rng(run.seed), (chains, draws))
    variables = prior.variables(rates, hyper, data.scale.moves)
    return Posterior(model, data, xr.DataTree.from_dict({"posterior": variables}), run)


def load(path: str | os.PathLike[str]) -> Posterior:
    """The fit that `Posterior.save` or `bayesmig fit --out` wrote."""
    return storage.load(Path(path))
