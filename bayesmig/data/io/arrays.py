"""Arrays in memory, turned into the tables that the readers know."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmig._files import paths_of
from bayesmig.data.io.options import Options
from bayesmig.errors import InputError


def is_array(source: Any) -> bool:
    return isinstance(source, np.ndarray | list | tuple | xr.DataArray) and not paths_of(source)


def frame_of(source: Any, options: Options) -> tuple[pd.DataFrame, Options]:
    """One matrix (K, K), or one for each period (period, K, K); default's row may be left out."""
    try:
        values = np.asarray(source)
    except ValueError:
        values = np.empty(0)
    if values.ndim not in (2, 3) or not values.size or values.dtype.kind not in "iuf":
        raise InputError(
            "An array must hold numbers: one matrix, or one for each period, with rows of equal "
            "length. Give histories as a data frame."
        )
    dims = list(source.dims[-2:]) if isinstance(source, xr.DataArray) else []
    if options.transpose:
        values = values.swapaxes(-1, -2)
        dims.reverse()
        options = replace(options, transpose=False)
    height, width = values.shape[-2:]
    labelled = bool(dims) and set(dims) <= set(source.coords)
    if labelled:
        rows, names = (list(source[dim].to_numpy()) for dim in dims)
    else:
        names = list(options.states or map(str, range(1, width + 1)))
        rows = names[:height]
        if len(names) != width or not width - 2 <= height <= width:
            raise InputError(
                f"The array has {height} rows and {width} columns, for {len(names)} states. It "
                "needs one column for each state, and one row for each but perhaps default."
            )
    frame = pd.DataFrame(values.reshape(-1, width), columns=names)
    frame.insert(0, "from", rows * (len(frame) // height), allow_duplicates=True)
    if values.ndim == 3:
        periods = source[source.dims[0]].to_numpy() if labelled else np.arange(len(values)) + 1
        frame.insert(0, "period", np.repeat(periods, height), allow_duplicates=True)
    # A program's integers are counts, whatever they add up to.
    counts = values.dtype.kind in "iu" and options.values is None and options.obligors is None
    return frame, replace(options, values="counts") if counts else options
