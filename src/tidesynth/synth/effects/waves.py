"""One realisation of a case's waves: a component at each frequency, each with its own direction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tidesynth.analysis.waves import Linear, jonswap, spread_angles, spread_table
from tidesynth.arrays import Floats
from tidesynth.case.sea_state import Waves
from tidesynth.errors import InputError
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.phases import draw_shares
from tidesynth.kernels.series import continued, sparse_series
from tidesynth.synth.effects.kinds import Addition
from tidesynth.target.target import Target

if TYPE_CHECKING:
    from tidesynth.kernels.cuda.waves import WaveKernels

_STREAM = 6
# Multiples of the peak frequency that hold all but 0.2 % of a JONSWAP sea.
_LOWEST, _HIGHEST = 0.5, 5.0
_BREAKING_STEEPNESS = 0.142


class WaveOrbits(Addition):
    def velocity(self, seed: int) -> Callable[[Floats, Floats], Floats]:
        return partial(Sea(self.target, seed).velocity, 0.0)

    def kernels(self, device: Device, places: Array) -> "WaveKernels":
        """The same waves on a GPU, at ``places`` (point, y or z)."""
        from tidesynth.kernels.cuda.waves import WaveKernels

        case = self.target.case
        sea, clock = Sea(self.target, case.seed), case.time
        waves, frequency, depth = sea.waves, clock.frequency[sea.bins], sea.linear.depth
        regular, still = waves.model == "regular", Linear(frequency, 0.0, depth)
        variance = sea.amplitude**2 / 2 if regular else sea.still_spectrum * clock.frequency_step
        spreads = waves.spreading and not regular
        return WaveKernels(
            device=device,
            dtype=case.synthesis.precision,
            stream=_STREAM,
            period=clock.synthesised_steps,
            first_bin=int(sea.bins[0]),
            sea=device.put(np.array([frequency, variance, still.group_speed / still.relative])),
            fixed=regular,
            keeps_action=waves.wave_action,
            frequency_step=float(clock.frequency_step),
            direction=float(np.radians(waves.direction)),
            spread=device.put(np.array(spread_table(waves.spreading or 0))) if spreads else None,
            speed=float(self.target.depth_averaged_speed()),
            yaw=float(np.radians(case.flow.yaw)),
            depth=float(depth),
            places=places,
        )

    def name(self) -> str:
        return "waves"

    def notes(self) -> list[str]:
        return [Sea(self.target, self.target.case.seed).description()]


@dataclass(frozen=True, eq=False)
class Sea:
    target: Target
    seed: int

    @property
    def waves(self) -> Waves:
        assert self.target.case.waves is not None
        return self.target.case.waves

    @cached_property
    def bins(self) -> Any:
        """Indices into the clock's frequencies."""
        multiples = self.target.case.time.frequency * self.waves.period
        if not multiples[0] < 0.8 or not multiples[-1] > 1.5:
            raise InputError(
                "waves.period: is outside what [time] resolves; lengthen time.duration or shorten "
                "time.step"
            )
        if self.waves.model == "regular":
            return np.array([np.abs(multiples - 1).argmin()])
        return np.flatnonzero((multiples > _LOWEST) & (multiples < _HIGHEST))

    @cached_property
    def _shares(self) -> Floats:
        return draw_shares((self.seed, _STREAM), 2 * self.bins.size).reshape(2, -1)

    @cached_property
    def heading(self) -> Floats:
        spread = spread_angles(self._shares[1], self.waves.spreading) if self.waves.spreading else 0
        return (
            np.radians(self.waves.direction)
            + spread * (self.waves.model != "regular")
            + np.zeros(self.bins.size)
        )

    @cached_property
    def linear(self) -> Linear:
        case = self.target.case
        assert case.flow.depth is not None
        current = self.target.depth_averaged_speed() * np.cos(
            self.heading - np.radians(case.flow.yaw)
        )
        return Linear(case.time.frequency[self.bins], current, case.flow.depth)

    @property
    def still_spectrum(self) -> Floats:
        waves = self.waves
        return jonswap(self.linear.frequency, waves.height, waves.period, waves.gamma)

    @cached_property
    def amplitude(self) -> Floats:
        waves, linear = self.waves, self.linear
        gain = linear.action_gain if waves.wave_action else np.isfinite(linear.wavenumber)
        if waves.model == "jonswap":
            spectrum = self.still_spectrum
            # The current cannot raise a sea past breaking.
            spectrum = np.minimum(gain * spectrum, np.maximum(spectrum, linear.saturation))
            return np.sqrt(2 * spectrum * self.target.case.time.frequency_step)
        amplitude, k = waves.height / 2 * np.sqrt(gain), linear.wavenumber[0]
        if np.isnan(k):
            raise InputError(
                "waves.period: the opposing current blocks this wave; lengthen it or slow the flow"
            )
        if amplitude[0] * k / np.pi > _BREAKING_STEEPNESS * np.tanh(k * linear.depth):
            raise InputError("waves.height: on this current the wave would break; lower it")
        return amplitude

    def description(self) -> str:
        hub = self.target.case.grid.hub_height
        along, up = (self.amplitude * part for part in self.linear.orbit(hub))
        sigma = np.sqrt(
            [
                part @ part / 2
                for part in (along * np.cos(self.heading), along * np.sin(self.heading), up)
            ]
        )
        if self.waves.model == "regular":
            size = (
                f"{2 * self.amplitude[0]:.3g} m high, with the record's nearest period of "
                f"{1 / self.linear.frequency[0]:.4g} s"
            )
        else:
            size = f"of significant height {4 * np.sqrt(self.amplitude @ self.amplitude / 2):.3g} m"
        return (
            f"On the current the waves are {size}. At the hub they have sigmas of "
            f"{', '.join(f'{s:.3g}' for s in sigma)} m/s, which the table leaves out"
        )

    def velocity(self, x: Floats | float, y: Floats, z: Floats) -> Floats:
        """(component, point, time) along the grid's axes."""
        along, up = self.linear.orbit(z[:, None])
        wave = self._surface(x, y)
        return self._series(
            np.array([along * np.cos(self.heading), along * np.sin(self.heading), 1j * up]) * wave
        )

    def pressure_head(self, z: float) -> Floats:
        """In m, at x = y = 0. At the surface it is the elevation."""
        return self._series(self.linear.pressure(z) * self._surface(0.0, np.zeros(1)))[0]

    def _surface(self, x: Floats | float, y: Floats) -> Any:
        travelled = np.outer(x + 0 * y, np.cos(self.heading)) + np.outer(y, np.sin(self.heading))
        phase = 2 * np.pi * self._shares[0] - np.nan_to_num(self.linear.wavenumber) * travelled
        return self.amplitude / 2 * np.exp(1j * phase)

    def _series(self, coefficients: Any) -> Floats:
        case = self.target.case
        clock, precision = case.time, case.synthesis.precision
        series = sparse_series(coefficients, self.bins, clock.synthesised_steps, precision)
        series = continued(series, case.record_steps)
        return series - series[..., : clock.steps].mean(axis=-1, keepdims=True)
