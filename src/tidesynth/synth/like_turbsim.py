"""A generator with TurbSim's statistics, for comparing with results that were made with it."""

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS, STRESSES
from tidesynth.errors import InputError
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.phases import draw_phasors
from tidesynth.kernels.roots import cholesky
from tidesynth.summary import Repair
from tidesynth.synth.effects.constraints import measured_phasors
from tidesynth.synth.generator import Generator, ProgressFn
from tidesynth.synth.veers.generator import Veers
from tidesynth.target.stated import StatedCoherence
from tidesynth.target.target import Target
from tidesynth.target.turbsim import TurbSimTarget

# Frequencies this close share a factor, which moves a coherence by under 1e-3.
_BAND = 0.005
# A matrix, its copy with the nugget and its factor, and where each entry is in the table.
_BYTES_AN_ENTRY = 40
# TurbSim takes a measured point for a node that is this close, m.
_SAME_POINT = 1e-4


class LikeTurbSim(Generator):
    """Its coefficients do not have unit variance: they turn the case's spectra into TurbSim's."""

    def __init__(self, target: Target, lattice: Lattice, device: Device, memory: int) -> None:
        super().__init__(target, lattice, device, memory)
        self._own = TurbSimTarget(target.case, target.case.synthesis.like_turbsim or 5)
        self._host, self._veers = Device(threads=device.threads), None
        if not any(map(self._own.leans, COMPONENTS)) and len(target.case.constraints) < 2:
            none = dict.fromkeys(f"stress_{name}" for name in STRESSES)
            turbulence = target.case.turbulence.model_copy(update=none)
            unmixed = Target(target.case.model_copy(update={"turbulence": turbulence}))
            self._veers = Veers(unmixed, lattice, self._host, memory)

    @classmethod
    def method(cls, case: Case, component: str) -> str:
        return "like TurbSim"

    @classmethod
    def working_bytes(cls, case: Case, lattice: Lattice) -> int:
        dense = any(map(TurbSimTarget(case, case.synthesis.like_turbsim or 5).leans, COMPONENTS))
        entries = (case.grid.ny * case.grid.nz + lattice.nz) ** 2
        return max(_BYTES_AN_ENTRY * entries * dense, Veers.working_bytes(case, lattice))

    def fill(self, planes: Array, seed: int, progress: ProgressFn) -> list[Repair]:
        made, repairs = np.zeros(planes.shape, planes.dtype), []
        if self._veers:
            repairs = self._veers.fill(made, seed, progress)
            if self.target.case.constraints:
                self._veers.condition(made, seed)
        for index in range(3 * (not self._veers)):
            self._fill_leaning(made[index], index, seed)
            progress((index + 1) / 3)
        made *= self._amplitudes(self._own)
        made = np.tensordot(self._own.mixing.astype(made.dtype), made, 1)
        wanted = self._amplitudes(self.target)
        made /= np.where(wanted > 0, wanted, np.inf)
        planes[...] = made if isinstance(planes, np.ndarray) else self.device.put(made)
        return repairs

    def condition(self, planes: Floats, seed: int) -> None:
        """The measured series went in as the planes were filled."""

    def _amplitudes(self, target: Target | TurbSimTarget) -> Floats:
        spectra = [target.synthesised_spectrum(name, self.lattice.z).T for name in COMPONENTS]
        return np.sqrt(spectra)[:, :, None, :, None]

    def _nodes(self) -> Floats:
        """Rows and columns of the lattice in TurbSim's order: the grid upwards, then the tower."""
        grid, lattice = self.target.case.grid, self.lattice
        below, stride = lattice.nz - grid.nz, round(grid.dy / lattice.dy)
        nodes = [(r, c) for r in range(below, lattice.nz) for c in range(0, lattice.ny, stride)]
        tower = [(row, lattice.ny // 2) for row in range(below, -1, -1) if below]
        return np.array(list(dict.fromkeys(nodes + tower))).T

    def _fill_leaning(self, planes: Floats, index: int, seed: int) -> None:
        name, case, lattice = COMPONENTS[index], self.target.case, self.lattice
        if case.turbulence[name].coherence is None:
            return
        (rows, columns), point = self._nodes(), self._own.reference
        y, z, frequency = lattice.y[columns], lattice.z[rows], case.time.frequency
        measured = [
            (each, np.nan_to_num(measured_phasors(self.target, each, number, set())[index]))
            for number, each in enumerate(case.constraints, 1)
            if name in each.components
        ]
        first = next((phasors for each, phasors in measured if each is point), None)
        heights = np.append(point.z if point else z[0], z)
        quarter = self._own.synthesised_spectrum(name, heights) ** (0.25 * (self._own.version > 1))
        places = (
            np.abs(columns[:, None] - columns) * lattice.nz + rows[:, None]
        ) * lattice.nz + rows
        lags, root = (
            lattice.dy * np.arange(lattice.ny)[:, None, None],
            StatedCoherence(self.target).root,
        )

        def fill_band(bins: Floats) -> None:
            at, matrix = np.sqrt(frequency[bins[0]] * frequency[bins[-1]]), np.eye(z.size + 1)
            table = root(name, self._host, at, lags, lattice.z[:, None], lattice.z)
            matrix[1:, 1:] = np.broadcast_to(table, (lattice.ny, lattice.nz, lattice.nz)).take(
                places
            )
            noise = draw_phasors(self._host, (seed, index), bins, z.size + 1, float)
            if point and first is not None:
                matrix[0, 1:] = matrix[1:, 0] = root(
                    name, self._host, at, y - point.y, heights[0], z
                )
                noise[:, 0, 0], noise[:, 1, 0] = first[bins].real, first[bins].imag
            lower, passed = cholesky(self._host, matrix[None, None])
            if not passed[0]:
                raise InputError(
                    f"synthesis.like_turbsim: TurbSim cannot factorise the coherence of {name} at "
                    f"{at:.3g} Hz, so it has no statistics to match; remove this key"
                )
            weights = quarter[:, bins].T[:, None]
            leaning = ((noise * weights).reshape(-1, z.size + 1) @ lower[0, 0].T).reshape(
                noise.shape
            )
            leaning /= np.where(weights > 0, weights, np.inf)
            planes[bins[0] : bins[-1] + 1, :, rows, columns] = leaning[..., 1:]

        bands = np.flatnonzero(np.diff(np.log(frequency) // _BAND)) + 1
        list(self._host.map(fill_band, np.split(np.arange(frequency.size), bands)))
        for each, phasors in measured:
            for node in np.flatnonzero(np.hypot(y - each.y, z - each.z) < _SAME_POINT):
                planes[:, :, rows[node], columns[node]] = np.c_[phasors.real, phasors.imag]
