"""What the hub and the rotor see of a field, worked out on the side that holds it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tidesynth.analysis.rotor import Plane, Rotor
from tidesynth.arrays import Floats
from tidesynth.case.grid import Grid
from tidesynth.field import Field
from tidesynth.kernels.cuda.statistics import load_proxies, weighted_moments
from tidesynth.kernels.device import Array, Device


class RotorView(NamedTuple):
    hub: Floats
    """(mean or sigma, component)."""
    disc: Floats
    """The mean and sigma of u over the swept area, if there is a rotor."""
    loads: tuple[Floats, Floats]
    """Its thrust (time) and root moment (blade, time)."""


def rotor_view(made: Field, rotor: Rotor | None, device: Device, velocity: Array) -> RotorView:
    plane, height, nothing = Plane(made.y, made.z), made.grid.hub_height, np.zeros(0)
    if device.is_gpu:
        at_hub = plane.weights(np.zeros(1), np.array([height]), np.ones(1))
        hub = weighted_moments(device, velocity, at_hub)
    else:
        still = np.zeros(velocity.shape[1])
        series = np.array([plane.along(part, still, still + height) for part in velocity])
        hub = np.array([series.mean(axis=1), series.std(axis=1)])
    if rotor is None:
        return RotorView(hub, nothing, (nothing, nothing))
    u, weights = velocity[0], _disc_weights(rotor, made.grid)
    if device.is_gpu:
        assert rotor.rpm is not None
        blades = rotor._radii, rotor.blades, made.step * rotor.rpm / 60
        loads = load_proxies(device, u, made.y, made.z, height, *blades, made.speed)
        return RotorView(hub, weighted_moments(device, velocity[:1], weights)[:, 0], loads)
    averaged = np.einsum("tzy,zy->t", u, weights.astype(u.dtype)).astype(float)
    loads = rotor.load_proxies(plane, u, made.step, made.speed)
    return RotorView(hub, np.array([averaged.mean(), averaged.std()]), loads)


@lru_cache(maxsize=4)
def _disc_weights(rotor: Rotor, grid: Grid) -> Floats:
    return rotor.disc_weights(Plane(grid.y, grid.z))
