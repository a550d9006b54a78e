"""Sampling a model's PyMC graph with nutpie."""

import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from bayesmig import _progress
from bayesmig._arrays import Floats
from bayesmig._threads import usable_cores
from bayesmig.inference import library_versions
from bayesmig.inference.results.result import SAMPLE, Run
from bayesmig.models.description import classes_in
from bayesmig.models.model import Data, Model
from bayesmig.models.tensors import private_api
from bayesmig.models.tensors import pymc as pm
from bayesmig.models.tensors.compiling import Compiled, compile_graph, stored_names

# With more coordinates than a warm-up window has draws, a low-rank mass matrix fits their noise.
_LOW_RANK = 250
# PyTensor cannot build graphs on several threads at once, as a Dask worker's would.
_BUILDING = threading.Lock()
_STATISTICS = ("diverging", "energy", "step_size", "n_steps", "depth", "logp")


def _for_nutpie(compiled: Compiled) -> Any:
    size = len(compiled.start)

    def density(position: Floats) -> tuple[float, Floats]:
        try:
            value, gradient = compiled.density(position)
        except ArithmeticError:
            return np.nan, np.zeros(size)
        return float(value), gradient

    def dispersed(seed: int) -> Floats:
        # A unit of most coordinates is about a posterior sd.
        return compiled.start + np.random.default_rng(seed).uniform(-1, 1, size)

    return private_api.nutpie_model(size, density, dispersed)


def _labelled(graph: Any, values: dict[str, Any]) -> xr.Dataset:
    dims = {name: (*SAMPLE, *graph.named_vars_to_dims.get(name, ())) for name in values}
    draws = xr.Dataset({name: (dims[name], values[name]) for name in values})
    labels = {dim: graph.coords.get(dim) or range(size) for dim, size in draws.sizes.items()}
    return draws.assign_coords({dim: list(labels[dim]) for dim in labels})


def _draws(graph: Any, values: Iterable[Any], chains: int) -> xr.Dataset:
    """From each stored variable's values in all draws, chain after chain."""
    shaped = (np.reshape(value, (chains, -1, *np.shape(value[0]))) for value in values)
    return _labelled(graph, dict(zip(stored_names(graph), shaped, strict=True)))


def sample(
    data: Data,
    model: Model[Data],
    run: Run,
    draws: int,
    chains: int,
    progress: bool | None,
) -> xr.DataTree:
    import nutpie

    with _BUILDING, _progress.progress_bar("Compiling", 1, progress):
        graph = model.graph(data, observed=False)
        # A subclass can build another graph from the same fields, whatever its name.
        compiled = compile_graph(graph, (*classes_in(model), model.structure(data)))
        flat_model = _for_nutpie(compiled)
        target = flat_model or nutpie.compile_pymc_model(graph)
    sampler = nutpie.sample(
        target,
        draws=draws,
        tune=run.tune,
        chains=chains,
        cores=usable_cores(),
        seed=run.seed,
        target_accept=run.target_accept or model.target_accept,
        save_warmup=False,
        progress_bar=_progress.wanted(progress),
        # A blocking call would swallow Ctrl-C, and return the draws so far as if they were all.
        blocking=False,
        **(
            library_versions.low_rank_options(nutpie.sample)
            if model.correlated and len(compiled.start) <= _LOW_RANK
            else {}
        ),
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    if flat_model is None:
        values = _labelled(
            graph, {name: trace.posterior[name].to_numpy() for name in stored_names(graph)}
        )
    else:
        positions = trace.posterior["position"].to_numpy().reshape(chains * draws, -1)
        values = _draws(graph, zip(*map(compiled.variables, positions), strict=True), chains)
    statistics = _labelled(
        graph, {name: trace.sample_stats[name].to_numpy() for name in _STATISTICS}
    )
    posterior = model.finish(values, data)
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})


def sample_prior(data: Data, model: Model[Data], run: Run, draws: int, chains: int) -> xr.Dataset:
    graph = model.graph(data, observed=False)
    rng = np.random.default_rng(run.seed)
    # Compiling would take longer than the draws.
    values = pm.draw(
        [graph[n] for n in stored_names(graph)], chains * draws, rng, mode="FAST_COMPILE"
    )
    return model.finish(_draws(graph, values, chains), data, rng)
