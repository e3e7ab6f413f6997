"""Damage that hardly moves a statistic: spikes, clipping, dead points and repeated stretches."""

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.kernels.device import Device
from tidesynth.kernels.measuring import shapes

# A point that does not move for this many steps has stuck.
_STUCK_STEPS = 16
# Steps that must all recur, so that rounded values do not do so by chance.
_RECURRING_STEPS = 8
BENDS = slice(2, 4)
"""The shapes that are second differences, in which a short event would pass for a spike."""


def row_defects(device: Device, velocity: Floats) -> dict[str, Floats]:
    """Of one row (component, y, time) as the file holds it, for :func:`defects_of`."""
    found = shapes(device, velocity, _STUCK_STEPS - 1)
    reach = np.array([-found[0], found[1]])
    side, component, column = np.nonzero(reach == reach.max(axis=2, keepdims=True))
    there = np.zeros((2, 3, velocity.shape[2]), bool)
    for s, c, y in zip(side.tolist(), component.tolist(), column.tolist(), strict=True):
        there[s, c] |= velocity[c, y] == velocity.dtype.type(found[s, c, y])
    return {"shapes": found.swapaxes(0, 1), "there": there.swapaxes(0, 1)}


def defects_of(rows: dict[str, Floats]) -> dict[str, Floats]:
    """By component and row, from the rows' :func:`row_defects`, stacked on the second axis."""
    least, greatest, bends, sharpest, stuck = np.moveaxis(rows["shapes"], 2, 0)
    roughness, there = np.sqrt(bends), rows["there"].astype(bool)
    return {
        "roughness": np.median(roughness, axis=2),
        "spike": (np.sqrt(sharpest) / np.maximum(roughness, 1e-12)).max(axis=2),
        "stuck": stuck.sum(axis=2),
        "visits": np.count_nonzero(there[..., 1:] & ~there[..., :-1], axis=3).max(axis=2),
        "extremes": np.stack([least.min(axis=2), greatest.max(axis=2)], axis=2),
    }


def at_corners(velocity: Floats) -> Floats:
    """(component, time, corner), from a field's (component, time, z, y)."""
    return velocity[:, :, [0, -1, 0, -1], [0, 0, -1, -1]]


def recurrences(velocity: Floats) -> int:
    """The steps of a field (component, time, z, y) that begin a stretch seen before."""
    corners = at_corners(velocity).astype(float)
    random = np.random.default_rng(0)
    mixed = (corners * random.random((3, 1, 4))).sum(axis=(0, 2))
    last = mixed.size - _RECURRING_STEPS + 1
    stretches = sum(random.random() * mixed[n : last + n] for n in range(_RECURRING_STEPS))
    return last - np.unique(stretches).size
