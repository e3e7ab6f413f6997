"""Damage that hardly moves a statistic: spikes, clipping, dead points and repeated stretches."""

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.kernels.device import Device
from tidesynth.kernels.measuring import shapes

# A point that does not move for this many steps has stuck.
_STUCK_STEPS = 16
# Steps that must all recur, so that rounded values do not do so by chance.
_RECURRING_STEPS = 8


def row_defects(device: Device, velocity: Floats) -> dict[str, Floats]:
    """By component, from one row (component, y, time) as the file holds it."""
    least, greatest, bends, sharpest, stuck = shapes(device, velocity, _STUCK_STEPS - 1)
    roughness, visits = np.sqrt(bends), np.zeros(3)
    for index, component in enumerate(velocity):
        for own, extreme in (
            (least[index], least[index].min()),
            (greatest[index], greatest[index].max()),
        ):
            there = (component[own == extreme] == extreme).any(axis=0)
            visits[index] = max(visits[index], np.count_nonzero(there[1:] & ~there[:-1]))
    return {
        "roughness": np.sort(roughness, axis=1)[:, len(roughness[0]) // 2],
        "spike": (np.sqrt(sharpest) / np.maximum(roughness, 1e-12)).max(axis=1),
        "stuck": stuck.sum(axis=1),
        "visits": visits,
        "extremes": np.stack([least.min(axis=1), greatest.max(axis=1)], axis=1),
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
