"""The flows that a record is fitted with. Their parameters vary smoothly with height.

``height`` runs from -1 to 1 over the measured heights. A parameter that must be positive is held
as its logarithm. The priors are wide, and matter only where the record says little.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from tidesynth import models
from tidesynth.analysis.beams import SIGMA_RATIOS
from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.models.tensors import ENTRIES, LARGEST_GAMMA, large_eddy_share
from tidesynth.site.fitting.beams.tensor_table import tensor_cross_spectra, tensor_readings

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

    @abstractmethod
    def readings(
        self,
        shape: Sequence[float],
        k1: Floats,
        dy: Floats,
        dz: Floats,
        shares: Floats,
        gains: Floats,
    ) -> Floats:
        """(lag, k1): their sum with ``shares`` (lag, entry) and ``gains`` (entry, k1)."""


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
        level, scaled = self._scaled(shape, k1, dy, dz)
        return level * tensor_cross_spectra(*scaled)

    def readings(
        self,
        shape: Sequence[float],
        k1: Floats,
        dy: Floats,
        dz: Floats,
        shares: Floats,
        gains: Floats,
    ) -> Floats:
        level, scaled = self._scaled(shape, k1, dy, dz)
        return tensor_readings(*scaled, shares, level * gains)

    @staticmethod
    def _scaled(
        shape: Sequence[float], k1: Floats, dy: Floats, dz: Floats
    ) -> tuple[float, tuple[float, Floats, Floats, Floats]]:
        length, gamma, stretch = math.exp(shape[0]), shape[1], math.exp(shape[2])
        return 2 * length ** (5 / 3), (gamma, k1 * length, dy / (length * stretch), dz / length)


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
        cross = np.zeros((dy.size, len(ENTRIES), k1.size), np.float32)
        for entry, coherence in self._coherences(shape, k1, dy, dz).items():
            cross[:, entry] = coherence
        return cross

    def readings(
        self,
        shape: Sequence[float],
        k1: Floats,
        dy: Floats,
        dz: Floats,
        shares: Floats,
        gains: Floats,
    ) -> Floats:
        parts, gains = self._coherences(shape, k1, dy, dz), gains.astype(np.float32)
        total = np.zeros((k1.size, dy.size), np.float32)
        for entry, coherence in parts.items():
            total += coherence.T * gains[entry, :, None] * shares[:, entry].copy()
        return total.T

    @staticmethod
    def _coherences(
        shape: Sequence[float], k1: Floats, dy: Floats, dz: Floats
    ) -> dict[int, Floats]:
        """(lag, k1), for the entries that are not zero."""
        (decay, of_v, of_w, length, stretch), stress = map(math.exp, shape[:5]), float(shape[5])
        distance = np.sqrt((dy / stretch) ** 2 + dz**2, dtype=np.float32)
        exponent = np.outer(
            np.float32(-decay * np.hypot(k1 / (2 * np.pi), 0.12 / length)), distance
        )
        least = np.full(dy.size, -30, np.float32)  # subnormal numbers are slow
        uu, vv, ww = (np.exp(np.maximum(rate * exponent, least)).T for rate in (1, of_v, of_w))
        parts = {"uu": uu, "vv": vv, "ww": ww, "uw": stress * (ww if of_w > 1 else uu)}
        return {ENTRIES.index(entry): part for entry, part in parts.items()}

    def _spectra(self, values: Values, height: float, k1: Floats) -> Floats:
        of_u, spectra = math.exp(values["length_u"] + values["length_1"] * height), []
        for name in COMPONENTS:
            length = of_u * (math.exp(values[f"length_{name}"]) if name != "u" else 1)
            karman, kaimal = _unit_spectra(name, length, k1.tobytes())
            variance = math.exp(values.get(f"variance_{name}", 0))
            spectra.append(variance * karman * (kaimal / karman) ** values[f"kaimal_{name}"])
        return np.array(spectra)


@lru_cache(maxsize=64)
def _unit_spectra(component: str, length: float, wavenumbers: bytes) -> tuple[Floats, Floats]:
    """Von Karman's and Kaimal's. Kept, since most of a fit's parameters leave them as they are."""
    k1 = np.frombuffer(wavenumbers)
    # At a speed of 2 pi, a frequency is a wavenumber.
    flow = models.LocalFlow(
        component=component, z=k1, speed=np.array(2 * np.pi), length_scale=np.array(length)
    )
    doubled = replace(flow, length_scale=np.array(2 * length))
    return _VON_KARMAN.density(k1, flow), _KAIMAL.density(k1, doubled)


_VON_KARMAN, _KAIMAL = models.VonKarmanSpectrum(), models.KaimalSpectrum()
