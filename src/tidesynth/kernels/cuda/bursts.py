"""The factor for bursts, for several seeds at once on the GPU."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from tidesynth.kernels.cuda.card import LANES
from tidesynth.kernels.cuda.scaling import PatchFn, to_series
from tidesynth.kernels.device import Array, Device


@dataclass(frozen=True, kw_only=True, eq=False)
class BurstKernels:
    """Arrays are on the device. Places are (point, y or z)."""

    device: Device
    dtype: DTypeLike
    stream: int
    period: int
    steps: int
    amplitude: Array
    """Of the logarithm's Fourier coefficients, times the period."""
    length_scale: float
    flatness: float
    widest: float
    bisections: int
    places: Array
    sampled_places: Array
    """Those at which the spread is fitted to the flatness."""

    def factor(self, streams: Array) -> PatchFn:
        xp, launch = self.device.xp, self.device.card.launch
        seeds, modes = len(streams), len(self.amplitude)
        drawn = xp.empty((seeds, modes, 3), float)
        arguments = streams, self.stream, modes, self.length_scale, drawn
        launch("bursts.burst_modes", self.dtype, seeds * modes, *arguments)
        bounds = self.device.card.constant([[0, self.widest]] * seeds, float).copy()
        sample = self._logarithm(drawn, self.sampled_places)
        for _ in range(self.bisections):
            sums, sizes = self._sums(sample, bounds, 0.5), (sample.shape[1], self.steps)
            launch("bursts.bisect_spread", self.dtype, seeds, sums, *sizes, self.flatness, bounds)
        return partial(self._factor, drawn, bounds)

    def _factor(self, drawn: Array, bounds: Array, patch: slice) -> Array:
        series = self._logarithm(drawn, self.places[patch])
        (seeds, span, period), sums = series.shape, self._sums(series, bounds, 0.0)
        arguments = series, bounds, sums, span, period, self.steps
        self.device.card.launch("bursts.burst_factor", self.dtype, seeds * span * LANES, *arguments)
        return series

    def _logarithm(self, drawn: Array, places: Array) -> Array:
        (seeds, modes, _), span, bins = drawn.shape, len(places), self.period // 2 + 1
        out = self.device.xp.zeros((seeds, span, bins, 2), self.dtype)
        arguments = drawn, self.amplitude, modes, places, span, bins, out
        launch = self.device.card.launch
        launch("bursts.burst_coefficients", self.dtype, seeds * span * modes, *arguments)
        return to_series(self.device, out, self.period)

    def _sums(self, logarithm: Array, bounds: Array, share: float) -> Array:
        seeds, span, period = logarithm.shape
        sums = self.device.xp.empty((seeds, span, LANES, 2), np.float64)
        arguments = logarithm, bounds, share, span, period, self.steps, sums
        self.device.card.launch("bursts.sum_bursts", self.dtype, seeds * span * LANES, *arguments)
        return sums
