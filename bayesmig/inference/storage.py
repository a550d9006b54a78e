"""A fit as one netCDF file. docs/file-format.md is the specification."""

import io
import json
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmig import _files
from bayesmig.errors import InputError
from bayesmig.inference.kinds import KINDS, result_class
from bayesmig.inference.posterior import Posterior
from bayesmig.inference.result import Finding, Result, Run
from bayesmig.models import catalogue

FORMAT = 1
_DATA_GROUPS = ("observed_data", "constant_data")


def to_tree(fit: Result[Any, Any]) -> xr.DataTree:
    groups = {name: group.to_dataset() for name, group in fit.tree.children.items()}
    groups |= zip(_DATA_GROUPS, KINDS[fit.model.takes].to_datasets(fit.data), strict=True)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "bayesmig_format": FORMAT,
        "model": fit.model.to_json(),
        "method": fit.run.method,
        "seed": fit.run.seed,
        "tune": fit.run.tune,
        "versions": json.dumps(fit.run.versions),
        "input_sha256": fit.data.sha256,
        "warnings": json.dumps([finding._asdict() for finding in fit.findings]),
    }
    if fit.run.target_accept is not None:
        tree.attrs["target_accept"] = fit.run.target_accept
    return tree


def save(fit: Result[Any, Any], path: Path) -> None:
    tree = to_tree(fit)
    # With checksums, a damaged file is refused and not misread.
    packed = {"zlib": True, "complevel": 1, "fletcher32": True}
    encoding = {
        group.path: {
            name: dict(packed)
            for name, variable in group.data_vars.items()
            if variable.size and variable.ndim and variable.dtype.kind in "fiu"
        }
        for group in tree.children.values()
    }
    _files.write_bytes(path, tree.to_netcdf(engine="h5netcdf", encoding=encoding))


def _from_tree(tree: xr.DataTree) -> Result[Any, Any]:
    attrs = tree.attrs
    groups = {name: group.to_dataset().drop_encoding() for name, group in tree.children.items()}
    model = catalogue.from_json(attrs["model"])
    data = KINDS[model.takes].from_datasets(*(groups.pop(name) for name in _DATA_GROUPS))
    run = Run(
        attrs["method"],
        int(attrs["seed"]),
        int(attrs["tune"]),
        json.loads(attrs["versions"]),
        float(attrs.get("target_accept", 0)) or None,
    )
    findings = tuple(Finding(**finding) for finding in json.loads(attrs["warnings"]))
    fit = result_class(model)(model, data, xr.DataTree.from_dict(groups), run, findings)
    if isinstance(fit, Posterior) and fit.draws["rate"].shape[-1] != data.scale.allowed.sum():
        raise ValueError("its draws do not match its states")
    return fit


def load(path: Path) -> Result[Any, Any]:
    content = _files.read_bytes(path)
    if not content.startswith(b"\x89HDF"[: len(content)]):
        raise InputError(f"{path} is not a saved fit. Make one with `bayesmig fit --out fit.nc`.")
    try:
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", phony_dims="sort") as tree:
            version = tree.attrs.get("bayesmig_format")
            if version is None:
                raise InputError("it is a netCDF file, but bayesmig did not save it.")
            if version != FORMAT:
                raise InputError(
                    f"it has format {version}, and this bayesmig reads up to format {FORMAT}. "
                    "Upgrade bayesmig."
                )
            return _from_tree(tree.load())
    except InputError as error:
        raise InputError(f"{path} cannot be loaded: {error}") from None
    except Exception as error:
        # HDF5 and the layers above it raise errors of many kinds on damaged bytes.
        raise InputError(
            f"{path} is cut off or damaged ({error}). Copy it again, or run the fit again."
        ) from None
