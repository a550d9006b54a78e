"""The differences between the two supported stacks: PyMC 5 with ArviZ 0, and 6 with 1."""

import functools
import inspect
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import Any

import xarray as xr

from bayesmig._version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "arviz", "pymc", "pytensor", "nutpie")


@functools.cache
def versions() -> dict[str, str]:
    return {"bayesmig": __version__} | {name: metadata.version(name) for name in _LIBRARIES}


def for_arviz(tree: xr.DataTree) -> Any:
    if not metadata.version("arviz").startswith("0."):
        return tree
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor when it is imported.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    return arviz.InferenceData(attrs=tree.attrs, **groups)


def low_rank_options(sample: Callable[..., Any]) -> dict[str, Any]:
    """How to ask nutpie's `sample` for a mass matrix that follows correlations."""
    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}
