"""Building generators, and what follows from one without time passing."""

from typing import Any

import numpy as np

from bayesmig._arrays import Bools, Floats
from bayesmig.errors import InputError


def from_rates(rates: Floats, allowed: Bools) -> Floats:
    """Generators (..., K, K) from the rates (..., moves) of the allowed moves, row by row."""
    generators = np.zeros(rates.shape[:-1] + allowed.shape)
    generators[..., allowed] = rates
    diagonal = np.arange(len(allowed))
    generators[..., diagonal, diagonal] -= generators.sum(axis=-1)
    return generators


def checked_generator(values: Any) -> Floats:
    """A user's generator as an array, or the reason why it is none."""
    try:
        generator = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The generator must be a square table of numbers.") from None
    if generator.ndim != 2 or generator.shape[0] != generator.shape[1] or len(generator) < 2:
        raise InputError(f"The generator must be square, but its shape is {generator.shape}.")
    moves = ~np.eye(len(generator), dtype=bool)
    if not np.isfinite(generator).all() or (generator[moves] < 0).any():
        raise InputError("The generator's rates must be finite, and not negative off the diagonal.")
    sums = generator.sum(axis=1)
    off = np.flatnonzero(np.abs(sums) > 1e-6 * np.abs(generator).sum(axis=1))
    if off.size:
        raise InputError(
            f"Row {off[0] + 1} of the generator sums to {sums[off[0]]:.6g}, not 0. "
            "Set each diagonal entry to minus the sum of the row's other entries."
        )
    return from_rates(generator[moves], moves)


def time_to_absorption(generators: Floats, live: Bools) -> Floats:
    """Expected time until the chain leaves the `live` states, from each: (..., live)."""
    block = generators[..., live, :][..., live]
    return np.linalg.solve(-block, np.ones((*block.shape[:-1], 1)))[..., 0]
