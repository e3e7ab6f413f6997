"""Measuring a field (component, time, ...) that is on the GPU. Only the results come down."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats
from tidesynth.kernels.device import Array, Device

# Threads that share each point's record.
_RUNS = 64


def by_component(device: Device, velocity: Array) -> tuple[Array, int]:
    """The first component, and how many values apart they are. Each is in one piece."""
    if not velocity[0].flags.c_contiguous:
        velocity = device.xp.ascontiguousarray(velocity)
    return velocity[0], velocity.strides[0] // velocity.dtype.itemsize


def extremes_on_card(device: Device, velocity: Array) -> Array:
    """The least and greatest value over time (2, component, ...), on the device."""
    (count, steps), points = velocity.shape[:2], math.prod(velocity.shape[2:])
    lows, apart = by_component(device, velocity)
    highs = lows
    for runs in (min(_RUNS, steps), 1):
        out = device.xp.empty((2, count, runs, points), velocity.dtype)
        arguments = lows, highs, apart, steps, points, runs, out
        device.card.launch("statistics.extremes", out.dtype, count * runs * points, *arguments)
        lows, highs, apart, steps = out[0], out[1], runs * points, runs
    return out.reshape(2, count, *velocity.shape[2:])


def weighted_moments(device: Device, velocity: Array, weights: Floats) -> NDArray[Any]:
    """The mean and sigma (2, component) of the velocity summed with ``weights`` (z, y)."""
    xp, card, (count, steps) = device.xp, device.card, velocity.shape[:2]
    nodes, series = np.flatnonzero(weights), xp.empty((count, steps), float)
    card.launch(
        "statistics.weighted_series",
        velocity.dtype,
        count * steps,
        *(*by_component(device, velocity), steps, weights.size, card.constant(nodes, np.int64)),
        *(card.constant(weights.ravel()[nodes], float), nodes.size, series),
    )
    return device.get(xp.stack([series.mean(axis=1), series.std(axis=1)]))


def load_proxies(
    device: Device,
    u: Array,
    y: Floats,
    z: Floats,
    hub_height: float,
    radii: Floats,
    blades: int,
    turns_a_step: float,
    speed: float,
) -> tuple[Floats, Floats]:
    """Thrust (time) and root moment (blade, time), on the host."""
    (steps, nz, ny), dy, dz = u.shape, float(y[1] - y[0]), float(z[1] - z[0])
    out = device.xp.empty((1 + blades, steps), u.dtype)
    device.card.launch(
        "statistics.load_proxies",
        u.dtype,
        steps,
        *(device.xp.ascontiguousarray(u), nz, ny, dz, dy),
        *(float(hub_height - z[0]) / dz, float(-y[0]) / dy),
        *(device.card.constant(radii, float), radii.size, blades),
        *(float(turns_a_step), float(speed), out),
    )
    loads = device.get(out).astype(float)
    return loads[0], loads[1:]
