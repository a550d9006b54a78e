"""A model's draws as plain arrays, with the data that they came from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.markov.generators import from_rates
from bayesmig.models.model import flat


class _Taken(Mapping[str, Floats]):
    """Some draws of each variable. Only the variables that are asked for are copied."""

    def __init__(self, variables: Mapping[str, Floats], draws: slice | Ints) -> None:
        self._variables = variables
        self._draws = draws
        self._taken: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        if name not in self._taken:
            self._taken[name] = self._variables[name][self._draws]
        return self._taken[name]

    def __contains__(self, name: object) -> bool:
        return name in self._variables

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)


@dataclass(frozen=True, eq=False)
class Fitted:
    """Each variable has one leading axis, for chains and draws together."""

    variables: Mapping[str, Floats]
    data: Migrations
    # The length of a future period, where it is not that of the data's last.
    span: float | None = None
    # Obligors' covariates that are set for a prediction. The others keep each obligor's own value.
    covariates: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, draws: xr.Dataset, data: Migrations) -> "Fitted":
        return cls({str(name): flat(draws, str(name)) for name in draws}, data)

    def __call__(self, name: str) -> Floats:
        return self.variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    @property
    def size(self) -> int:
        return len(self("rate"))

    @property
    def base_rates(self) -> Floats:
        """The rates that the terms' factors multiply: (draw, move)."""
        return self("central_rate" if "central_rate" in self else "rate")

    @cached_property
    def step(self) -> float:
        """The length of a future period, in years."""
        return self.span or float(self.data.statistics.periods.length[-1])

    def generators(self, rates: Floats) -> Floats:
        return from_rates(rates, self.data.scale.allowed)

    def take(self, draws: slice | Ints) -> "Fitted":
        return replace(self, variables=_Taken(self.variables, draws))

    def thinned(self, most: int) -> "Fitted":
        """About `most` draws, or all if there are fewer."""
        return self.take(slice(None, None, -(-self.size // most)))

    def mean(self) -> "Fitted":
        means = {k: values.mean(axis=0, keepdims=True) for k, values in self.variables.items()}
        return replace(self, variables=means)

    def batches(self, size: float) -> Iterator["Fitted"]:
        count = int(np.clip(size, 1, self.size))
        return (self.take(slice(n, n + count)) for n in range(0, self.size, count))
