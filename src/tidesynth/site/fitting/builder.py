"""Running sums over the windows of one tide and speed bin."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.site.fitting.pool import Mean, Pool
from tidesynth.site.fitting.sea_state import CALM_HEIGHT, SeaState
from tidesynth.site.fitting.turbulence import Turbulence
from tidesynth.site.records.window import Reducer, Window

_FEWEST_TO_SPLIT = 4


class ClassBuilder:
    """Add a class's windows, then give it to ``classes.describe``. ``z`` is by cell."""

    def __init__(self, tide: str, reducer: Reducer, z: Floats, slowest: float) -> None:
        self.tide, self.reducer, self.z, self.slowest = tide, reducer, z, slowest
        self.windows = 0
        self.remarks = Counter[str]()
        self.means = defaultdict[str, Mean](Mean)
        # Each window with spectra is in one of these.
        self.calm, self.rough, self.left_out = (Pool(reducer) for _ in range(3))
        self.sea = SeaState()
        self.sample: Floats | None = None
        self._scatter: list[Floats] = []

    def add(self, window: Window) -> None:
        self.windows += window.whole
        self.remarks[window.remark] += window.whole
        angle, waves = np.radians(window.direction), window.waves
        values = {
            "speed": window.speed,
            "shape": window.speed / max(window.column_speed, 1e-9),
            "veer": window.veer,
            "boundary": np.array(self.reducer.boundary_of(window)),
            "heading": np.array([np.sin(angle), np.cos(angle)]) * window.column_speed,
            "misalignment": np.array(window.misalignment),
        }
        for key, value in values.items():
            self.means[key].add(value, window.samples / self.reducer.length)
        if not window.spectra:
            return
        self.sea.add(window, self.reducer.bands.widths)
        self.sample = window.sample if self.sample is None else self.sample
        if waves and waves.stresses is None and self.reducer.wave_method != "keep":
            self.left_out.add(window.spectra)
            return
        if (variance := window.variance) is None:
            spectra = window.spectra
            variance = (spectra.stresses[0] - spectra.waves[0]) @ self.reducer.bands.widths
        self._scatter.append(np.array([window.speed, variance], np.float32))
        if waves and waves.height >= CALM_HEIGHT:
            self.rough.add(window.spectra)
        else:
            self.calm.add(window.spectra)

    @property
    def cells(self) -> Any:
        """The class's heights: the cells with at least half the best one's data, rising."""
        coverage = self.means["speed"].weight
        cells = np.flatnonzero((coverage >= coverage.max() / 2) & (self.z > 0))
        return cells[np.argsort(self.z[cells])]

    @property
    def profile(self) -> Floats:
        """The mean speed along ``cells``."""
        return self.means["speed"].value[self.cells]

    @property
    def misalignment(self) -> float:
        return float(self.means["misalignment"].value)

    @property
    def is_split(self) -> bool:
        """With enough calm and rough windows, the sea's turbulence is told from the tide's own."""
        return min(self.calm.windows, self.rough.windows) >= _FEWEST_TO_SPLIT

    def scatter(self, sigma: Floats) -> Floats:
        """Each window's speed and sigma of u at the middle height; ``sigma`` is along ``cells``.

        A window's variance is corrected for noise and averaging by as much as the class's was.
        """
        known = np.flatnonzero(np.isfinite(sigma))
        middle = known[known.size // 2]
        speed, variance = np.array([each[:, self.cells[middle]] for each in self._scatter]).T
        good = np.isfinite(speed + variance)
        variance = variance[good] - variance[good].mean() + sigma[middle] ** 2
        return np.array([speed[good], np.sqrt(np.maximum(variance, 0))])

    def intensity_ratios(self, sigma: Floats) -> Floats:
        """Each window's intensity of u over the class's, as (window, height), at mid-heights."""
        known = np.flatnonzero(np.isfinite(sigma))
        middle = known[known.size // 4 : known.size - known.size // 4]
        speed, variance = np.array(self._scatter, float)[..., self.cells[middle]].swapaxes(0, 1)
        speed[~np.isfinite(variance) | ~(speed > 0)] = np.nan
        variance = variance - np.nanmean(variance, axis=0) + sigma[middle] ** 2
        squared = np.maximum(variance, 0) / speed**2
        return np.sqrt(squared * np.nanmean(speed**2, axis=0)) / sigma[middle]

    def turbulence(self, pool: Pool) -> Turbulence:
        return Turbulence(pool, self.z, self.means["speed"].value, self.cells)
