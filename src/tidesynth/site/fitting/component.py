"""One component's sigma, length scale and spectrum, from noise-free band spectra by height."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from tidesynth import models
from tidesynth.analysis.cleaning import detrend_response
from tidesynth.analysis.spectra import Bands, dissipation_rate
from tidesynth.analysis.spectral_fits import FamilyFit, fit_family
from tidesynth.arrays import Floats

TIME_SCALES = np.geomspace(0.05, 400, 64)
"""The values of L / U tried, in s."""
SLOPES = (1.2, 1.4, 5 / 3, 1.9, 2.2)
USUAL_SPECTRA = {"u": "von-karman", "v": "von-karman", "w": "kaimal"}
"""What Naberezhnykh (2023, section 6.1.2) found at two sites."""
CLEAR_MARGIN = 4.0
"""In Akaike's criterion. The usual spectrum stands unless another beats it by this."""
_FAMILIES: dict[str, models.Spectrum] = {
    "von-karman": models.VonKarmanSpectrum(),
    "kaimal": models.KaimalSpectrum(),
}
# No spectral model is expected to hold more closely than this in any band.
_MODEL_ERROR = 0.07
_SIGNIFICANT = 3.0
_LARGEST_LENGTH_ERROR = 0.6
# A trend that holds more than this is the tide changing, not turbulence.
_LARGEST_TREND_GAIN = 1.08
# Hz. Wider than the band in which waves are removed, since a mooring's sway makes peaks too.
_PEAK_BAND = (0.04, 0.7)


def filipot_coefficients(time_scale: Floats, n: Floats | float) -> tuple[Floats, Floats]:
    """a and b of 1 / (a f^n + b), with unit variance and this integral time scale."""
    b = 1 / (4 * time_scale)
    return b / (b * np.sin(np.pi / n) / (np.pi / n)) ** n, b


@lru_cache(maxsize=32)
def _family(bands: Bands, component: str, name: str, slope: float) -> Floats:
    """Unit spectra (time scale, band)."""
    frequency, scales = bands.frequency, TIME_SCALES[:, None]
    if name == "filipot":
        a, b = filipot_coefficients(scales, slope)
        return bands.mean(1 / (a * frequency**slope + b))
    flow = models.LocalFlow(component=component, z=scales, speed=np.ones(1), length_scale=scales)
    return bands.mean(_FAMILIES[name].density(frequency, flow))


