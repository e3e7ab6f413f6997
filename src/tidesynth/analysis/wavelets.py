"""Morlet wavelets: spectra, intensity and coherence against time, and bursts.

The transform is done by FFT here, rather than by a wavelet library, so that its power is exactly
a spectral density.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from tidesynth.arrays import Floats

_OMEGA = 6.0
_CYCLES = 3.0
_COPIES = 12
# Bursts are sought above this frequency (Hz), where a window holds many eddies.
_BURST_FREQUENCY = 0.1
_BURST_QUANTILE = 0.99
_SETTLED = 0.05


@dataclass(frozen=True, eq=False)
class Morlet:
    """For series of ``steps`` samples, whose last axis is time. The ends wrap round."""

    steps: int
    step: float
    lowest: float = 0.0
    per_octave: int = 4

    @cached_property
    def frequency(self) -> Floats:
        """Falling from a third of the sampling rate, to where a record holds six cycles."""
        top = 1 / (3 * self.step)
        octaves = np.log2(top / max(self.lowest, 6 / (self.steps * self.step)))
        return top * 2 ** (-np.arange(max(int(octaves * self.per_octave), 0) + 1) / self.per_octave)

    @cached_property
    def _filters(self) -> Floats:
        from scipy import fft

        bins = fft.rfftfreq(self.steps, self.step)
        gain = np.exp(-((_OMEGA * (bins / self.frequency[:, None] - 1)) ** 2) / 2)
        gain[gain < 1e-12] = 0  # subnormal numbers are slow
        return gain * np.sqrt(2 * self.step * self.steps / (gain**2).sum(axis=1, keepdims=True))

    def transform(self, series: Floats) -> Any:
        """(..., frequency, time). Its squared magnitude is the instantaneous spectrum, per Hz."""
        from scipy import fft

        bins = fft.rfft(ends_joined(series))[..., None, :]
        return fft.ifft(bins * self._filters.astype(bins.real.dtype), self.steps)

    def spectrum(self, series: Floats) -> Floats:
        return np.abs(self.transform(series)) ** 2

    def variance(self, series: Floats) -> Floats:
        """Against time, within the band. Its root over the speed is the instantaneous intensity."""
        return self.frequency * np.log(2) / self.per_octave @ self.spectrum(series)

    def coherence(self, first: Floats, second: Floats) -> Floats:
        """Root coherence (frequency, time), smoothed over a few cycles either way."""
        from scipy import fft

        a, b = self.transform(first), self.transform(second)
        width = 2 * np.pi * fft.fftfreq(self.steps, self.step) * _CYCLES / self.frequency[:, None]
        products = [a * b.conj(), a * a.conj(), b * b.conj()]
        cross, power_a, power_b = fft.ifft(fft.fft(products) * np.exp(-(width**2) / 2))
        return np.abs(cross) / np.sqrt(np.maximum(power_a.real * power_b.real, 1e-300))


def ends_joined(series: Floats) -> Floats:
    """Less the ramp between its ends, since the jump where it wraps would pass for a burst."""
    ramp = np.linspace(-0.5, 0.5, series.shape[-1], dtype=series.dtype)
    return series - ramp * (series[..., -1:] - series[..., :1])


def burst_measures(series: Floats, step: float, random: np.random.Generator) -> Floats:
    """Flatness of the wavelet energy, that of phase-randomised copies, the copies' variance of
    it, the share of the time in bursts, and the peak energy over the mean.

    A Gaussian record shows bursts too, so a burst is what only 1 % of the copies' time reaches.
    """
    from scipy import fft

    series = ends_joined(series)
    morlet, transform = _burst_wavelets(series.size, step), fft.rfft(series.astype(np.float32))
    turns = (2 * np.pi * random.random((_COPIES, transform.size))).astype(np.float32)
    copies = fft.irfft(transform * (np.cos(turns) + 1j * np.sin(turns)), series.size)
    power = morlet.spectrum(np.vstack([series, copies], dtype=np.float32))
    # Each scale counts by the eddies that it holds, not by its energy.
    shares = (morlet.frequency / morlet.frequency.sum()).astype(np.float32)
    energy = ((shares / np.maximum(power.mean(axis=2), 1e-30))[:, None] @ power)[:, 0]
    flatness = (energy**2).mean(axis=1)
    in_bursts = (energy[0] > np.quantile(energy[1:], _BURST_QUANTILE)).mean()
    own, by_chance = flatness[0], flatness[1:]
    return np.array([own, by_chance.mean(), by_chance.var(ddof=1), in_bursts, energy[0].max()])


@lru_cache(maxsize=2)
def _burst_wavelets(steps: int, step: float) -> Morlet:
    return Morlet(steps, step, _BURST_FREQUENCY, per_octave=2)


def judge_bursts(mean: Floats, records: int) -> dict[str, Any]:
    """From the mean of :func:`burst_measures` over some records."""
    flatness, chance, variance, in_bursts, peak = map(float, mean)
    score = (flatness - chance) / max(np.sqrt(variance * (1 + 1 / _COPIES) / records), 1e-12)
    ratio = flatness / max(chance, 1e-12)
    # One record's score has a long tail, and a tide's own drift adds a little to the ratio.
    intermittent = bool(score > 4 + 2 / records and ratio > 1.03)
    return {
        "intermittent": intermittent,
        "flatness_ratio": ratio,
        "score": score,
        "time_in_bursts": in_bursts,
        "peak_energy": peak,
    }


def settling_time(series: Floats, step: float) -> float:
    """The stationarity test: the shortest averaging time that gives 95 % of the whole's sigma."""
    settled = (1 - _SETTLED) * series.std()
    centred = series - series.mean(dtype=float)
    sums = np.cumsum(np.pad([centred, centred**2], [(0, 0), (1, 0)]), axis=1, dtype=float)
    for parts in range(min(30, series.size // 2), 0, -1):
        size = series.size // parts
        ends = sums[:, : size * parts + 1 : size]
        mean, square = (ends[:, 1:] - ends[:, :-1]) / size
        if np.sqrt(np.maximum(square - mean**2, 0)).sum() >= parts * settled:
            break
    return series.size // parts * step
