"""From data and a model to a checked fit."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesmig._advice import option
from bayesmig._progress import progress_bar, showing
from bayesmig.diagnostics.curves import check_curves
from bayesmig.diagnostics.dispersion import check_dispersion
from bayesmig.diagnostics.prior_weight import check_prior_weight
from bayesmig.inference import sampling
from bayesmig.inference.results import storage
from bayesmig.inference.results.posterior import Posterior
from bayesmig.inference.results.result import WARNINGS, Finding, Result
from bayesmig.models.model import Model

_MARKOV_NOTE = "Counts show one period at a time, so horizons beyond it assume the Markov property."


def checked(fit: Result[Any, Any]) -> Any:
    """The fit with its findings."""
    own = [Finding("fit", text) for text in fit.model.fit_warnings(fit.draws, fit.data)]
    if isinstance(fit, Posterior):
        own += [*check_curves(fit), *check_dispersion(fit), *check_prior_weight(fit)]
        notes = fit.data.notes
        if fit.data.observed == "counts" and not any(_MARKOV_NOTE in note for note in notes):
            note = (
                f"{_MARKOV_NOTE} Real ratings break it; rating histories let "
                f"{option('model', 'path-dependent')} allow for that."
            )
            fit = replace(fit, data=replace(fit.data, notes=(*notes, note)))
    return replace(fit, findings=(*fit.findings, *own))


def fit(
    data: Any,
    model: Model[Any] | str | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    tune: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    target_accept: float | None = None,
    progress: bool | None = None,
) -> Any:
    """Sample a model's posterior, check it, and warn of what needs care.

    `data` is the result of `read` or `read_recoveries`, or anything that the model's reader takes
    without options. The model is `Homogeneous()` or `Recovery()` unless given, and the result a
    `Posterior` or a `RecoveryPosterior`. A model of migration can be a sum of models, or a name:
    "cycle+path-dependent", or "auto" for every term that the data support. Each chain keeps
    `draws` draws after `tune` of warm-up. With 2,000 draws or more in all, a fit that has not
    converged goes on, for up to 8 times as long, and keeps as many draws, evenly thinned.
    The same `seed` gives the same draws on any number of cores; without one, a seed is drawn and
    recorded. `target_accept` is for NUTS; nearer 1, it takes shorter steps. Unless it is given, it
    is raised after a divergence. `progress` shows a bar; by default a terminal gets one.
    """
    with showing(progress):
        data, model = sampling.paired(data, model)
    settings = sampling.Settings(draws, chains, tune, method, target_accept)
    sampled = sampling.sample(data, model, settings, seed, progress)
    with progress_bar("Checking the fit", None, progress):
        posterior = checked(sampled)
    for kind, text in posterior.findings:
        warnings.warn(text, WARNINGS[kind], stacklevel=2)
    return posterior


def sample_prior(
    data: Any,
    model: Model[Any] | str | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
) -> Any:
    """Draws from the model's prior, on the data's scale, to be turned into PD curves and so on."""
    data, model = sampling.paired(data, model)
    return sampling.sample_prior(data, model, sampling.Settings(draws, chains), seed)


def load(path: str | os.PathLike[str]) -> Any:
    """Open what a fit's `save`, or a command's `--out`, wrote."""
    return storage.load(Path(path))
