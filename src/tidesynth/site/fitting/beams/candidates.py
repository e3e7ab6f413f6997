"""The flows that a record is fitted with. Their parameters vary smoothly with height.

``height`` runs from -1 to 1 over the measured heights. A parameter that must be positive is held
as its logarithm. The priors are wide, and matter only where the record says little.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from tidesynth import models
from tidesynth.analysis.beams import SIGMA_RATIOS
from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.models.tensors import ENTRIES, LARGEST_GAMMA, large_eddy_share
from tidesynth.site.fitting.beams.tensor_table import tensor_cross_spectra

Values = Mapping[str, float]


class Prior(NamedTuple):
    mean: float
    width: float
    low: float = -np.inf
    high: float = np.inf


_COMMON = {
    "level": Prior(0, 3),
    "level_1": Prior(0, 1),
    "level_2": Prior(0, 0.4),
    "level_3": Prior(0, 0.15),
    "length_1": Prior(0, 0.4),
}
LEVEL_TERMS = ("level", "level_1", "level_2", "level_3")
"""Of Legendre's series in height, for the level's logarithm."""


class Population(NamedTuple):
    """Eddies that are independent of any others."""

    shape: tuple[float, ...]
    """All that ``cross_spectra`` needs, with lengths and rates as their logarithms."""
    gains: Floats
    """Factors (component, k1) on the spectra."""


class Candidate(ABC):
    priors: ClassVar[dict[str, Prior]]

    def level(self, values: Values, height: Floats) -> Floats:
        """The factor on every spectrum at each height."""
        terms = [values[name] for name in LEVEL_TERMS]
        return np.exp(np.polynomial.legendre.legval(height, terms))

    @abstractmethod
    def populations(self, values: Values, height: float, k1: Floats) -> list[Population]: ...

    @abstractmethod
    def cross_spectra(self, shape: Sequence[float], k1: Floats, dy: Floats, dz: Floats) -> Floats:
        """(lag, entry, k1), one-sided in k1, before the level and the gains."""


class TensorFlow(Candidate):
    """Mann's tensor, whose level is alpha epsilon^(2/3)."""

    priors: ClassVar[dict[str, Prior]] = _COMMON | {
        "length": Prior(math.log(10), 1.2, math.log(0.02), math.log(300)),
        "gamma": Prior(2.5, 1.5, -1, LARGEST_GAMMA - 0.1),
        "gamma_1": Prior(0, 0.5),
    }

    def length(self, values: Values, height: Floats | float) -> Floats:
        return np.exp(values["length"] + values["length_1"] * height)

    def gamma(self, values: Values, height: Floats | float) -> Floats:
        return np.clip(values["gamma"] + values["gamma_1"] * height, -1.4, LARGEST_GAMMA)

    def populations(self, values: Values, height: float, k1: Floats) -> list[Population]:
        shape = math.log(self.length(values, height)), float(self.gamma(values, height)), 0.0
        return [Population(shape, np.ones((3, k1.size)))]

    def cross_spectra(self, shape: Sequence[float], k1: Floats, dy: Floats, dz: Floats) -> Floats:
        length, gamma, stretch = math.exp(shape[0]), shape[1], math.exp(shape[2])
        lags = dy / length / stretch, dz / length
        return tensor_cross_spectra(gamma, k1 * length, *lags, level=2 * length ** (5 / 3))


class TwoScaleFlow(TensorFlow):
    """The tensor with the large eddies that a case can add to it."""

    priors: ClassVar = TensorFlow.priors | {
        "scale": Prior(math.log(4), 0.6, math.log(1.5), math.log(30)),
        "large_u": Prior(math.log(0.15), 1.2, -7, 0.5),
        "large_v": Prior(-0.2, 0.6, -3, 3),
        "large_w": Prior(-1.2, 1, -6, 3),
        "stretch": Prior(0, 0.3, -1, 1),
    }

    def large_eddies(self, values: Values) -> Floats:
        """Their scale, their levels in u, v and w, and their stretch."""
        u, v, w = (values[f"large_{name}"] for name in COMPONENTS)
        return np.exp([values["scale"], u, u + v, u + w, values["stretch"]])

    def populations(self, values: Values, height: float, k1: Floats) -> list[Population]:
        (small,) = super().populations(values, height, k1)
        length, gamma, _ = small.shape
        gains = np.outer(self.large_eddies(values)[1:4], large_eddy_share(k1 * math.exp(length)))
        return [small, Population((length + values["scale"], gamma, values["stretch"]), gains)]


class SeparateFlow(Candidate):
    """A spectrum and an IEC coherence for each component, and a stress; the level is u's variance.

    Each spectrum lies between von Karman's (a ``kaimal`` share of 0) and Kaimal's.
    """

    priors: ClassVar[dict[str, Prior]] = _COMMON | {
        "length_u": Prior(math.log(25), 1.2),
        "length_v": Prior(math.log(0.4), 0.8),
        "length_w": Prior(math.log(0.2), 0.8),
        "variance_v": Prior(2 * math.log(SIGMA_RATIOS[1]), 0.6),
        "variance_w": Prior(2 * math.log(SIGMA_RATIOS[2]), 0.6),
        **{f"kaimal_{name}": Prior(name == "w", 0.5, 0, 1) for name in COMPONENTS},
        "decay": Prior(math.log(8.8), 0.6),
        "decay_v": Prior(0, 0.4),
        "decay_w": Prior(0, 0.4),
        "coherence_length": Prior(math.log(30), 1.2),
        "stress": Prior(0, 0.4, -0.8, 0.8),
        "stretch": Prior(0, 0.25, -1.5, 1.5),
    }

    def populations(self, values: Values, height: float, k1: Floats) -> list[Population]:
        names = "decay", "decay_v", "decay_w", "coherence_length", "stretch", "stress"
        shape = tuple(values[name] for name in names)
        return [Population(shape, self._spectra(values, height, k1))]

    def cross_spectra(self, shape: Sequence[float], k1: Floats, dy: Floats, dz: Floats) -> Floats:
        (decay, of_v, of_w, length, stretch), stress = map(math.exp, shape[:5]), float(shape[5])
        distance = np.hypot(dy / stretch, dz).astype(np.float32)[:, None]
        exponent = distance * np.float32(-decay * np.hypot(k1 / (2 * np.pi), 0.12 / length))
        uu, vv, ww = (np.exp(np.maximum(rate * exponent, -30)) for rate in (1, of_v, of_w))
        cross = np.zeros((dy.size, len(ENTRIES), k1.size), np.complex64)
        for entry, part in {"uu": uu, "vv": vv, "ww": ww, "uw": stress * np.fmin(uu, ww)}.items():
            cross[:, ENTRIES.index(entry)] = part
        return cross

    def _spectra(self, values: Values, height: float, k1: Floats) -> Floats:
        of_u, spectra = math.exp(values["length_u"] + values["length_1"] * height), []
        for name in COMPONENTS:
            length = np.array(of_u * (math.exp(values[f"length_{name}"]) if name != "u" else 1))
            # At a speed of 2 pi, a frequency is a wavenumber.
            flow = models.LocalFlow(
                component=name, z=k1, speed=np.array(2 * np.pi), length_scale=length
            )
            karman = _VON_KARMAN.density(k1, flow)
            kaimal = _KAIMAL.density(k1, replace(flow, length_scale=2 * length))
            variance = math.exp(values.get(f"variance_{name}", 0))
            spectra.append(variance * karman * (kaimal / karman) ** values[f"kaimal_{name}"])
        return np.array(spectra)


_VON_KARMAN, _KAIMAL = models.VonKarmanSpectrum(), models.KaimalSpectrum()
