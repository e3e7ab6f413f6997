"""Flows made by our peers, an ADCP that stands in them, and a rotor. None of it uses tidesynth."""

from dataclasses import dataclass

import numpy as np
import pytest
import rainflow
import xarray
from scipy import fft
from scipy.ndimage import map_coordinates

SPEED, HUB, DIAMETER, RPM, DEPTH = 2.2, 18.0, 20.0, 10.5, 40.0
STEP, STEPS = 0.5, 1200
LOADS = ("thrust", "tilt", "yaw", "blade")


@dataclass(frozen=True)
class Eddies:
    """One box. ``gains``, ``widen`` and ``heighten`` make it other than Mann's."""

    length: float
    gamma: float
    alpha_epsilon: float
    gains: tuple = (1, 1, 1)
    widen: float = 1.0
    heighten: float = 1.0


@dataclass(frozen=True)
class Flow:
    """The sum of some boxes, which repeat after ``nodes`` in y and z."""

    eddies: tuple
    spacing: float = 1.0
    nodes: int = 64
    fall: float = 0.0
    """The share of the hub's sigma that is lost with each metre of height."""
    peer: str = "hipersim"

    def boxes(self, count, seed=0):
        """Each is ten minutes, as (component, time, y, z)."""
        makers = [getattr(self, f"_{self.peer}")(eddies) for eddies in self.eddies]
        for number in range(count):
            total = sum(
                np.float32(eddies.gains)[:, None, None, None] * make(1000 * seed + 10 * number + n)
                for n, (eddies, make) in enumerate(zip(self.eddies, makers, strict=True), 1)
            )
            # What is furthest downstream arrived first.
            yield (total - total.mean(axis=1, keepdims=True))[:, ::-1]

    def _hipersim(self, eddies):
        from hipersim import MannSpectralTensor

        tensor = MannSpectralTensor(
            alphaepsilon=eddies.alpha_epsilon,
            L=eddies.length,
            Gamma=eddies.gamma,
            Nxyz=(STEPS, self.nodes, self.nodes),
            dxyz=(SPEED * STEP, self.spacing / eddies.widen, self.spacing / eddies.heighten),
            double_xyz=(False, False, False),
        )
        return lambda seed: tensor.generate(seed, n_cpu=1).uvw

    def _mannrs(self, eddies):
        Stencil = pytest.importorskip("mannrs").Stencil
        side, size = self.spacing * self.nodes, {"Nx": STEPS, "Ny": self.nodes, "Nz": self.nodes}
        size |= {
            "Lx": SPEED * STEP * STEPS,
            "Ly": side / eddies.widen,
            "Lz": side / eddies.heighten,
        }
        repeating = {"aperiodic_y": False, "aperiodic_z": False}
        stencil = Stencil(L=eddies.length, gamma=eddies.gamma, **size, **repeating).build()

        def make(seed):
            box = stencil.turbulence(eddies.alpha_epsilon, seed)
            return np.array([box.U, box.V, box.W])

        return make

    def level(self, z):
        return 1 - self.fall * (z - HUB)

    def rotor_planes(self, box):
        """The speed (time, z, y) over each rotor that fits in the box."""
        count = 2 * int(np.ceil(DIAMETER / 2 / self.spacing)) + 1
        z = HUB + (np.arange(count) - count // 2) * self.spacing
        for y0 in range(0, self.nodes - count + 1, count):
            for z0 in range(0, self.nodes - count + 1, count):
                u = box[0, :, y0 : y0 + count, z0 : z0 + count].transpose(0, 2, 1)
                yield mean_speed(z)[:, None] + self.level(z)[:, None] * u


def mean_speed(z):
    return SPEED * (z / HUB) ** (1 / 7)


@dataclass(frozen=True)
class Adcp:
    """A Nortek Signature 0.5 m above the bed, with cells of 1 m and its x axis east."""

    misalignment: float = 0.0
    """Degrees from the x axis to the flow, towards north."""
    noise: float = 0.05
    triangular: bool = False
    """Whether a cell's weight tapers over two cells, as a real pulse makes it."""
    cells: int = 29

    @property
    def ranges(self):
        return 1.5 + np.arange(self.cells)

    def look(self, flow, box):
        """(beam, cell, time). The box repeats, so Fourier series interpolate it exactly."""
        azimuth = np.radians(np.array([0, -90, 180, 90, 0]) - self.misalignment)
        slant = np.radians([25, 25, 25, 25, 0])
        axes = np.array([np.cos(azimuth), np.sin(azimuth), 0 * slant]) * np.sin(slant)
        axes[2] = np.cos(slant)
        offsets = np.arange(-0.875, 1, 0.25) if self.triangular else np.arange(-0.4, 0.5, 0.2)
        weights = 1 - self.triangular * np.abs(offsets)
        frequency, seen = fft.rfftfreq(STEPS, STEP), []
        for axis in axes.T:
            x, y, rise = (self.ranges[:, None] + offsets).ravel() * axis[:, None] / axis[2]
            z = 0.5 + rise
            along = np.tensordot(np.float32(axis), box, 1).reshape(STEPS, -1)
            across, up = (_dirichlet(place / flow.spacing, flow.nodes) for place in (y, z))
            points = np.float32(across[:, :, None] * up[:, None]).reshape(z.size, -1) @ along.T
            delay = np.exp(-2j * np.pi * np.outer(x / SPEED, frequency))
            points = fft.irfft(fft.rfft(points) * delay, STEPS) * flow.level(z)[:, None]
            points += axis[0] * mean_speed(z)[:, None]
            seen.append(weights @ points.reshape(self.cells, offsets.size, -1) / weights.sum())
        return np.array(seen)

    def write(self, path, looks, beams, seed=0):
        """In DOLfYN's layout."""
        velocity = np.concatenate(looks, axis=2)
        velocity += self.noise * np.random.default_rng(seed).standard_normal(velocity.shape)
        time = "time", np.arange(velocity.shape[2]) * STEP, {"units": "seconds since 2026-01-01"}
        variables = {"vel": (("dir", "range", "time"), np.float32(velocity[:4]))}
        if beams == 5:
            variables["vel_b5"] = ("range", "time"), np.float32(velocity[4])
        attributes = {"inst_make": "Nortek", "inst_model": "Signature", "coord_sys": "beam"}
        attributes |= {"beam_angle": 25, "cell_size": 1, "mount_height": 0.5, "water_depth": DEPTH}
        xarray.Dataset(variables, {"time": time, "range": self.ranges}, attributes).to_netcdf(path)


def _dirichlet(places, nodes):
    turns = np.subtract.outer(places, np.arange(nodes)) / nodes
    return np.sinc(nodes * turns) / np.sinc(turns) * np.cos(np.pi * turns)


def damages(u, spacing, exponent=4, step=STEP):
    """Rainflow damage of each of ``LOADS`` on three blades that each carry r u^2."""
    radius = (np.arange(10) + 0.5) * DIAMETER / 20
    time = np.arange(len(u))[:, None, None]
    angle = 2 * np.pi * (time * step * RPM / 60 + np.arange(3)[:, None] / 3)
    z, y = (len(u[0]) // 2 + radius * part(angle) / spacing for part in (np.cos, np.sin))
    push = radius * map_coordinates(u, [time + 0 * z, z, y], order=1, mode="nearest") ** 2
    moment, angle = push @ radius, angle[..., 0]
    tilt, yaw = ((moment * part(angle)).sum(axis=1) for part in (np.cos, np.sin))
    found = [
        sum(count * size**exponent for size, count in rainflow.count_cycles(load.tolist()))
        for load in (push.sum(axis=(1, 2)), tilt, yaw, *moment.T)
    ]
    return np.array([*found[:3], np.mean(found[3:])])


def fatigue_ranges(samples, exponent=4):
    """From independent samples of :func:`damages`; and their relative standard errors."""
    mean = np.mean(samples, axis=0)
    error = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples)) / mean / exponent
    return mean ** (1 / exponent), error
