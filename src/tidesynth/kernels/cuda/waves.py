"""Wave orbits, for several seeds at once on the GPU."""

from dataclasses import dataclass
from functools import partial

from numpy.typing import DTypeLike

from tidesynth.kernels.cuda.card import NULL
from tidesynth.kernels.cuda.scaling import PatchFn, to_series
from tidesynth.kernels.device import Array, Device


@dataclass(frozen=True, kw_only=True, eq=False)
class WaveKernels:
    """Arrays are on the device, and angles in radians. waves.cu says what each is."""

    device: Device
    dtype: DTypeLike
    stream: int
    period: int
    first_bin: int
    sea: Array
    fixed: bool
    keeps_action: bool
    frequency_step: float
    direction: float
    spread: Array | None
    speed: float
    yaw: float
    depth: float
    places: Array

    def orbits(self, streams: Array) -> PatchFn:
        seeds, modes = len(streams), self.sea.shape[1]
        drawn = self.device.xp.empty((seeds, modes, 5), float)
        self.device.card.launch(
            "waves.wave_modes",
            self.dtype,
            seeds * modes,
            *(streams, self.stream, self.sea, modes, int(self.fixed), int(self.keeps_action)),
            *(self.frequency_step, self.direction),
            *((NULL, 0) if self.spread is None else (self.spread, self.spread.shape[1])),
            *(self.speed, self.yaw, self.depth, drawn),
        )
        return partial(self._orbits, drawn)

    def _orbits(self, drawn: Array, patch: slice) -> Array:
        (seeds, modes, _), span = drawn.shape, patch.stop - patch.start
        out = self.device.xp.zeros((seeds, 3, span, self.period // 2 + 1, 2), self.dtype)
        self.device.card.launch(
            "waves.wave_coefficients",
            self.dtype,
            seeds * span * modes,
            *(drawn, modes, self.first_bin, self.places[patch], span, self.depth, self.period, out),
        )
        return to_series(self.device, out, self.period)
