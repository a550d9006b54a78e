"""Writing a fit's netCDF file. docs/file-format.md is the specification."""

from pathlib import Path
from typing import Any

import xarray as xr

from bayesmig import _files, _outputs
from bayesmig._progress import progress_bar
from bayesmig.data import datasets
from bayesmig.data.migrations import Migrations

FORMAT = 2
DATA_GROUPS = ("observed_data", "constant_data")


def data_groups(data: Any) -> dict[str, xr.Dataset]:
    """Any model's data, as ArviZ's groups."""
    groups = datasets.to_datasets(data) if isinstance(data, Migrations) else data.to_datasets()
    return dict(zip(DATA_GROUPS, groups, strict=True))


def _encoding(variable: xr.DataArray) -> dict[str, Any]:
    # With checksums, a damaged file is refused and not misread.
    checked = {"fletcher32": True}
    # Packing real-valued draws saves a few percent, and takes most of the time to save or load.
    if variable.dtype.kind == "f" and "draw" in variable.dims:
        return checked
    return checked | {"zlib": True, "complevel": 1}


def write(tree: xr.DataTree, path: Path) -> None:
    encoding = {
        group.path: {
            name: _encoding(variable)
            for name, variable in group.data_vars.items()
            if variable.size and variable.ndim and variable.dtype.kind in "fiu"
        }
        for group in tree.children.values()
    }
    with progress_bar(f"Saving {path.name}"):
        content = tree.to_netcdf(engine="h5netcdf", encoding=encoding)
        _files.write_bytes(path, content, _outputs.FIT)
