"""The turbulence of one class of windows: noise, coherence, and each component's fit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tidesynth.analysis import beams
from tidesynth.analysis.spectral_fits import fit_noise
from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.site.description import Series
from tidesynth.site.fitting.beams.choice import SEPARATE, BeamFit, fit_beams
from tidesynth.site.fitting.beams.layers import Layers
from tidesynth.site.fitting.beams.readings import cell_spectra
from tidesynth.site.fitting.coherence import CoherenceFit, PairSet, between_cells, fit_coherence
from tidesynth.site.fitting.component import ComponentFit
from tidesynth.site.fitting.pool import Pool
from tidesynth.site.fitting.profiles import series_of

# The noise floor is fitted above this share of the top frequency.
_NOISE_BAND = 0.2
_WAVE_ERROR = 0.5
# The share of a band's power from which waves spoil it for a fit to the beams.
_WAVY = 0.05
_MOST_SLANT_GAIN = 1.25
_UPRIGHT = np.array([0.0, 0.0, 1.0])


@dataclass(eq=False)
class Turbulence:
    """Arrays run over the cells in ``live``: those with spectra from enough windows."""

    pool: Pool
    z: Floats
    speed: Floats
    """Both for every cell."""
    cells: Any
    """Those that are the class's heights."""
    coherence: dict[str, CoherenceFit] = field(default_factory=dict)
    beam_fit: BeamFit | None = None
    """Its flow supplies what the variance method must assume."""

    @cached_property
    def live(self) -> Any:
        if not self.pool.windows:
            return np.empty(0, dtype=np.intp)
        counts = self.pool.parts["stresses"].weight[0, :, 0]
        enough = np.flatnonzero((counts >= max(1, counts.max() / 2)) & (self.speed > 0))
        return np.intersect1d(enough, self.cells)

    def spread(self, values: Floats) -> Floats:
        """Values of the live cells, or one for them all, along the class's heights."""
        by_cell = np.full(self.z.size, np.nan)
        by_cell[self.live] = values
        return by_cell[self.cells]

    def series(
        self, value: Floats, error: Floats, forms: Sequence[str], **labels: Any
    ) -> Series | None:
        z = self.z[self.cells]
        return series_of(z, self.spread(value), self.spread(error), forms, **labels)

    @property
    def windows(self) -> Floats:
        return self.pool.parts["stresses"].weight[0, self.live, 0]

    @property
    def is_closed(self) -> bool:
        """Whether the fitted flow's shares of u, v and w stand in for what the beams lack."""
        known = self.beam_fit is not None and self.pool.reducer.instrument.beams > 0
        return known and beams.needs_closure(self.pool.parts["axes"].value)

    @cached_property
    def weights(self) -> Floats:
        """(stress, channel, cell, band)."""
        if not self.is_closed:
            shape = self.mean_of("channels").shape
            return np.broadcast_to(self.pool.parts["weights"].value[..., None, None], (5, *shape))
        shares = self._modelled(np.eye(3), _UPRIGHT)
        weights = beams.stress_weights(self.pool.parts["axes"].value, shares)
        return np.moveaxis(weights, (2, 3), (0, 1))

    def _modelled(self, axes: Floats, spans: Floats) -> Floats:
        """The fitted flow's spectra (axis, cell, band), to a scale; ``spans`` are in cells."""
        assert self.beam_fit is not None
        fit, reducer = self.beam_fit.fits[self.beam_fit.chosen], self.pool.reducer
        spans = np.broadcast_to(spans * reducer.instrument.cell_size, axes.shape)
        heights = self.beam_fit.layers.height(self.z[self.live])
        k1 = 2 * np.pi * reducer.bands.inertial_centres / self.speed[self.live, None]
        places = zip(heights, k1, strict=True)
        return np.stack(
            [cell_spectra(fit.flow, fit.values, *p, axes, spans) for p in places], axis=1
        )

    @cached_property
    def _tensor_averaging(self) -> tuple[Floats, Floats] | None:
        """What a cell keeps of each component, and each beam's gain if its cell stood upright."""
        if not (
            self.beam_fit
            and self.beam_fit.chosen != SEPARATE
            and self.pool.reducer.instrument.beams
        ):
            return None
        axes, outward = (self.pool.parts[key].value for key in ("axes", "outward"))
        kept = self._modelled(np.eye(3), _UPRIGHT) / self._modelled(np.eye(3), 0 * _UPRIGHT)
        return kept, self._modelled(axes, _UPRIGHT) / self._modelled(axes, outward)

    def mean_of(self, key: str) -> Floats:
        return self.pool.parts[key].value[..., self.live, :]

    def averaging(self, component: str, slant: tuple[float, float] = (0.0, 0.0)) -> Floats:
        """What a cell's mean keeps of the spectrum, by the fitted coherence; all, without one."""
        if self._tensor_averaging:
            return self._tensor_averaging[0][COMPONENTS.index(component)]
        reducer, speed = self.pool.reducer, self.speed[self.live]
        name = next((name for name in (component, "u", "w") if name in self.coherence), None)
        if name is None or not reducer.instrument.cell_size:
            return np.ones((speed.size, reducer.bands.centres.size))
        model, size = self.coherence[name].model, reducer.instrument.cell_size
        return between_cells(model, name, reducer.bands.centres, 0 * speed, speed, size, slant)

    def noise(self) -> tuple[Floats, Floats]:
        """Each channel's floor (channel, cell) as a spectrum, and its error."""
        bands = self.pool.reducer.bands
        top = bands.centres > _NOISE_BAND * bands.frequency[-1]
        inertial = bands.mean(bands.frequency ** (-5 / 3)) * self.averaging("w")
        shapes = self.windows[:, None] * bands.counts
        channels, colour = self.mean_of("channels"), self.mean_of("colour")[..., top]
        white = channels[..., top] / colour
        # Bands with waves in them say little about the floor.
        waves = self.mean_of("waves")[:3].sum(axis=0) / np.maximum(channels.min(axis=0), 1e-30)
        shapes = 1 / (1 / shapes + waves**2)
        return fit_noise(white, inertial[:, top] / colour, shapes[:, top])

    def denoised(self) -> Floats:
        """(stress, cell, band), as cells that are all upright would see them.

        A slanted cell smooths differently. The variance method takes differences between beams,
        and would turn that small mismatch into a large error.
        """
        channels, waves = self.mean_of("channels"), self.mean_of("waves")
        floor = self.noise()[0][..., None] * self.mean_of("colour")
        if self._tensor_averaging:
            gain = self._tensor_averaging[1]
        else:
            slanted = [self.averaging("w", (x, y)) for x, y in self.pool.parts["slants"].value]
            gain = np.clip(self.averaging("w") / slanted, 1, _MOST_SLANT_GAIN)
        # Waves are far longer than a cell, and lose nothing.
        lost = np.where(waves[2] > 0.1 * channels, 0, channels - floor) * (gain - 1)
        if not self.is_closed:
            return self.mean_of("stresses") - waves + (self.weights * (lost - floor)).sum(axis=1)
        in_beams = np.tensordot(beams.stress_design(self.pool.parts["axes"].value), waves, 1)
        return (self.weights * (channels - in_beams + lost - floor)).sum(axis=1)

    def components(self) -> dict[str, ComponentFit]:
        bands, (floor, floor_error) = self.pool.reducer.bands, self.noise()
        spectra, channels, fits = self.denoised(), self.mean_of("channels"), {}
        coloured = floor[..., None] * self.mean_of("colour")
        for index, name in enumerate(COMPONENTS):
            weights = self.weights[index]
            of_noise = np.linalg.norm(weights * coloured, axis=0)
            # Averaged over height, so that it hardly depends on the errors that it weights.
            of_beams = np.linalg.norm(weights * channels, axis=0) - spectra[index]
            fits[name] = ComponentFit(
                component=name,
                bands=bands,
                spectrum=spectra[index],
                scatter=of_noise + np.maximum((of_beams - of_noise).mean(axis=0), 0),
                shapes=self.windows[:, None] * bands.counts,
                averaging=self.averaging(name),
                noise_error=np.linalg.norm(weights @ bands.widths * floor_error, axis=0),
                speed=self.speed[self.live],
            )
            if self.pool.reducer.wave_method == "pressure" and self.mean_of("waves").any():
                fits[name] = fits[name].bridged(self._wave_doubt(index))
        return fits

    def with_beam_fit(self, neighbour: BeamFit | None) -> "Turbulence":
        """With the candidate flows fitted to the bands that waves and sway leave clear."""
        if not self.pool.groups:
            return self
        peaks = np.any([fit.peaks > 0 for fit in self.components().values()], axis=0)
        waves = self.mean_of("waves")[:3].sum(axis=0) > _WAVY * self.mean_of("channels").min(axis=0)
        spoilt = np.ones((self.z.size, peaks.shape[1]), bool)
        padded = np.pad(peaks, [(0, 0), (1, 1)])
        spoilt[self.live] = waves | peaks | padded[:, :-2] | padded[:, 2:]
        layers = Layers(self.pool, self.z, self.speed, self.live, spoilt)
        return replace(self, beam_fit=fit_beams(layers, neighbour))

    def _wave_doubt(self, index: int) -> Floats:
        """How far off the waves' predicted spectrum may be, given their unknown spreading."""
        waves = self.mean_of("waves")
        return _WAVE_ERROR * (waves[2] if index == 2 else waves[0] + waves[1])

    def fit(self, with_coherence: Iterable[str]) -> dict[str, ComponentFit]:
        """Noise depends on cell averaging, that on coherence, and that on noise; so go round."""
        frequency, size = self.pool.reducer.bands.centres, self.pool.reducer.instrument.cell_size
        for last in (False, True) if size else (True,):
            fits = self.components()
            for name in with_coherence:
                sets = list(self._pairs(fits[name], COMPONENTS.index(name)))
                self.coherence.pop(name, None)
                if found := fit_coherence(sets, name, frequency, size, by_layer=last):
                    self.coherence[name] = found
        return self.components()

    def _pairs(self, fit: ComponentFit, index: int) -> Iterator[PairSet]:
        model, weights = fit.best.model, self.weights[index]
        # A channel with no weight may have gaps of its own.
        cross = np.where(weights, weights * self.mean_of("cross"), 0).sum(axis=1)
        usable = fit.significant & (fit.peak_share < 0.1)
        for place, count in enumerate(self.pool.reducer.separations):
            near = np.flatnonzero(np.isin(self.live + count, self.live[usable]) & usable)
            near = near[np.isfinite(cross[place, near]).all(axis=1)]
            far = np.searchsorted(self.live, self.live[near] + count)
            level, z = np.sqrt(model[near] * model[far]), self.z[self.live]
            yield PairSet(
                cross=cross[place, near] / level,
                power=(fit.spectrum[near] / model[near] + fit.spectrum[far] / model[far]) / 2,
                variance=(1 + fit.scatter[near] / level) ** 2 / (2 * fit.shapes[near])
                + (20 * self._wave_doubt(index)[near] / level) ** 2,
                apart=np.abs(z[far] - z[near]),
                speed=(fit.speed[near] + fit.speed[far]) / 2,
                z=(z[far] + z[near]) / 2,
            )

    def stress(self, name: str, fits: dict[str, ComponentFit]) -> tuple[Floats, Floats]:
        """A shear stress and its error."""
        index, first, second = beams.STRESS_NAMES.index(name), fits[name[0]], fits[name[1]]
        value = self.denoised()[index] @ first.widths
        if self.pool.reducer.instrument.axes is None:
            spread = (first.best.model + first.scatter) * (second.best.model + second.scatter) / 2
        else:
            spread = ((self.weights[index] * self.mean_of("channels")) ** 2).sum(axis=0)
        error = np.sqrt(spread / first.shapes @ first.widths**2)
        return value, np.fmax(error, self.between_windows(index))

    def tke(self) -> tuple[Floats, Floats]:
        """TKE and the square of its error, along the class's heights."""
        fits = self.components().values()
        tke = np.sum([fit.seen_variance * fit.gain for fit in fits], axis=0) / 2
        variance = np.sum([fit.variance_error**2 for fit in fits], axis=0) / 4
        return self.spread(tke), self.spread(variance)

    def between_windows(self, index: int) -> Floats:
        """A stress's standard error from the windows' own scatter."""
        return self.pool.parts["variances"].error[index, self.live]
