"""The keys that a site supplies to a case, and what it has to assume for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from tidesynth.analysis.beams import SIGMA_RATIOS
from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS, STRESSES
from tidesynth.errors import InputError
from tidesynth.schema.base import fold_name
from tidesynth.site.conditions import ASSUMED_SHEAR, Conditions, law_of, mean_at
from tidesynth.site.description import numbers
from tidesynth.site.fitting.coherence import coherence_keys
from tidesynth.site.fitting.component import USUAL_SPECTRA, filipot_coefficients
from tidesynth.site.quantiles import ASSUMED_SCATTER

_ASSUMED_DECAY = 8.8

# Of v and w over u: the isotropic value, and one limited by the depth.
_LENGTH_RATIOS = {"v": 0.5, "w": 0.2}

_LARGEST_CORRELATION = 0.5
_LEVELS_AGREE = 1.15

_NOT_WITH_A_TENSOR = [
    *(
        f"turbulence.{n}.{key}"
        for n in COMPONENTS
        for key in ("coherence", "spectrum", "length_scale")
    ),
    *(f"turbulence.stress_{name}" for name in STRESSES),
]
_SETS_THE_LEVEL = [
    "turbulence.tke",
    *(f"turbulence.tensor.{key}" for key in ("length_scale", "gamma", "large_eddies")),
]


@dataclass(eq=False)
class CaseKeys(Conditions):
    assumed: list[str] = field(default_factory=list)

    def case_keys(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        """Dotted keys for everything that ``stated`` (also dotted) leaves out."""

        is_open, keys = partial(_is_open, stated), dict[str, Any]()
        if is_open("flow.depth") and self.site.depth:
            keys["flow.depth"] = self.site.depth
        if is_open("flow.profile"):
            keys["flow.profile"] = self._profile()
        if is_open("flow.veer", "flow.veer_rate") and self._is_clear("veer"):
            veer = self.blend("veer", "smooth", np.append(self.z, self.hub_height))
            keys["flow.veer"] = self._table(veer[:-1] - veer[-1])
        if self._uses_tensor(stated):
            keys |= self._tensor_keys(stated)
        else:
            keys |= self._separate_keys(stated)
        if self.quantile:
            self._check_quantile(stated)
        if stated.get("site.surface") is True and is_open("turbulence.surface"):
            surface = self._asked("surface")
            keys["turbulence.surface"] = {"flux": surface.flux, "roughness": surface.roughness}
        kurtosis, strength = (f"turbulence.intermittency.{key}" for key in ("kurtosis", "strength"))
        if stated.get("site.intermittency") is True and is_open(kurtosis, strength):
            fit = self._asked("bursts")
            measured = fit.kurtosis if np.isfinite(fit.kurtosis) else 3 * fit.flatness_ratio
            keys[kurtosis] = float(np.clip(measured, 3, 9)) if fit.intermittent else 3.0
        self.assumed = list(dict.fromkeys(self.assumed))
        return keys

    def _check_quantile(self, stated: Mapping[str, Any]) -> None:
        if own := own_level(stated):
            raise InputError(
                f"site.sigma_quantile: raises the site's sigma, but the case states {own}; remove "
                "one of the two"
            )
        if not all(flow.sigma_quantiles for flow, _ in self.shares("sigma_u")):
            self._unmeasured(
                "The scatter of sigma", f"is lognormal, with a spread of {ASSUMED_SCATTER:.0%}"
            )

    def _separate_keys(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        """A sigma, spectrum and coherence for each component, and the stress."""
        is_open, keys = partial(_is_open, stated), dict[str, Any]()
        for name in COMPONENTS:
            prefix = f"turbulence.{name}"
            if is_open(f"{prefix}.sigma", f"{prefix}.intensity", "turbulence.tke"):
                keys[f"{prefix}.sigma"] = self._table(self._sigma(name))
            elif 0 in (stated.get(f"{prefix}.sigma"), stated.get(f"{prefix}.intensity")):
                continue
            length = self._length(name, stated) if is_open(f"{prefix}.length_scale") else None
            if is_open(f"{prefix}.spectrum"):
                keys[f"{prefix}.spectrum"] = self._spectrum(name, length)
            if length is not None and not isinstance(keys.get(f"{prefix}.spectrum"), dict):
                keys[f"{prefix}.length_scale"] = self._table(length)
            if is_open(f"{prefix}.coherence"):
                keys[f"{prefix}.coherence"] = self._coherence(name, stated)
        u, w = (keys.get(f"turbulence.{name}.sigma") for name in "uw")
        if is_open("turbulence.stress_uw") and u and w and self._is_clear("stress_uw"):
            limit = _LARGEST_CORRELATION * np.multiply(u["value"], w["value"])
            stress = self.blend("stress_uw", "smooth", self.z)
            if (excess := np.max(np.abs(stress) / np.maximum(limit, 1e-30))) > 1:
                self.assumed.append(
                    f"The site's u'w' reaches {excess * _LARGEST_CORRELATION:.2g} of sigma_u "
                    f"sigma_w, and is limited to {_LARGEST_CORRELATION}"
                )
            keys["turbulence.stress_uw"] = self._table(np.clip(stress, -limit, limit))
        return keys

    def _uses_tensor(self, stated: Mapping[str, Any]) -> bool:
        if not _is_open(stated, "turbulence.tensor"):
            return True
        if (asked := stated.get("site.tensor")) is not None:
            return bool(asked and self._asked("tensor"))
        nearest = min(self.classes, key=lambda flow: abs(self.hub_speed(flow) - self.speed))
        if not (nearest.tensor and nearest.tensor.chosen):
            return False
        rivals = [key for key in _NOT_WITH_A_TENSOR if not _is_open(stated, key)]
        rivals += ["synthesis.solver"] * (
            fold_name(stated.get("synthesis.solver", "auto")) != "auto"
        )
        if rivals:
            self.assumed.append(f"The site's tensor is not used, since the case states {rivals[0]}")
        return not rivals

    def _tensor_keys(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        is_open = partial(_is_open, stated)
        wanted = self.shares("tensor") and stated.get("site.tensor") is not False
        fitted = self._tensor() if wanted else {}
        keys = {f"turbulence.tensor.{key}": value for key, value in fitted.items()}
        keys = {key: value for key, value in keys.items() if is_open(key)}
        if fitted:
            self.assumed.append(
                "The lateral coherence of u is the tensor's; one instrument sees little of it"
                if self.heights("tensor").size > 1
                else "Coherence is the tensor's; one point cannot show it"
            )
        levels = {n: (f"turbulence.{n}.sigma", f"turbulence.{n}.intensity") for n in COMPONENTS}
        if fitted and is_open(*_SETS_THE_LEVEL, *levels["u"]):
            self._compare_levels()
            return keys
        if fitted and is_open("turbulence.tke", "turbulence.tensor.alpha_epsilon", *levels["u"]):
            self.assumed.append(
                "The case changes the site's tensor, so its level is set by the measured sigmas"
            )
        # The fitted level belongs to the fitted tensor, so another takes the measured sigmas.
        keys.pop("turbulence.tensor.alpha_epsilon", None)
        for name, level in levels.items():
            if is_open(*level, "turbulence.tke", "turbulence.tensor.alpha_epsilon"):
                keys[level[0]] = self._table(self._sigma(name))
        return keys

    def _compare_levels(self) -> None:
        """Sigma may have been edited in the belief that fields follow it."""
        own = self.tensor_profile("sigma_u", self.z, power=0.5)
        if np.all(own > 0) and self.shares("sigma_u"):
            ratio = np.median(self.blend("sigma_u", "smooth", self.z) / own)
            if not 1 / _LEVELS_AGREE < ratio < _LEVELS_AGREE:
                self.assumed.append(
                    f"The site's sigma_u is {ratio:.2f} times its tensor's. Fields follow the "
                    "tensor's alpha_epsilon; site.tensor = false makes them follow the sigmas"
                )

    def _tensor(self) -> dict[str, Any]:
        # Eddies passed the instrument at the local speed, and pass the rotor at the hub's.
        shares, hub = self.tensor_shares(), np.array([self.hub_height])
        local = sum(w * mean_at(flow, self.z) / self.hub_speed(flow) for flow, w in shares)
        local = np.clip(local, 0.2, 5)
        level = self.tensor_profile("alpha_epsilon", self.z, power=1) * local ** (2 / 3)
        keys = {
            "model": "mann",
            "length_scale": self._table(self.tensor_profile("length_scale", self.z) / local),
            "gamma": numbers(self.tensor_profile("gamma", hub))[0],
            "alpha_epsilon": self._table(level),
        }
        tensors = [(flow.tensor, weight) for flow, weight in shares if flow.tensor]
        large = [(tensor.large_eddies, w) for tensor, w in tensors if tensor.large_eddies]
        if large:
            # A class with none counts as having them at no level.
            shapes = [(each.scale, each.stretch) for each, _ in large]
            scale, stretch = numbers(np.average(shapes, axis=0, weights=[w for _, w in large]))
            levels = numbers(sum(weight * np.array(each.levels) for each, weight in large))
            keys["large_eddies"] = {"scale": scale, "levels": levels, "stretch": stretch}
        return keys

    def _asked(self, key: str) -> Any:
        if found := self.choice(key):
            return found
        raise InputError(
            f"site: it has no fit of {key} on the {self.tide}; do not ask for one, or state it in "
            "the case"
        )

    def _unmeasured(self, quantity: str, instead: str) -> None:
        self.assumed.append(f"{quantity} was not measured, and {instead}")

    def _table(self, values: Floats) -> dict[str, Any]:
        return {"z": numbers(self.z), "value": numbers(values)}

    def _is_clear(self, key: str) -> bool:
        """Whether a signed quantity differs from zero by more than its error."""
        value, error = (self.blend(key, column, self.z) for column in ("smooth", "error"))
        return bool(np.sum(np.abs(value) > 3 * error) > self.z.size / 4)

    def _profile(self) -> dict[str, Any]:
        shares = self.shares("mean")
        if self.heights("mean").size == 1:
            self.assumed.append("Shear is a 1/7 power law, since one height cannot show it")
            return {"model": "power", "exponent": ASSUMED_SHEAR}
        if all(law_of(flow.mean) == "power" for flow, _ in shares):
            exponent = sum(weight * flow.mean.parameters["exponent"] for flow, weight in shares)
            return {"model": "power", "exponent": numbers(exponent)[0]}
        if len(shares) == 1 and law_of(shares[0][0].mean) == "log":
            return {"model": "log", "roughness": shares[0][0].mean.parameters["roughness"]}
        z = np.unique([*self.z[0] * np.array([0.05, 0.25, 0.5, 0.75]), *self.z, self.hub_height])
        z = np.unique(numbers(z))
        shape = sum(weight * mean_at(flow, z) / self.hub_speed(flow) for flow, weight in shares)
        return {"model": "table", "z": numbers(z), "value": numbers(self.speed * np.asarray(shape))}

    def _sigma(self, name: str) -> Floats:
        if found := self.choice(f"sigma_{name}"):
            if found.note:
                self.assumed.append(f"Sigma of {name}: {found.note[:1].lower()}{found.note[1:]}")
            return self.blend(f"sigma_{name}", "smooth", self.z)
        if not self.shares("sigma_u"):
            why = next((n for n in self.classes[-1].notes if "turbulence" in n), "none was given")
            raise InputError(
                f"turbulence.{name}.sigma: the site has no sigma for u on the {self.tide} ({why}); "
                "give intensity or sigma for each component in the case"
            )
        ratio = SIGMA_RATIOS[COMPONENTS.index(name)]
        self._unmeasured(f"Sigma of {name}", f"is {ratio} times that of u")
        return ratio * self.blend("sigma_u", "smooth", self.z)

    def _length(self, name: str, stated: Mapping[str, Any]) -> Floats:
        if self.shares(f"length_{name}"):
            return self.blend(f"length_{name}", "smooth", self.z)
        if name != "u":
            ratio = _LENGTH_RATIOS[name]
            self._unmeasured(f"The length scale of {name}", f"is {ratio} times that of u")
            return ratio * self._length_of_u(stated)
        depth = stated.get("flow.depth", self.site.depth)
        if not isinstance(depth, int | float) or not depth > 0:
            raise InputError(
                "turbulence.u.length_scale: the site has none, and no depth to estimate it from; "
                "give it, or flow.depth, in the case"
            )
        self._unmeasured("The length scale of u", "is the open-channel sqrt(z depth)")
        return np.sqrt(np.clip(self.z, depth / 100, depth / 2) * depth)

    def _length_of_u(self, stated: Mapping[str, Any]) -> Floats:
        given = stated.get("turbulence.u.length_scale")
        if isinstance(given, int | float) and 0 < given < 1e9:
            return np.full(self.z.size, given)
        return self._length("u", stated)

    def _spectrum(self, name: str, length: Floats | None) -> str | dict[str, Any]:
        found = self.choice(f"spectrum_{name}")
        if found is None:
            self._unmeasured(f"The spectrum of {name}", f"is {USUAL_SPECTRA[name]}")
            return USUAL_SPECTRA[name]
        if found.model != "filipot":
            return found.model
        if length is None or not self.shares(f"length_{name}") or "n" not in found.parameters:
            # Filipot's form would ignore a length scale from anywhere else.
            return next(iter(found.runners_up), USUAL_SPECTRA[name])
        n = found.parameters["n"]
        time_scale = np.interp(self.hub_height, self.z, length) / self.speed
        a, b = filipot_coefficients(np.array(time_scale), n)
        return {"model": "filipot", "a": numbers(a)[0], "b": numbers(b)[0], "n": n}

    def _coherence(self, name: str, stated: Mapping[str, Any]) -> dict[str, Any]:
        source = next((each for each in (name, "u", "w") if self.shares(f"coherence_{each}")), None)
        if source is None or (found := self.choice(f"coherence_{source}")) is None:
            self.assumed.append(
                f"Coherence was not measured. It is IEC's form with the wind standard's decay of "
                f"{_ASSUMED_DECAY}, and the length scale of u"
            )
            length = numbers(np.interp(self.hub_height, self.z, self._length_of_u(stated)))[0]
            return {"model": "iec", "decay": _ASSUMED_DECAY, "length_scale": length}
        self.assumed.append(
            "Lateral coherence cannot be measured on one vertical line, and follows the vertical"
        )
        if source != name:
            self._unmeasured(f"Coherence of {name}", f"follows that of {source}")
        try:
            # The fit took each pair's own speed. The hub's is within a few per cent over a rotor.
            return coherence_keys(found.model, found.parameters, name)
        except KeyError as error:
            raise InputError(
                f"site.file: coherence_{source} lacks or does not know {error}; fit the site again"
            ) from None


def own_level(stated: Mapping[str, Any]) -> str | None:
    """The dotted key by which a case sets the level of its turbulence, if there is one."""
    keys = ("u.sigma", "u.intensity", "tke", "tensor.alpha_epsilon")
    return next((f"turbulence.{k}" for k in keys if not _is_open(stated, f"turbulence.{k}")), None)


def _is_open(stated: Mapping[str, Any], *keys: str) -> bool:
    return not any(f"{given}.".startswith(f"{key}.") for given in stated for key in keys)
