"""From a store (seed, component, row, z, y) of unit phasors to velocity, in place on the GPU."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tidesynth.kernels.cuda.card import LANES, NULL
from tidesynth.kernels.device import Array, Device

PatchFn: TypeAlias = Callable[[slice], Array]
"""Series (seed, ..., point, period) on the device, for a run of points."""

# As in scaling.cu.
_TILE = 8
# Coefficients, cuFFT's copy and its work area, the series, and those of waves and bursts.
_COPIES = 6


def to_series(device: Device, coefficients: Array, period: int) -> Array:
    """The inverse FFT of (..., bin, part)."""
    pairs = coefficients.reshape(*coefficients.shape[:-2], -1)
    spectrum = pairs.view(np.result_type(pairs.dtype, np.complex64))
    return device.xp.ascontiguousarray(device.xp.fft.irfft(spectrum, n=period))


@dataclass(frozen=True, kw_only=True, eq=False)
class Scaling:
    """The twin of ``InverseTransform``, with additions. Arrays are on the device, or ``NULL``."""

    device: Device
    period: int
    steps: int
    """Those over which each point has its mean and sigma."""
    record_steps: int
    amplitude: Array
    """(component, z, bin)."""
    shares: Array
    """(z, component, source)."""
    sigma: Array
    """(component, z): to force on every point, or if there is a ``hub`` point, on that."""
    hub: int | None
    gain: Array
    """(point)."""
    mean_speed: Array
    rotation: Array
    """(3, 3, z)."""
    patterns: Array
    """(component, term, point). These times ``signals`` (term, step) are added."""
    signals: Array
    terms: int

    def apply(self, store: Array, factor: PatchFn | None, waves: PatchFn | None) -> Array:
        """Returns the variance along the mean flow (seed, component, z, y), on the device."""
        seeds, _, rows, nz, ny = store.shape
        variance = self.device.xp.empty((seeds, 3, nz, ny), store.dtype)
        centred, sigma, hub = bool(factor) or self.steps < self.period, self.sigma, NULL
        if self.hub is not None:
            patch = slice(self.hub, self.hub + 1)
            series = self._fluctuations(store, patch), factor(patch) if factor else NULL
            sigma, hub = NULL, self._scales(store, patch, *series, True, sigma)
        for patch in self.device.blocks(nz * ny, _COPIES * store.nbytes // (nz * ny)):
            span, sea = patch.stop - patch.start, (NULL, NULL)
            series = self._fluctuations(store, patch), factor(patch) if factor else NULL
            scales = self._scales(store, patch, *series, centred, sigma, hub, self.gain, variance)
            if waves:
                orbits = waves(patch)
                sea = orbits, self._scales(store, patch, orbits, NULL, True)
            self.device.card.launch(
                "scaling.assemble",
                store.dtype,
                seeds * -(-self.record_steps // _TILE) * span,
                *(*series, scales, self.mean_speed, self.rotation, *sea),
                *(self.patterns, self.signals, self.terms, self.period, self.record_steps),
                *(rows, nz, ny, patch.start, span, store),
            )
            del series, sea
        return variance

    def _fluctuations(self, store: Array, patch: slice) -> Array:
        (seeds, _, rows, nz, ny), bins = store.shape, self.period // 2 + 1
        span = patch.stop - patch.start
        coefficients = self.device.xp.empty((seeds, 3, span, bins, 2), store.dtype)
        self.device.card.launch(
            "scaling.scale_coefficients",
            store.dtype,
            seeds * -(-2 * bins // _TILE) * span,
            *(store, rows, nz, ny, patch.start, span),
            *(self.shares, self.amplitude, bins, coefficients),
        )
        return to_series(self.device, coefficients, self.period)

    def _scales(
        self,
        store: Array,
        patch: slice,
        series: Array,
        factor: Array,
        centred: bool,
        sigma: Array = NULL,
        hub: Array = NULL,
        gain: Array = NULL,
        variance: Array = NULL,
    ) -> Array:
        """Each series' mean and gain."""
        xp, launch, span = self.device.xp, self.device.card.launch, patch.stop - patch.start
        count = 3 * len(store) * span
        sums, scales = xp.empty((count, LANES, 2), float), xp.empty((count, 2), store.dtype)
        arguments = series, factor, span, self.period, self.steps, sums
        launch("scaling.sum_series", store.dtype, count * LANES, *arguments)
        launch(
            "scaling.find_scales",
            store.dtype,
            count,
            *(sums, self.steps, int(centred), *store.shape[3:], patch.start, span),
            *(sigma, hub, gain, scales, variance),
        )
        return scales
