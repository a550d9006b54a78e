"""`Migrations` as xarray datasets, which is how a saved fit holds them."""

import json

import numpy as np
import xarray as xr

from bayesmig.data.migrations import Migrations
from bayesmig.data.scale import Scale
from bayesmig.data.statistics import PREVIOUS, Periods, Records, Statistics

_PAIR = ("from_rating", "to_rating")


def to_datasets(data: Migrations) -> tuple[xr.Dataset, xr.Dataset]:
    """ArviZ's groups observed_data and constant_data."""
    statistics, states = data.statistics, list(data.states)
    constant = xr.Dataset(
        {
            "allowed": (_PAIR, data.scale.allowed.astype(np.int8)),
            "period_start": ("period", statistics.periods.start),
            "period_length": ("period", statistics.periods.length),
            "jumps": (("period", "previous", *_PAIR), statistics.jumps),
            "exposure": (("period", "previous", "from_rating"), statistics.exposure),
            "closing": ("from_rating", statistics.closing),
            **{f"record_{k}": ("record", v) for k, v in statistics.records._asdict().items()},
        },
        {
            "period": list(data.periods),
            "previous": list(PREVIOUS),
            "from_rating": states,
            "to_rating": states,
        },
        {
            # JSON keeps any text whole, and a list of one a list.
            "description": json.dumps(
                {
                    "source": data.source,
                    "observed": data.observed,
                    "default": data.default,
                    "ordered": data.scale.ordered,
                    "notes": data.notes,
                    "sha256": data.sha256,
                    "options": data.options,
                }
            )
        },
    )
    if data.probabilities is not None:
        constant["probabilities"] = ("period", *_PAIR), data.probabilities
    counts = xr.DataArray(statistics.counts.astype(np.int64), dims=("period", *_PAIR))
    observed = xr.Dataset({"counts": counts}, {dim: constant[dim] for dim in counts.dims})
    return observed, constant


def from_datasets(observed: xr.Dataset, constant: xr.Dataset) -> Migrations:
    described = json.loads(constant.attrs["description"])
    values = {str(name): variable.to_numpy() for name, variable in constant.variables.items()}
    values.setdefault("record_closed", values["record_period"])
    states, allowed = tuple(map(str, values["from_rating"])), values["allowed"].astype(bool)
    statistics = Statistics(
        Periods(tuple(map(str, values["period"])), values["period_start"], values["period_length"]),
        Records(*(values[f"record_{name}"] for name in Records._fields)),
        values["jumps"],
        values["exposure"],
        observed["counts"].to_numpy().astype(float),
        values["closing"],
    )
    return Migrations(
        described["source"],
        described["observed"],
        Scale(states, described["default"], described["ordered"], allowed),
        statistics,
        tuple(described["notes"]),
        described["sha256"],
        values.get("probabilities"),
        options=described.get("options", {}),
    )
