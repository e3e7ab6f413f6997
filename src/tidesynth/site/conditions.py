"""A site's conditions at one tide and hub speed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.errors import InputError
from tidesynth.reporting.plain import span
from tidesynth.site.description import ASSUMED_ERRORS, Choice, FlowClass, Series, SiteDescription
from tidesynth.site.quantiles import sigma_ratio

ASSUMED_SHEAR = 1 / 7
# A class speaks for hub speeds within this share of its own.
_SPEED_MARGIN = 0.12
# The power of the speed that each kind of quantity scales with.
_SCALING = {"mean": 1, "sigma": 1, "stress": 2, "tensor": 2}


@dataclass(eq=False)
class Conditions:
    """Between classes, intensities and shapes are linear in the hub speed."""

    site: SiteDescription
    tide: str
    speed: float
    hub_height: float
    quantile: float | None = None
    """Of sigma among the windows; by default, the classes' own sigma."""

    @cached_property
    def classes(self) -> list[FlowClass]:
        """The tide's classes by rising hub speed; only those with turbulence, if any has it."""
        turbulent = [flow for flow in self._on_tide if flow.sigma_u]
        if not turbulent:
            # A short record that was added for its turbulence may have seen only the other tide.
            turbulent = [flow for flow in self.site.classes if flow.source and flow.sigma_u]
        return sorted(turbulent or self._on_tide, key=self.hub_speed)

    @cached_property
    def _on_tide(self) -> list[FlowClass]:
        found = [f for f in self.site.classes if f.tide == self.tide and self.hub_speed(f) > 0]
        if not found:
            tides = " and ".join(dict.fromkeys(flow.tide for flow in self.site.classes))
            raise InputError(f"site.tide: the site has no flow on the {self.tide}; it has {tides}")
        return sorted(found, key=self.hub_speed)

    @cached_property
    def _profiles(self) -> list[FlowClass]:
        """The classes that give the mean flow: the long record's, where several were combined."""
        combined = any(flow.source for flow in self.classes)
        own = [flow for flow in self._on_tide if not flow.source and len(flow.z) > 1]
        return own if combined and own else self.classes

    @cached_property
    def z(self) -> Floats:
        return np.union1d(self.heights("mean"), self.heights("sigma_u"))

    def heights(self, key: str) -> Floats:
        return np.unique([z for flow, _ in self.shares(key) for z in flow.z])

    def hub_speed(self, flow: FlowClass) -> float:
        hub = np.array([self.hub_height])
        guides = [f for f in self.site.classes if f.tide == flow.tide and len(f.z) > 1 and f.speed]
        if flow.source and len(flow.z) == 1 and guides:
            # A velocimeter's speed is carried to the hub by the profiler's shear.
            z = np.array(flow.z)
            guide = min(guides, key=lambda each: abs(mean_at(each, z)[0] - flow.speed))
            return float(flow.speed * mean_at(guide, hub)[0] / mean_at(guide, z)[0])
        return float(mean_at(flow, hub)[0])

    def shares(self, key: str) -> list[tuple[FlowClass, float]]:
        """The one or two nearest classes that have this quantity, with their weights."""
        among = self._profiles if key in ("mean", "veer") else self.classes
        having = [flow for flow in among if getattr(flow, key)]
        if key.startswith("length") and (chosen := self.choice(form := f"spectrum_{key[-1]}")):
            # A length scale means something only with its own spectrum.
            having = [f for f in having if (getattr(f, form) or chosen).model == chosen.model]
        speeds = [self.hub_speed(flow) for flow in having]
        weights = [float(np.interp(self.speed, speeds, unit)) for unit in np.eye(len(having))]
        return [(flow, weight) for flow, weight in zip(having, weights, strict=True) if weight > 0]

    def choice(self, key: str) -> Choice | None:
        shares = self.shares(key)
        return getattr(max(shares, key=lambda share: share[1])[0], key) if shares else None

    def has_assumed_error(self, key: str) -> bool:
        """Whether it is from a table of statistics that gave none."""
        series, share = self.choice(key), ASSUMED_ERRORS.get(key.partition("_")[0], np.nan)
        if not isinstance(series, Series) or self.site.window:
            return False
        return np.allclose(series.error, share * np.abs(series.value), 2e-4, equal_nan=True)

    def blend(self, key: str, column: str, z: Floats, beyond: float | None = None) -> Floats:
        """A series' ``value``, ``error`` or ``smooth``; its ends are held unless ``beyond``."""
        total = np.zeros(z.size)
        for flow, weight in self.shares(key):
            values = np.array(getattr(getattr(flow, key), column))
            total += weight * self._gain(flow, key, z) * along(flow, values, z, beyond)
        return total

    def _gain(self, flow: FlowClass, key: str, z: Floats) -> Floats | float:
        power = _SCALING.get(key.partition("_")[0], 0) * (key != "mean")
        level = sigma_ratio(flow.sigma_quantiles, self.quantile) if self.quantile else 1.0
        return level**power * self._gain_with_speed(flow, key, z)

    def _gain_with_speed(self, flow: FlowClass, key: str, z: Floats) -> Floats | float:
        ratio, power = self.speed / self.hub_speed(flow), _SCALING.get(key.partition("_")[0], 0)
        tide = self.site.tides.get(flow.tide)
        if key == "mean" or not power or len(self.shares(key)) > 1 or not (tide and tide.tke):
            return ratio**power
        # Beyond the measured speeds, follow the TKE law.
        a, k0 = (np.interp(z, tide.tke.z, column) for column in (tide.tke.a, tide.tke.k0))
        there, here = (a * u**tide.tke.p + k0 + 1e-12 for u in (flow.speed * ratio, flow.speed))
        return (there / here) ** (power / 2)

    def warnings(self, bottom: float, top: float) -> list[str]:
        found = []
        if not self.site.heights_above_bed:
            found.append("The site's heights do not count from the bed; fit it again with --depth")
        if (other := self.classes[0].tide) != self.tide:
            found.append(f"Turbulence was not measured on the {self.tide}, so it is the {other}'s")
        slowest, fastest = self.hub_speed(self.classes[0]), self.hub_speed(self.classes[-1])
        if not slowest * (1 - _SPEED_MARGIN) <= self.speed <= fastest * (1 + _SPEED_MARGIN):
            found.append(
                f"flow.speed of {self.speed:g} m/s is outside the measured speeds, which at this "
                f"hub height are {span(slowest, fastest)} m/s on the {other}; "
                "turbulence is extrapolated"
            )
        margin = min(np.diff(self.z).min() / 2, 1.0) if self.z.size > 1 else 0.0
        if bottom < self.z[0] - margin or top > self.z[-1] + margin:
            found.append(
                f"The grid, from {bottom:g} to {top:g} m, reaches outside the measured heights of "
                f"{span(self.z[0], self.z[-1])} m; profiles are extrapolated. A power or log mean "
                "follows its law; any other is level above. Turbulence keeps its end values"
            )
        elif self.heights("sigma_u").size == 1:
            height = self.heights("sigma_u")[0]
            found.append(f"Turbulence was measured only at {height:g} m, and is the same elsewhere")
        return found

    def tensor_shares(self) -> list[tuple[FlowClass, float]]:
        """A tensor that the fit turned down is not blended with one that it chose."""
        shares = self.shares("tensor")
        chosen = [(flow, weight) for flow, weight in shares if flow.tensor and flow.tensor.chosen]
        return [(chosen[0][0], 1.0)] if len(chosen) == 1 else shares

    def tensor_profile(self, key: str, z: Floats, power: float = 0) -> Floats:
        """One of the tensor's lists, which grows as this ``power`` of the turbulence's energy."""
        total = np.zeros(z.size)
        for flow, weight in self.tensor_shares():
            values = getattr(flow.tensor, key) or np.full(len(flow.z), np.nan)
            total += weight * self._gain(flow, "tensor", z) ** power * np.interp(z, flow.z, values)
        return total * self._level_between_classes(z) ** (2 * power)

    def _level_between_classes(self, z: Floats) -> Floats | float:
        """The factor on sigma from a neighbouring class that lends no tensor."""
        own = np.zeros(z.size)
        for flow, weight in self.tensor_shares():
            if not flow.sigma_u:
                return 1.0
            own += (
                weight * self._gain(flow, "tensor", z) ** 0.5 * along(flow, flow.sigma_u.smooth, z)
            )
        return np.divide(self.blend("sigma_u", "smooth", z), own, np.ones(z.size), where=own > 0)


