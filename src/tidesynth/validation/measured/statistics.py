"""The measured statistics of a set of fields, with no target involved."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tidesynth.analysis.correlation import integral_time
from tidesynth.analysis.shear import shear_exponent
from tidesynth.analysis.spectra import dissipation_rate
from tidesynth.analysis.wavelets import judge_bursts
from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS, STRESSES
from tidesynth.validation.measured.loads import proxy_figures
from tidesynth.validation.measured.survey import Separation, Sums, Survey


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN where the bottom is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


@dataclass(frozen=True, eq=False)
class Statistics:
    """Arrays are (component, row, ...) unless they say otherwise, pooled over columns and seeds."""

    survey: Survey
    means: Sums
    seeds: int

    @property
    def sigma(self) -> Floats:
        return np.sqrt(self.means["variance"])

    @property
    def speed(self) -> Floats:
        """By row."""
        return np.linalg.norm(self.means["mean"], axis=0)

    @property
    def tke(self) -> Floats:
        return self.means["variance"].sum(axis=0) / 2

    @property
    def anisotropy(self) -> Floats:
        """The variance of w over that of u and v together: 0.5 when isotropic."""
        u, v, w = self.means["variance"]
        return ratio(w, u + v)

    @property
    def skewness(self) -> Floats:
        return ratio(self.means["third"], self.means["variance"] ** 1.5)

    @property
    def kurtosis(self) -> Floats:
        return ratio(self.means["fourth"], self.means["variance"] ** 2)

    @cached_property
    def spectrum(self) -> Floats:
        """(component, row, band)."""
        return self.survey.bands.mean(self.means["power"])

    @cached_property
    def length_scale(self) -> Floats:
        return integral_time(self.means["autocovariance"], self.survey.estimator.step) * self.speed

    @property
    def inertial_weights(self) -> Floats:
        """Times a spectrum over the inertial range, they sum to its level S f^(5/3)."""
        frequency = self.survey.estimator.frequency[self.survey.inertial]
        return frequency ** (5 / 3) / frequency.size

    @cached_property
    def dissipation(self) -> Floats:
        levels = self.means["power"][..., self.survey.inertial] @ self.inertial_weights
        return np.array([dissipation_rate(x, self.speed, i == 0) for i, x in enumerate(levels)])

    @property
    def quantum(self) -> float:
        """The coarsest step that a 16-bit file of these fields is likely to have, in m/s."""
        return max(self.sigma.max() / 1000, self.means["peak"].max() / 20000, 1e-5)

    def condensed(self) -> "Statistics":
        """Without the arrays by frequency and by lag, which a study would hold for every case."""
        large = "power", "autocovariance", "point_mean", "point_variance", "projections"
        means = {k: v for k, v in self.means.items() if k not in large}
        kept = replace(self, means=means)
        vars(kept).update(
            {k: getattr(self, k) for k in ("spectrum", "length_scale", "dissipation")}
        )
        return kept

    def coherence(self, index: int, pair: Separation, level: Floats | None = None) -> Floats:
        """One component's co-coherence, or quad-coherence, in each band.

        Rows are weighted to count alike, by their spectrum ``level`` (row, band).
        """
        power = self.spectrum[index]
        own = None if pair.vertical else self.means[f"power_{pair.key}"][index]
        cross = self.means[f"cross_{pair.key}"][index]
        return pooled_coherence(
            pair, cross, power if own is None else own, power if level is None else level
        )

    def to_dict(self) -> dict[str, Any]:
        survey, means = self.survey, self.means
        hub_speed = np.linalg.norm(means["hub_mean"])
        by_component = {
            "mean": means["mean"],
            "sigma": self.sigma,
            "intensity": ratio(self.sigma, np.array(hub_speed)),
            "length": self.length_scale,
            "dissipation": self.dissipation,
            "skewness": self.skewness,
            "kurtosis": self.kurtosis,
            "spectrum": self.spectrum,
            "hub_sigma": np.sqrt(means["hub_variance"]),
        }
        return {
            "z": survey.grid.z,
            "frequency": survey.bands.centres,
            "hub_speed": hub_speed,
            "shear_exponent": shear_exponent(survey.grid.z, self.speed),
            **{f"{k}_{c}": v[i] for k, v in by_component.items() for i, c in enumerate(COMPONENTS)},
            **{f"stress_{name}": means["stress"][i] for i, name in enumerate(STRESSES)},
            "tke": self.tke,
            "anisotropy": self.anisotropy,
            "cospectrum_uw": means["cospectrum"][0],
            "coherence": self._by_separation("lateral") + self._by_separation("vertical"),
            "quad_coherence": self._by_separation("phase"),
            "rotor": self.rotor(),
            "bursts": self.bursts(),
        }

    def _by_separation(self, kind: str) -> list[dict[str, Any]]:
        return [
            {"direction": "vertical" if pair.vertical else "lateral", "separation": pair.metres}
            | {name: self.coherence(i, pair) for i, name in enumerate(COMPONENTS)}
            for pair in self.survey.separations
            if pair.kind == kind
        ]

    def bursts(self) -> dict[str, Any]:
        """Of u at the hub."""
        return judge_bursts(self.means["bursts"], self.seeds) | {
            "settling_time": self.means["settling_time"]
        }

    def rotor(self) -> dict[str, Any] | None:
        rotor, means = self.survey.rotor, self.means
        if rotor is None:
            return None
        seen: dict[str, Any] = {
            "diameter": rotor.diameter,
            "rpm": rotor.rpm,
            "averaged_speed": means["rotor_mean"][0],
            "averaged_speed_sigma": np.sqrt(means["rotor_variance"][0]),
        }
        if rotor.rpm:
            seen |= {"blades": rotor.blades, "station": rotor.station}
            seen |= {"wohler_exponent": rotor.wohler_exponent}
            seen |= {
                k: means[k]
                for k in ("rotational_frequency", "rotational_spectrum", "fixed_spectrum")
            }
            seen |= proxy_figures(means, rotor)
        return seen


def pooled_coherence(pair: Separation, cross: Floats, power: Floats, level: Floats) -> Floats:
    """Co-coherence by band, from (row, band) arrays with each row divided by ``level``."""
    weight = np.nan_to_num(ratio(np.ones_like(level), level))
    if not pair.vertical:
        return ratio((cross * weight).sum(axis=0), (power * weight).sum(axis=0))
    lower, upper = np.s_[: -pair.nodes], np.s_[pair.nodes :]
    both = np.sqrt(weight[lower] * weight[upper])
    whitened = power * weight
    total = ((whitened[lower] + whitened[upper]) * (both > 0)).sum(axis=0) / 2
    return ratio((cross * both).sum(axis=0), total)
