"""One seed's turbulence and mean flow on one device: fill, condition, scale, transform."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.case.grid import Grid
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.series import InverseTransform, coefficient_rows
from tidesynth.summary import Repair
from tidesynth.synth.choice import generator_of
from tidesynth.synth.effects.kinds import Effects
from tidesynth.synth.generator import ProgressFn
from tidesynth.synth.transform import inverse_transform
from tidesynth.target.target import Target


@dataclass(frozen=True, eq=False)
class Made:
    """On the lattice."""

    velocity: Array
    """On the host or the device."""
    variance: Floats
    """(component, z, y), along the mean flow."""
    least_u: Floats
    """(z, y)."""
    repairs: list[Repair]


class Pipeline:
    """A generator and the inverse transform, with their arrays on the device.

    The field ends on the host, without its additions.
    """

    def __init__(self, target: Target, lattice: Lattice, device: Device, memory: int) -> None:
        self.device, self._target, self._lattice = device, target, lattice
        self._transform = inverse_transform(target, lattice.z, device)
        memory = min(memory, device.resident_bytes) if device.is_gpu else memory
        self._generator = generator_of(target.case)(target, lattice, device, memory)

    def run(self, seed: int, effects: Effects, progress: ProgressFn) -> Made:
        try:
            store = self._new_store()
            planes = store.reshape(3, -1, 2, *store.shape[2:])
            planes = planes[:, 1 : 1 + self._target.case.time.frequency.size]
            repairs = self._generator.fill(planes, seed, lambda share: progress(share / 2))
            if self._target.case.constraints:
                self._generator.condition(planes, seed)
            factors = [each.factor(self._lattice, seed) for each in effects.modulations]
            transform = replace(self._transform, modulations=factors)
            if effects.gains:
                gain = effects.gain(self._lattice.y, self._lattice.z)
                transform = replace(transform, gain=self.device.put(gain, store.dtype))
            variance, least = self._to_time(store, transform, progress)
            velocity = self.device.get(store)[:, : transform.record_steps]
            return Made(velocity, variance, least, repairs)
        except Exception:
            if self.device.is_gpu:
                self._generator.forget()  # so that a retry has its memory
            raise

    def _new_store(self) -> Array:
        """On the GPU if it fits there; otherwise blocks travel to and from the host."""
        case, lattice = self._target.case, self._lattice
        shape = store_shape(case, lattice)
        dtype = np.dtype(case.synthesis.precision)
        fits = np.prod(shape) * dtype.itemsize <= self.device.resident_bytes
        fits &= not case.constraints  # conditioning is done on the host
        return (self.device.xp if fits else np).zeros(shape, dtype=dtype)

    def _to_time(
        self, store: Array, transform: InverseTransform, progress: ProgressFn
    ) -> tuple[Floats, Floats]:
        if self._target.case.turbulence.scaling == "hub":
            gains = self._hub_gains(store, transform)
            transform = replace(transform, amplitude=transform.amplitude * gains)
        device = self.device
        patches, variance = transform.patches(device, store), np.empty((3, *store.shape[2:]))
        least, finish = np.empty(store.shape[2:]), partial(transform.finish, device, store)
        for done, (part, lowest) in enumerate(device.map(finish, patches)):
            variance[patches[done]] = part
            if lowest is not None:
                least[patches[done][1:]] = lowest
            progress(0.5 + 0.5 * (done + 1) / len(patches))
        return variance, least

    def _hub_gains(self, store: Array, transform: InverseTransform) -> Array:
        """The factors that give the node nearest the hub its exact sigmas."""
        grid = self._target.case.grid
        (z, y), row = hub_node(grid, self._lattice), grid.hub_node[0]
        node = slice(3), slice(z, z + 1), slice(y, y + 1)
        series = self.device.get(transform.fluctuations(self.device, store, node))
        found = series[..., : transform.steps].std(axis=3)
        wanted = np.array([self._target.sigma(name, grid.z[[row]]) for name in COMPONENTS])
        return self.device.put(wanted[..., None] / np.maximum(found, 1e-18), store.dtype)[..., None]


def store_shape(case: Case, lattice: Lattice) -> tuple[int, int, int, int]:
    """(component, row, z, y): room for the Fourier coefficients, and for the record."""
    steps = max(case.time.synthesised_steps, case.record_steps)
    return 3, coefficient_rows(steps), lattice.nz, lattice.ny


def hub_node(grid: Grid, lattice: Lattice) -> tuple[int, int]:
    """The lattice's row and column at the grid's node nearest the hub."""
    (rows, columns), (row, column) = grid_nodes(grid, lattice), grid.hub_node
    return rows.start + row, columns.step * column


def grid_nodes(grid: Grid, lattice: Lattice) -> tuple[slice, slice]:
    """The grid's rows and columns within the lattice."""
    return slice(lattice.nz - grid.nz, None), slice(None, None, round(grid.dy / lattice.dy))
