"""Whether a move is an upgrade, a downgrade, a default or an exit."""

import numpy as np

from bayesmig._arrays import Bools, Ints
from bayesmig.data.scales.scale import Scale

_NAMES = ("upgrade", "downgrade", "default", "exit")
UPGRADE, DOWNGRADE, DEFAULT, EXIT = range(len(_NAMES))


def direction_names(scale: Scale) -> tuple[str, ...]:
    """Three directions, and a fourth if the scale has exits."""
    return _NAMES if scale.exits else _NAMES[:EXIT]


def directions_between(scale: Scale, origin: Ints, destination: Ints) -> Ints:
    """Each move's index in `direction_names`."""
    absorbing = [destination == scale.default_index, scale.is_exit[destination]]
    return np.select(absorbing, [DEFAULT, EXIT], np.where(destination > origin, DOWNGRADE, UPGRADE))


def directions_of(scale: Scale) -> Ints:
    """Those of the allowed moves."""
    return directions_between(scale, *np.nonzero(scale.allowed))


def origins_of(scale: Scale) -> Ints:
    """The rating that each allowed move leaves."""
    return np.nonzero(scale.allowed)[0]


def present_directions(scale: Scale) -> tuple[list[str], Ints]:
    """The directions that the scale has, and each allowed move's place among them."""
    directions = directions_of(scale)
    names = direction_names(scale)
    if not scale.ordered:
        directions = np.maximum(directions, DOWNGRADE)
        names = ("", "migration", *names[DEFAULT:])
    found, place = np.unique(directions, return_inverse=True)
    return [names[n] for n in found], place


def direction_masks(scale: Scale) -> dict[str, Bools]:
    """The cells (from, to) of each kind of move that can be seen on the scale."""
    place = np.arange(len(scale.states))
    steps = (place - place[:, None]) * np.outer(scale.live, scale.live)
    masks = {"defaults": np.outer(scale.live, scale.is_default)}
    if scale.ordered:
        masks |= {"downgrades": steps > 0, "upgrades": steps < 0}
    else:
        masks["moves"] = steps != 0
    masks["exits"] = np.outer(scale.live, scale.is_exit)
    return {kind: mask for kind, mask in masks.items() if (mask & scale.reachable).any()}