def along(flow: FlowClass, values: Floats, z: Floats, beyond: float | None = None) -> Floats:
    known = np.isfinite(values)
    if not known.any():
        return np.zeros(z.size)
    return np.interp(z, np.array(flow.z)[known], values[known], beyond, beyond)


def law_of(mean: Series) -> str | None:
    """The name of the profile's law, if a case can state it."""
    if mean.model == "power" and 0 <= mean.parameters.get("exponent", -1) <= 1:
        return "power"
    return "log" if mean.model == "log" and mean.parameters.get("roughness", 0) > 1e-12 else None


def mean_at(flow: FlowClass, z: Floats) -> Floats:
    """The fitted mean speed. Laws continue; other profiles fall to the bed and are held above."""
    known = np.isfinite(flow.mean.smooth)
    heights, speeds = np.array(flow.z)[known], flow.mean.smooth[known]
    nearest, law = np.clip(z, max(heights[0], 1e-3), max(heights[-1], 1e-3)), law_of(flow.mean)
    if law == "log":
        roughness = min(flow.mean.parameters["roughness"], nearest.min() / 2)
        beyond = np.log(np.maximum(z / roughness, 1)) / np.log(nearest / roughness)
    elif law == "power":
        beyond = (z / nearest) ** flow.mean.parameters["exponent"]
    else:
        ratio = z / nearest if heights.size == 1 else np.minimum(z / nearest, 1)
        beyond = ratio**ASSUMED_SHEAR
    return np.interp(z, heights, speeds) * beyond
