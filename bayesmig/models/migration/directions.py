"""Whether a move is an upgrade, a downgrade or a default."""

import numpy as np

from bayesmig._arrays import Bools, Ints
from bayesmig.data.scale import Scale

DIRECTIONS = ("upgrade", "downgrade", "default")


def directions_of(scale: Scale) -> Ints:
    """Each allowed move's index in DIRECTIONS."""
    origin, destination = np.nonzero(scale.allowed)
    return np.where(destination == scale.default_index, 2, destination > origin)


def origins_of(scale: Scale) -> Ints:
    """The rating that each allowed move leaves."""
    return np.nonzero(scale.allowed)[0]


def present_directions(scale: Scale) -> tuple[list[str], Ints]:
    """The directions that the scale has, and each allowed move's place among them."""
    directions = directions_of(scale)
    names = DIRECTIONS
    if not scale.ordered:
        directions = np.maximum(directions, 1)
        names = ("", "migration", "default")
    found, place = np.unique(directions, return_inverse=True)
    return [names[n] for n in found], place


def direction_masks(scale: Scale) -> dict[str, Bools]:
    """The cells (from, to) of each kind of move that can be seen on the scale."""
    place = np.arange(len(scale.states))
    steps = (place - place[:, None]) * np.outer(scale.live, scale.live)
    masks = {"defaults": np.outer(scale.live, ~scale.live)}
    if scale.ordered:
        masks |= {"downgrades": steps > 0, "upgrades": steps < 0}
    else:
        masks["moves"] = steps != 0
    return {kind: mask for kind, mask in masks.items() if (mask & scale.reachable).any()}
