"""What a rotor sees of a plane of velocity (time, z, y), and proxies for its loads."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats
from tidesynth.kernels import compiled
from tidesynth.kernels.device import Device

TIP_SPEED_RATIO = 5.0
"""For the load proxies of a rotor with no stated rpm."""

_STATIONS = 12
_AZIMUTHS = 72
# A pass of NumPy costs as much as this many turning points cost the counter.
_FEW_TURNS = 20
# Steps times blades, at 200 bytes each.
_LONGEST_KEPT = 150_000
# Hz. A round figure for a speed or pitch controller, and well below 1P.
_CONTROL_BANDWIDTH = 0.05

_Indices = NDArray[np.intp]
Track = tuple[_Indices, Floats, Floats]
"""A moving point's cell, as the flat index in (time, z, y) of its first node, and how far up and
across the cell the point is."""


@dataclass(frozen=True, eq=False)
class Plane:
    """Evenly spaced nodes, between which values are bilinear, as load codes take them."""

    y: Floats
    z: Floats

    def weights(self, y: Floats, z: Floats, shares: Floats) -> Floats:
        """Node weights (z, y) that give the weighted mean of values at these points."""
        weights = np.zeros((self.z.size, self.y.size))
        for row, column, weight in self._corners(y, z):
            np.add.at(weights, (row, column), weight * shares)
        return weights / weights.sum()

    def along(self, values: Floats, y: Floats, z: Floats) -> Floats:
        """Values at moving points, whose first axis is time."""
        return _gathered(values, self.track(y, z))

    def track(self, y: Floats, z: Floats) -> Track:
        time = np.arange(len(y)).reshape(-1, *[1] * (y.ndim - 1))
        (row, up), (column, across) = self._cells(y, z)
        corner = (time * self.z.size + row) * self.y.size + column
        return corner, np.broadcast_to(up, corner.shape), np.broadcast_to(across, corner.shape)

    def _cells(self, y: Floats, z: Floats) -> list[tuple[_Indices, Floats]]:
        cells = []
        for axis, position in ((self.z, z), (self.y, y)):
            place = np.interp(position, axis, np.arange(axis.size))
            below = np.minimum(place.astype(np.intp), axis.size - 2)
            cells.append((below, place - below))
        return cells

    def _corners(self, y: Floats, z: Floats) -> list[tuple[_Indices, _Indices, Floats]]:
        sides = [[(below, 1 - part), (below + 1, part)] for below, part in self._cells(y, z)]
        return [(row, column, a * b) for row, a in sides[0] for column, b in sides[1]]


@dataclass(frozen=True, kw_only=True)
class Rotor:
    """Centred on y = 0, turning clockwise seen from upstream, with blade 1 up at t = 0."""

    diameter: float
    hub_height: float
    rpm: float | None
    blades: int = 3
    station: float = 0.75
    """The share of the radius at which the rotational spectrum is taken."""
    wohler_exponent: float = 12.0

    @property
    def _radii(self) -> Floats:
        return (np.arange(_STATIONS) + 0.5) / _STATIONS * self.diameter / 2

    def disc_weights(self, plane: Plane) -> Floats:
        """Node weights (z, y) for the mean over the swept area."""
        azimuth = np.arange(_AZIMUTHS)[:, None] * 2 * np.pi / _AZIMUTHS
        return plane.weights(*self._position(self._radii, azimuth), self._radii)

    def at_station(self, plane: Plane, u: Floats, step: float) -> Floats:
        """The speed at each blade's station, as (blade, time)."""
        radius = np.array(self.station * self.diameter / 2)
        return plane.along(u, *self._position(radius, self._azimuth(len(u), step))).T

    def load_proxies(
        self, plane: Plane, u: Floats, step: float, speed: float
    ) -> tuple[Floats, Floats]:
        """Thrust (time) and root moment (blade, time), each 1 in a uniform flow of ``speed``.

        Quasi-steady, at a constant thrust coefficient: each blade element carries its annulus's
        area times u|u|. There is no induction, control or structure.
        """
        find = _kept_blade_track if len(u) * self.blades <= _LONGEST_KEPT else _blade_track
        ratio = _gathered(u, find(self, tuple(plane.y), tuple(plane.z), len(u), step)) / speed
        pressure, area = ratio * np.abs(ratio), self._radii
        thrust = (pressure @ area).mean(axis=1) / area.sum()
        return thrust, (pressure @ (area * self._radii)).T / (area @ self._radii)

    def _azimuth(self, steps: int, step: float) -> Floats:
        assert self.rpm is not None
        turns = np.arange(steps)[:, None] * step * self.rpm / 60
        return 2 * np.pi * (turns + np.arange(self.blades) / self.blades)

    def _position(self, radius: Floats, azimuth: Floats) -> tuple[Floats, Floats]:
        return -radius * np.sin(azimuth), self.hub_height + radius * np.cos(azimuth)


