"""Sampling a model's PyMC graph with nutpie."""

import dataclasses
import functools
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from bayesmig import _progress
from bayesmig._threads import usable_cores
from bayesmig.data.migrations import Migrations
from bayesmig.inference import stacks
from bayesmig.inference.posterior import Posterior
from bayesmig.inference.result import SAMPLE, Run
from bayesmig.models.model import Fitted, MigrationModel
from bayesmig.models.rate_prior import SMALLEST_RATE

_TARGET_ACCEPT = 0.85
_STATISTICS = ("diverging", "energy", "step_size", "n_steps", "depth", "logp")


@functools.lru_cache(maxsize=8)
def _slot(structure: str) -> list[Any]:
    """Holds the compiled code of graphs that differ in their data alone."""
    return []


def _kept(graph: Any) -> list[str]:
    names = (variable.name for variable in (*graph.free_RVs, *graph.deterministics))
    return [name for name in names if not name.startswith("latent_")]


def _compiled(graph: Any, structure: str) -> Any:
    import nutpie

    values = {variable.name: variable.get_value() for variable in graph.data_vars}
    shapes = {name: v.shape for name, v in values.items() if not name.startswith("evidence_")}
    slot = _slot(f"{structure} {shapes}")
    if not slot:
        slot.append(nutpie.compile_pymc_model(graph, var_names=_kept(graph), jitter_rvs=set()))
    compiled = slot[0]
    for name, value in values.items():
        # Data that only say where to start are not in the compiled code.
        with suppress(KeyError):
            compiled = compiled.with_data(**{name: value})
    point = graph.initial_point()
    centre = np.concatenate([point[graph.rvs_to_values[v].name].ravel() for v in graph.free_RVs])

    def dispersed(seed: int) -> Any:
        # A unit of most coordinates is about a posterior sd.
        return centre + np.random.default_rng(seed).uniform(-1, 1, len(centre))

    return dataclasses.replace(compiled, initial_point_func=dispersed)


def _labelled(graph: Any, values: dict[str, Any]) -> xr.Dataset:
    dims = {name: (*SAMPLE, *graph.named_vars_to_dims.get(name, ())) for name in values}
    draws = xr.Dataset({name: (dims[name], values[name]) for name in values})
    labels = {dim: graph.coords.get(dim) or range(size) for dim, size in draws.sizes.items()}
    return draws.assign_coords({dim: list(labels[dim]) for dim in labels})


def fit(
    data: Migrations,
    model: MigrationModel,
    run: Run,
    draws: int,
    chains: int,
    target_accept: float | None,
    progress: bool | None,
) -> Posterior:
    with _progress.progress_bar("Compiling", 1, progress):
        graph, scale = model.graph(data, observed=False), data.scale
        structure = (model.to_json(), scale.moves, scale.states, scale.default, scale.ordered)
        compiled = _compiled(graph, repr(structure))
    import nutpie

    sampler = nutpie.sample(
        compiled,
        draws=draws,
        tune=run.tune,
        chains=chains,
        cores=usable_cores(),
        seed=run.seed + 1,
        target_accept=target_accept or _TARGET_ACCEPT,
        save_warmup=False,
        progress_bar=_progress.wanted(progress),
        # A blocking call would swallow Ctrl-C, and return the draws so far as if they were all.
        blocking=False,
        **stacks.low_rank_options(nutpie.sample),
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    kept = _labelled(graph, {name: trace.posterior[name].to_numpy() for name in _kept(graph)})
    statistics = _labelled(
        graph, {name: trace.sample_stats[name].to_numpy() for name in _STATISTICS}
    )
    groups = {"posterior": model.finish(Fitted(kept, data)), "sample_stats": statistics}
    return Posterior(model, data, xr.DataTree.from_dict(groups), run)


def sample_prior(
    data: Migrations, model: MigrationModel, run: Run, draws: int, chains: int
) -> Posterior:
    graph, rng = model.graph(data, observed=False), np.random.default_rng(run.seed)
    import pymc as pm

    names = _kept(graph)
    # Compiling would take longer than the draws.
    values = pm.draw([graph[name] for name in names], chains * draws, rng, mode="FAST_COMPILE")
    shaped = (value.reshape(chains, draws, *value.shape[1:]) for value in values)
    kept = _labelled(graph, dict(zip(names, shaped, strict=True)))
    kept["rate"] = np.maximum(kept["rate"], SMALLEST_RATE)
    tree = xr.DataTree.from_dict({"posterior": model.finish(Fitted(kept, data), rng)})
    return Posterior(model, data, tree, run)
