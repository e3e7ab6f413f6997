"""Linear waves on a uniform current in water of finite depth. Arguments broadcast."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tidesynth.arrays import Floats

GRAVITY = 9.80665
# Energy piles up without limit as a wave nears blocking; real waves have broken by then.
_SLOWEST_ENERGY = 0.05
_NEWTON_STEPS = 40
# Phillips' constant, at the high end of what is measured, so that the limit errs on the rough side.
_SATURATION = 0.015


@dataclass(frozen=True, eq=False)
class Linear:
    """Waves of a frequency in Hz, seen from the bed, on a current along their own direction."""

    frequency: Floats
    current: Floats | float
    depth: float

    @cached_property
    def wavenumber(self) -> Floats:
        """The root of (w - k U)^2 = g k tanh(k d); NaN where the current blocks the wave."""
        omega = 2 * np.pi * self.frequency
        # The frequency is concave in k, so Newton's steps rise to the longer of the two roots.
        k = omega / (np.sqrt(GRAVITY * self.depth) + np.abs(self.current))
        for _ in range(_NEWTON_STEPS):
            slope = self._group_speed(k) + self.current
            miss = omega - k * self.current - self._relative(k)
            k = k + miss / np.where(slope > 1e-6, slope, np.nan)
        carried = self._group_speed(k) + self.current > _SLOWEST_ENERGY * self._group_speed(k)
        return np.where(carried, k, np.nan)

    @property
    def relative(self) -> Floats:
        """The angular frequency seen from the moving water."""
        return self._relative(self.wavenumber)

    @property
    def group_speed(self) -> Floats:
        return self._group_speed(self.wavenumber)

    @property
    def action_gain(self) -> Floats:
        """Energy over that in still water, for the same flux of wave action; zero if blocked."""
        still = Linear(self.frequency, 0.0, self.depth)
        over_ground = self.group_speed + self.current
        return np.nan_to_num(self.relative / still.relative * still.group_speed / over_ground)

    @property
    def saturation(self) -> Floats:
        """The spectrum in m^2/Hz at which waves break: Phillips' k^-3, carried on the current."""
        density = np.pi * _SATURATION / self.wavenumber**3 / (self.group_speed + self.current)
        return np.nan_to_num(density)

    def orbit(self, z: Floats | float) -> tuple[Floats, Floats]:
        """Horizontal and vertical speed at height z, for a wave of unit amplitude."""
        rising, falling = self._decay(z)
        scale = self.relative / -np.expm1(-2 * self.wavenumber * self.depth)
        return np.nan_to_num(scale * (rising + falling)), np.nan_to_num(scale * (rising - falling))

    def pressure(self, z: Floats | float) -> Floats:
        """Pressure head at height z over the amplitude: cosh(k z) / cosh(k d)."""
        return np.nan_to_num(sum(self._decay(z)) / (1 + np.exp(-2 * self.wavenumber * self.depth)))

    def _decay(self, z: Floats | float) -> tuple[Floats, Floats]:
        k, z = self.wavenumber, np.minimum(z, self.depth)
        return np.exp(k * (z - self.depth)), np.exp(-k * (z + self.depth))

    def _relative(self, k: Floats) -> Floats:
        return np.sqrt(GRAVITY * k * np.tanh(k * self.depth))

    def _group_speed(self, k: Floats) -> Floats:
        twice = np.minimum(2 * k * self.depth, 50)
        return self._relative(k) / k * (1 + twice / np.sinh(twice)) / 2


def jonswap(frequency: Floats, height: float, period: float, gamma: float) -> Floats:
    """In m^2/Hz, with significant height ``height`` over all frequencies and peak ``period``."""

    def shape(x: Floats) -> Floats:
        x = np.maximum(x, 0.1)
        peak = np.exp(-((x - 1) ** 2) / (2 * np.where(x < 1, 0.07, 0.09) ** 2))
        return x**-5 * np.exp(-1.25 * x**-4) * gamma**peak

    x = np.geomspace(0.1, 100, 4000)
    return (height / 4) ** 2 * period * shape(frequency * period) / np.trapezoid(shape(x), x)


def spread_angles(shares: Floats, spreading: float) -> Floats:
    """Radians from the mean direction below which these shares of cos^2s(angle / 2) lie."""
    return np.interp(shares, *spread_table(spreading))


def spread_table(spreading: float) -> tuple[Floats, Floats]:
    """Shares, and the angles below which they lie."""
    angle = np.linspace(-np.pi, np.pi, 2001)
    weight = np.abs(np.cos(angle / 2)) ** (2 * spreading)
    return (np.cumsum(weight) - weight / 2) / weight.sum(), angle