def _blade_track(
    rotor: Rotor, y: tuple[float, ...], z: tuple[float, ...], steps: int, step: float
) -> Track:
    azimuth = rotor._azimuth(steps, step)[..., None]
    corner, up, across = Plane(np.array(y), np.array(z)).track(
        *rotor._position(rotor._radii, azimuth)
    )
    return corner, up.astype(np.float32), across.astype(np.float32)


# It is the same for every seed.
_kept_blade_track = lru_cache(maxsize=1)(_blade_track)


def _gathered(values: Floats, track: Track) -> Floats:
    if Device().has_loops(values.dtype):
        return compiled.interpolate(values, *track).astype(float)
    (corner, up, across), flat, row = track, values.reshape(-1), values.shape[-1]
    below, above = (
        flat.take(first) * (1 - across) + flat.take(first + 1) * across
        for first in (corner, corner + row)
    )
    return below * (1 - up) + above * up


def usual_rpm(speed: float, diameter: float) -> float:
    return TIP_SPEED_RATIO * speed * 60 / (np.pi * diameter)


def regulated(load: Floats, step: float) -> Floats:
    """What is left of a load when a controller takes out its slow changes: a first-order filter."""
    frequency = np.fft.rfftfreq(load.shape[-1], step)
    gain = 1j * frequency / (1j * frequency + _CONTROL_BANDWIDTH)
    return np.fft.irfft(np.fft.rfft(load) * gain, load.shape[-1])


def damage_equivalent_range(load: Floats, step: float, exponent: float) -> float:
    """The range that, repeated at 1 Hz, does the damage of the rainflow-counted load.

    (sum of n R^m / (f T))^(1/m), with residual half cycles (Naberezhnykh 2023, equation 2.19).
    """
    import rainflow

    # The counter is plain Python, so NumPy first takes out the turning points' innermost cycles.
    turns = load[np.diff(load, prepend=np.nan) != 0]
    rising = np.diff(turns) > 0
    turns = turns[np.concatenate([[True], rising[:-1] != rising[1:], [True]])[: turns.size]]
    closed = []
    while turns.size > _FEW_TURNS:
        size = np.abs(turns[1:] - turns[:-1])
        inner = ((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:])).nonzero()[0] + 1
        if inner.size * _FEW_TURNS < turns.size:
            break
        closed.append(size[inner])
        kept = np.ones(turns.size, bool)
        kept[inner] = kept[inner + 1] = False
        turns = turns[kept]
    # The last point is repeated because the counter finds nothing in a series of two.
    rest = rainflow.extract_cycles([*turns.tolist(), turns[-1]])
    sizes, counts = np.reshape([(size, count) for size, _, count, _, _ in rest], (-1, 2)).T
    sizes = np.concatenate([sizes, *closed])
    if not sizes.size or (largest := sizes.max()) == 0:
        return 0.0
    damages = (sizes / largest) ** exponent
    damage = counts @ damages[: counts.size] + damages[counts.size :].sum()
    return float(largest * (damage / (load.size * step)) ** (1 / exponent))