@dataclass(frozen=True, kw_only=True, eq=False)
class ComponentFit:
    """Arrays are (height, band) or (height)."""

    component: str
    bands: Bands
    spectrum: Floats
    """As the instrument saw it, less its noise."""
    scatter: Floats
    """What noise and other beams add to a band's standard error, as a spectrum."""
    shapes: Floats
    averaging: Floats
    """The share of a point's spectrum that a cell's mean keeps."""
    noise_error: Floats
    """Of the variance, from the fitted floor."""
    speed: Floats

    def pooled(self) -> "ComponentFit":
        """All heights as one, for a signal too weak to measure at each."""
        arrays = ("spectrum", "scatter", "shapes", "averaging", "noise_error", "speed")
        means = {key: getattr(self, key).mean(axis=0, keepdims=True) for key in arrays}
        heights = len(self.speed)
        # Noise is independent between heights; the turbulence is taken to be one signal.
        means["scatter"] /= np.sqrt(heights)
        means["noise_error"] /= np.sqrt(heights)
        return replace(self, **means)

    def bridged(self, doubt: Floats) -> "ComponentFit":
        """With the model fitted to the other bands standing in where the spectrum is in doubt."""
        model = replace(self, scatter=self.scatter + doubt * np.sqrt(self.shapes)).best.model
        trust = 1 / (1 + (doubt / (0.2 * model + 1e-30)) ** 2)
        return replace(self, spectrum=trust * self.spectrum + (1 - trust) * model)

    @cached_property
    def widths(self) -> Floats:
        return self.bands.widths

    @cached_property
    def response(self) -> Floats:
        return self.averaging * self.bands.mean(detrend_response(self.bands.frequency.size))

    def fit(self, name: str, slope: float) -> FamilyFit:
        shapes = 1 / (1 / self.shapes + _MODEL_ERROR**2)
        seen = _family(self.bands, self.component, name, slope) * self.response[:, None]
        return fit_family(self.spectrum, seen, self.scatter, shapes)

    @cached_property
    def fits(self) -> dict[tuple[str, float], FamilyFit]:
        keys = [*((name, 5 / 3) for name in _FAMILIES), *(("filipot", slope) for slope in SLOPES)]
        return {key: self.fit(*key) for key in keys}

    @cached_property
    def ranking(self) -> list[tuple[tuple[str, float], float]]:
        """Each model's best slope and its score over all heights, best first."""
        independent = min(len(self.speed), 4)
        # Filipot's form has a third parameter, and cannot follow the height in a case.
        scores = {
            key: independent * (fit.deviance.mean() + 6 * (key[0] == "filipot"))
            + CLEAR_MARGIN * (key[0] != USUAL_SPECTRA[self.component])
            for key, fit in self.fits.items()
        }
        ordered = sorted(scores, key=lambda key: scores[key])
        firsts = [key for i, key in enumerate(ordered) if key[0] not in {k[0] for k in ordered[:i]}]
        return [(key, scores[key] - scores[ordered[0]]) for key in firsts]

    @property
    def best(self) -> FamilyFit:
        return self.fits[self.ranking[0][0]]

    @cached_property
    def seen_variance(self) -> Floats:
        return self.spectrum @ self.widths

    @cached_property
    def variance_error(self) -> Floats:
        return self._error_of(self.best.model + self.scatter)

    def _error_of(self, level: Floats) -> Floats:
        """Of the variance, where a band's single coefficients scatter by ``level``."""
        return np.hypot(np.sqrt(level**2 / self.shapes @ self.widths**2), self.noise_error)

    @property
    def significant(self) -> Floats:
        """Where the variance stands clear of what noise alone could give."""
        return self.seen_variance > _SIGNIFICANT * self._error_of(self.scatter) + 1e-10

    @property
    def gain(self) -> Floats:
        """The variance between 1 / window and Nyquist's frequency, over what was seen of it."""
        seen = self.best.model @ self.widths
        of_cells = (self.best.model / self.averaging) @ self.widths / seen
        both = (self.best.model / self.response) @ self.widths / seen
        return np.minimum(both, of_cells * _LARGEST_TREND_GAIN)

    @cached_property
    def peaks(self) -> Floats:
        """The variance in each band that stands out above the model, at the periods of waves."""
        from scipy import special

        model, centres = self.best.model, self.bands.centres
        by_chance = (model + self.scatter) * special.gammainccinv(self.shapes, 1e-6) / self.shapes
        high = (self.spectrum + self.scatter > by_chance) & (self.spectrum > 2 * model)
        high &= (centres > _PEAK_BAND[0]) & (centres < _PEAK_BAND[1])
        return (self.spectrum - model) * high * self.widths

    @property
    def peak_share(self) -> Floats:
        return self.peaks.sum(axis=1) / np.maximum(self.seen_variance, 1e-30)

    def length(self) -> tuple[Floats, Floats]:
        """The integral length scale and its error; NaN where the spectrum does not show it."""
        length = self.best.value(TIME_SCALES) * self.speed
        relative = self.best.position_error * np.log(TIME_SCALES[1] / TIME_SCALES[0])
        known = relative < _LARGEST_LENGTH_ERROR
        # Models give unlike lengths for one spectrum, so a close rival adds its own doubt.
        rival, margin = self.ranking[1]
        chance = 1 / (1 + np.exp(min(margin, 50) / 2))
        apart = np.log(self.fits[rival].value(TIME_SCALES) / self.best.value(TIME_SCALES))
        relative = np.hypot(relative, np.sqrt(chance) * apart)
        return np.where(known, length, np.nan), np.where(known, length * relative, np.nan)

    def dissipation(self) -> tuple[Floats, Floats]:
        """From the bands that are inertial and above the noise, with its error."""
        centres, model = self.bands.centres, self.best.model
        reduced_frequency = centres * self.best.value(TIME_SCALES)[:, None]
        inertial = (reduced_frequency > 0.7) & (model > self.scatter / 3)
        weights = inertial / ((1 + self.scatter / model) ** 2 / self.shapes + _MODEL_ERROR**2)
        total = np.where(inertial.sum(axis=1) >= 3, weights.sum(axis=1), np.nan)
        unit = self.bands.mean(self.bands.frequency ** (-5 / 3)) * self.response
        level = (weights * self.spectrum / unit).sum(axis=1) / total
        rate = dissipation_rate(level, self.speed, self.component == "u")
        return rate, 1.5 * rate / np.sqrt(total)
