"""Autocovariance and integral scales. Time, lag and frequency are the last axis."""

import numpy as np
from numpy.typing import NDArray

from tidesynth.analysis.spectra import mean_cospectrum
from tidesynth.arrays import Floats


def autocovariance(fluctuation: Floats, periodic: bool) -> Floats:
    """At lags 0, 1, ..., averaged over the second-last axis. Sums are divided by the length."""
    from scipy import fft

    steps = fluctuation.shape[-1]
    padded = steps if periodic else fft.next_fast_len(2 * steps, real=True)
    transform = np.fft.rfft(fluctuation, padded, norm="ortho")
    power = mean_cospectrum(transform, transform)
    return fft.irfft(power, padded)[..., :steps] * padded / steps


def looped_autocovariance(spectrum: Floats, steps: int, step: float) -> Floats:
    """Of a record that loops, from its periodogram at every frequency from zero."""
    from scipy import fft

    return fft.irfft(spectrum, steps) / (2 * step)


def covariance_of(variances: Floats, steps: int) -> Floats:
    """The covariance of a process that loops in ``steps``, from the variance at k = 1, 2, ..."""
    from scipy import fft

    padding = [(0, 0)] * (variances.ndim - 1) + [(1, 0)]
    return fft.irfft(np.pad(variances, padding), steps) * steps / 2


def expected_autocovariance(covariance: Floats, steps: int, periodic: bool) -> Floats:
    """The mean of :func:`autocovariance` for records whose own mean has been removed.

    It falls short of the true covariance, which is why short records under-read long scales.
    """
    covariance = covariance[..., :steps]
    if periodic:
        return covariance
    running = np.cumsum(covariance, axis=-1)
    with_mean = (running + running[..., ::-1] - covariance[..., :1]) / steps
    of_mean = with_mean.mean(axis=-1, keepdims=True)
    overlap = (steps - np.arange(steps)) / steps
    return overlap * (covariance + of_mean) - 2 * np.cumsum(with_mean, axis=-1)[..., ::-1] / steps


def first_zero(covariance: Floats) -> NDArray[np.intp]:
    """The first lag at which the covariance is not positive; the last lag if there is none."""
    ended = covariance <= 0
    return np.where(ended.any(axis=-1), ended.argmax(axis=-1), covariance.shape[-1] - 1)


def integral_time(covariance: Floats, step: float, limit: NDArray[np.intp] | None = None) -> Floats:
    """The correlation integrated over the lags below ``limit``, by default its first zero.

    Times the mean speed it is the integral length scale (Naberezhnykh 2023, equation 2.12).
    """
    limit = first_zero(covariance) if limit is None else limit
    inside = np.arange(covariance.shape[-1]) < limit[..., None]
    variance = np.where(covariance[..., 0] > 0, covariance[..., 0], np.nan)
    return step * ((covariance * inside).sum(axis=-1) / variance - 0.5)


def integral_time_kernel(frequency: Floats, step: float, limit: NDArray[np.intp]) -> Floats:
    """The :func:`integral_time` of a pure wave of each frequency."""
    half_turn = np.pi * frequency * step
    return step * np.sin((2 * limit[..., None] - 1) * half_turn) / (2 * np.sin(half_turn))
