"""Intermittency: a slow, smooth, lognormal factor on all three components of the turbulence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.grid import Clock
from tidesynth.case.sea_state import Intermittency
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.phases import draw_shares
from tidesynth.kernels.series import continued, sparse_series
from tidesynth.synth.effects.kinds import Modulation

if TYPE_CHECKING:
    from tidesynth.kernels.cuda.bursts import BurstKernels

_STREAM = 7
_BISECTIONS = 24
_WIDEST_SPREAD = 3.0


class Bursts(Modulation):
    """The factor's logarithm has correlation exp(-(t / time_scale)^2 - (r / length_scale)^2)."""

    @property
    def _asked(self) -> Intermittency:
        assert self.target.case.turbulence.intermittency is not None
        return self.target.case.turbulence.intermittency

    def factor(self, lattice: Lattice, seed: int) -> Callable[[slice, slice], Floats]:
        case = self.target.case
        return _Realisation(self._asked, case.time, case.record_steps, lattice, seed).factor

    def kernels(self, device: Device, lattice: Lattice, places: Array) -> "BurstKernels":
        """The same factor on a GPU, at the lattice's ``places`` (point, y or z)."""
        from tidesynth.kernels.cuda.bursts import BurstKernels

        case, asked = self.target.case, self._asked
        sampled = places.reshape(lattice.nz, lattice.ny, 2)[_sampled(lattice)]
        return BurstKernels(
            device=device,
            dtype=case.synthesis.precision,
            stream=_STREAM,
            period=case.time.synthesised_steps,
            steps=case.time.steps,
            amplitude=device.put(_amplitude(asked, case.time) * case.time.synthesised_steps),
            length_scale=float(asked.length_scale),
            flatness=float(asked.flatness),
            widest=_WIDEST_SPREAD,
            bisections=_BISECTIONS,
            places=places,
            sampled_places=device.xp.ascontiguousarray(sampled).reshape(-1, 2),
        )

    def flatness(self) -> float:
        return self._asked.flatness

    def correlation(self, seconds: Floats | float, metres: Floats | float) -> Floats:
        apart = (seconds / self._asked.time_scale) ** 2 + (metres / self._asked.length_scale) ** 2
        return np.exp(np.log(self.flatness()) / 4 * np.expm1(-apart))

    def level_scatter(self) -> float:
        """A record holds few bursts, and a taper weights them unevenly."""
        clock = self.target.case.time
        share = min(1, 2 * self._asked.time_scale / clock.duration)
        return (self.flatness() - 1) * share * (0.05 if clock.periodic else 1)


def _amplitude(asked: Intermittency, clock: Clock) -> Floats:
    """Of the logarithm at the lowest frequencies, for unit variance."""
    x = np.pi * clock.frequency * asked.time_scale
    amplitude = np.exp(-(x**2 - x[0] ** 2) / 2)[x < x[0] + 4]
    return amplitude / np.sqrt(2 * amplitude @ amplitude)


def _sampled(lattice: Lattice) -> tuple[slice, ...]:
    """The rows and columns at which the spread is fitted."""
    return tuple(slice(n // 6, None, max(n // 3, 1)) for n in (lattice.nz, lattice.ny))


@dataclass(frozen=True, eq=False)
class _Realisation:
    asked: Intermittency
    clock: Clock
    record_steps: int
    lattice: Lattice
    seed: int

    @cached_property
    def _modes(self) -> tuple[Floats, Floats, Any]:
        """Each frequency's amplitude, phase, and wavenumber as ky + i kz."""
        amplitude = _amplitude(self.asked, self.clock)
        phase, size, angle = draw_shares((self.seed, _STREAM), 3 * amplitude.size).reshape(3, -1)
        wavenumber = (
            2 / self.asked.length_scale * np.sqrt(-np.log(size)) * np.exp(2j * np.pi * angle)
        )
        return amplitude, 2 * np.pi * phase, wavenumber

    def _logarithm(self, rows: slice, columns: slice) -> Floats:
        amplitude, phase, k = self._modes
        y, z = self.lattice.y[columns, None], self.lattice.z[rows, None, None]
        coefficients = amplitude * np.exp(1j * (phase + k.real * y + k.imag * z))
        bins, steps = np.arange(amplitude.size), self.clock.synthesised_steps
        return continued(sparse_series(coefficients, bins, steps, np.float32), self.record_steps)

    @cached_property
    def _spread(self) -> float:
        """Found for this seed, since a short record holds too few of a lognormal's peaks."""
        sample = self._logarithm(*_sampled(self.lattice))[..., : self.clock.steps].astype(float)
        low, high = 0.0, _WIDEST_SPREAD
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            flatness = (self._normalised(np.exp(middle * sample)) ** 4).mean()
            low, high = (middle, high) if flatness < self.asked.flatness else (low, middle)
        return low

    def factor(self, rows: slice, columns: slice) -> Floats:
        """(z, y, time), with a mean square of one at every point, which keeps sigma."""
        return self._normalised(np.exp(np.float32(self._spread) * self._logarithm(rows, columns)))

    def _normalised(self, factor: Floats) -> Floats:
        squares = np.square(factor[..., : self.clock.steps])
        return factor / np.sqrt(squares.mean(axis=-1, keepdims=True))
