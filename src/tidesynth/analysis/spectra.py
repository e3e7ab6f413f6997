"""Spectra and coherence of records, and what their estimates come to for a known process.

Time and frequency are the last axis. Spectra are one-sided, per Hz.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tidesynth.arrays import Floats

# Kolmogorov's constant for one-dimensional spectra, across the flow and along it.
ACROSS, ALONG = 0.69, 0.69 * 3 / 4
_HANN_POWER = 3 / 8
# Tapering correlates neighbouring frequencies, so a sum over them varies this much more.
_HANN_INFLATION = 35 / 18


@dataclass(frozen=True)
class Estimator:
    """Periodograms of records of ``steps`` samples, ``step`` seconds apart.

    A record that loops leaks nothing and is transformed as it is. Any other gets a Hann taper.
    """

    steps: int
    step: float
    periodic: bool = False

    @property
    def bins(self) -> slice:
        # Under a taper, removing the mean disturbs the first frequency too.
        return slice(1 if self.periodic else 2, (self.steps + 1) // 2)

    @property
    def frequency(self) -> Floats:
        return np.arange(self.bins.start, self.bins.stop) / (self.steps * self.step)

    @property
    def inflation(self) -> float:
        """How many neighbouring frequencies are worth one independent one."""
        return 1.0 if self.periodic else _HANN_INFLATION

    @cached_property
    def taper(self) -> Floats:
        """Scaled to a mean square of one."""
        if self.periodic:
            return np.ones(self.steps)
        return np.sin(np.pi * np.arange(self.steps) / self.steps) ** 2 / math.sqrt(_HANN_POWER)

    def transform(self, fluctuation: Floats) -> NDArray[np.complexfloating[Any, Any]]:
        """Fourier coefficients whose squared magnitude is the spectrum."""
        from scipy import fft

        weights = self.taper * math.sqrt(2 * self.step / self.steps)
        return fft.rfft(fluctuation * weights.astype(fluctuation.dtype))[..., self.bins]

    def transform_into(self, fluctuation: Floats, out: NDArray[Any]) -> None:
        """For bulk work: at every frequency from zero, and short of a factor sqrt(2 step)."""
        tapered = fluctuation if self.periodic else fluctuation * self.taper.astype(out.real.dtype)
        np.fft.rfft(tapered, norm="ortho", out=out)  # with no norm, NumPy would work in float64

    def expected(self, covariance: Floats, odd: bool = False) -> Floats:
        """The mean periodogram of a process with this even covariance at lags 0, 1, ...

        Of an ``odd`` cross-covariance, it is the mean quadrature spectrum.
        """
        from scipy import fft

        part = np.imag if odd else np.real
        if self.periodic:
            return 2 * self.step * part(fft.rfft(covariance[..., : self.steps]))[..., self.bins]
        overlap = fft.irfft(np.abs(fft.rfft(self.taper, 2 * self.steps)) ** 2)[: self.steps]
        seen = covariance[..., : self.steps] * overlap / self.steps
        return 2 * self.step * part(2 * fft.rfft(seen) - seen[..., :1])[..., self.bins]


@dataclass(frozen=True, eq=False)
class Bands:
    """Runs of neighbouring frequencies, evenly spaced on a log axis where there are enough."""

    frequency: Floats
    ratio: float = 1.6
    narrowest: int = 2

    @cached_property
    def slices(self) -> list[slice]:
        spacing, edges = self.frequency[1] - self.frequency[0], [0]
        while edges[-1] < self.frequency.size:
            width = round(self.frequency[edges[-1]] * (self.ratio - 1) / spacing)
            edges.append(edges[-1] + max(self.narrowest, width))
        # A stub at the end joins the band before it.
        if len(edges) > 2 and self.frequency.size - edges[-2] < (edges[-1] - edges[-2]) / 2:
            del edges[-2]
        edges[-1] = self.frequency.size
        return [slice(edges[i], edges[i + 1]) for i in range(len(edges) - 1)]

    @cached_property
    def edges(self) -> NDArray[np.intp]:
        return np.array([0, *(band.stop for band in self.slices)])

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        return np.diff(self.edges)

    @property
    def widths(self) -> Floats:
        """In Hz, where the frequencies are multiples of the first."""
        return self.counts * self.frequency[0]

    @cached_property
    def centres(self) -> Floats:
        return self.mean(self.frequency)

    @cached_property
    def inertial_centres(self) -> Floats:
        """Where a spectrum that falls as f^(-5/3) equals its mean over each band."""
        return self.mean(self.frequency ** (-5 / 3)) ** (-3 / 5)

    def mean(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.edges[:-1], axis=-1, dtype=float) / self.counts


def cospectrum(first: NDArray[Any], second: NDArray[Any]) -> Floats:
    """The in-phase part of the cross-spectrum of two transforms.

    Coherence made from it can be negative, so unlike the magnitude it is not biased upward by
    noise, and it can be pooled over pairs and records.
    """
    return first.real * second.real + first.imag * second.imag


def mean_cospectrum(first: NDArray[Any], second: NDArray[Any]) -> Floats:
    """:func:`cospectrum` averaged over the second-last axis, without its large temporaries."""
    parts = [each.view(each.real.dtype) for each in (first, second)]
    sums = np.einsum("...pf,...pf->...f", *parts)
    return (sums[..., 0::2] + sums[..., 1::2]).astype(float) / first.shape[-2]


def welch(series: Floats, step: float, segment: int) -> tuple[Floats, Floats]:
    """Frequencies, and the mean spectrum of half-overlapping segments of every series."""
    estimator = Estimator(segment, step)
    pieces = sliding_window_view(series, segment, axis=-1)[..., :: segment // 2, :]
    pieces = pieces.reshape(-1, segment)
    transform = estimator.transform(pieces - pieces.mean(axis=-1, keepdims=True))
    return estimator.frequency, mean_cospectrum(transform, transform)


def dissipation_rate(compensated: Floats, speed: Floats | float, along_flow: bool) -> Floats:
    """In m^2/s^3, from the inertial range's level S f^(5/3), by Taylor's hypothesis.

    S = a e^(2/3) (U / 2 pi)^(2/3) f^(-5/3).
    """
    level = np.maximum(compensated, 0.0) / (ALONG if along_flow else ACROSS)
    return level**1.5 * 2 * np.pi / np.where(np.asarray(speed) > 0, speed, np.nan)
