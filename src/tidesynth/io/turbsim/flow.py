"""A deck's grid, clock and mean flow, as TurbSim means them."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.constraint import flow_angles
from tidesynth.case.grid import Grid
from tidesynth.errors import InputError
from tidesynth.io.turbsim.deck import Deck
from tidesynth.io.turbsim.user_files import TimeSeries, read_profiles, read_time_series
from tidesynth.schema.keys import checked

IEC_MODELS, WATER_MODELS = ("IECKAI", "IECVKM"), ("TIDAL", "RIVER")
_MODELS = (*IEC_MODELS, "USRVKM", "USRINP", *WATER_MODELS, "TIMESR", "NONE")
_WIND_MODELS = ("API", "SMOOTH", "NWTCUP", "GP_LLJ", "WF_UPW", "WF_07D", "WF_14D")
_CLASS_SPEEDS = {"1": 50.0, "2": 42.5, "3": 37.5}
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23)
_LOWEST_ROW = 1e-4
_MOST_STEPS = 10**8


def table(z: Floats, value: Floats) -> dict[str, list[float]]:
    return {"z": [float(f"{v:.9g}") for v in z], "value": [float(f"{v:.7g}") for v in value]}


@dataclass(eq=False)
class DeckFlow:
    deck: Deck
    assumed: list[str] = field(default_factory=list)
    """Each ``default``, spelt out."""
    warnings: list[str] = field(default_factory=list)

    def number(self, name: str, default: float, above: float = -math.inf) -> float:
        if self.deck.is_default(name):
            self.assumed.append(f"{name} = {default:.4g}")
        return self.deck.number(name, default, above)

    @cached_property
    def model(self) -> str:
        model = self.deck.word("TurbModel")
        if model not in _MODELS:
            wind = "is a model of the wind over land or sea, not of water"
            kind = wind if model in _WIND_MODELS else "is not known"
            raise self.deck.problem("TurbModel", f"{model} {kind}; use one of {', '.join(_MODELS)}")
        if self.deck.flag("WrACT"):
            self.warnings.append(f"WrACT does nothing with {model}, as in TurbSim")
        return model

    @cached_property
    def wind_type(self) -> tuple[str, float]:
        """NTM, ETM, EWM1 or EWM50, and the reference speed of the turbine's class."""
        if self.model not in IEC_MODELS:
            return "NTM", math.nan
        found = re.fullmatch(r"([123]?)(NTM|ETM|EWM1|EWM50)", self.deck.word("IEC_WindType"))
        if not found or not (found[1] or found[2] == "NTM"):
            why = "use NTM, xETM, xEWM1 or xEWM50, where x is the turbine's class: 1, 2 or 3"
            raise self.deck.problem("IEC_WindType", why)
        return found[2], _CLASS_SPEEDS.get(found[1], math.nan)

    @cached_property
    def grid(self) -> Grid:
        deck = self.deck
        hub, height, width = (deck.number(n, above=0) for n in ("HubHt", "GridHeight", "GridWidth"))
        if hub < height / 2:
            raise deck.problem(
                "HubHt", f"{hub:g} m is under half of GridHeight; give the height above the bed"
            )
        bottom = hub + min(height, width) / 2 - height
        if bottom < 0:
            self.warnings.append(
                f"The grid would reach {-bottom:g} m below the bed, so it is shifted up, as "
                "TurbSim does silently"
            )
        ny, nz = deck.integer("NumGrid_Y", 1), deck.integer("NumGrid_Z", 1)
        keys = {"ny": ny, "nz": nz, "width": width, "height": height}
        try:
            return checked(Grid, keys | {"hub_height": hub, "bottom": max(bottom, _LOWEST_ROW)})
        except InputError as error:
            raise InputError(f"{deck.path}: grid.{error}") from None

    @cached_property
    def heights(self) -> Floats:
        """The rows, the hub and any tower points: where a formula is tabulated."""
        grid = self.grid
        tower_points = min(grid.tower_points, 1000) * self.deck.flag("WrADTWR")
        below = grid.z_bottom - grid.dz * np.arange(tower_points)
        return np.unique(np.concatenate([grid.z, below, [grid.hub_height]]).round(6))

    def clock(self) -> dict[str, Any]:
        deck, step = self.deck, self.deck.number("TimeStep", above=0)

        def steps(seconds: float) -> int:
            if seconds / step > _MOST_STEPS:
                raise deck.problem("TimeStep", f"gives over {_MOST_STEPS} steps; lengthen it")
            return math.ceil(seconds / step * (1 - 1e-7))

        asked = steps(deck.number("AnalysisTime", above=0))
        periodic, usable = deck.word("UsableTime") == "ALL", 0
        if not periodic:
            usable = steps(deck.number("UsableTime", above=0) + self.grid.width / self.hub_speed)
        # TurbSim 1's transform needs a multiple of four.
        part = 4 if deck.version == 1 else 2
        whole = part * _smooth(math.ceil(max(asked, usable) / part), 1)
        if self.model == "TIMESR":
            whole = self._measured_steps(max(asked, usable), whole, step)
            usable = min(usable, whole)
        if periodic and whole != asked:
            change = "lengthened" if whole > asked else "shortened"
            self.warnings.append(
                f"AnalysisTime is {change} to {whole * step:g} s ({whole} steps), as in TurbSim"
            )
        duration = float(f"{(usable or whole) * step:.12g}")
        keys = {"duration": duration, "step": step, "periodic": periodic}
        return keys if periodic else keys | {"cut_from": float(f"{whole * step:.12g}")}

    def _measured_steps(self, asked: int, rounded_up: int, step: float) -> int:
        """TurbSim rounds down to fit a series. One with plenty to spare needs no such cut."""
        series = self.series
        there = math.floor(series.velocity.shape[2] * series.step / step * (1 + 1e-6))
        rounded_down, most = (2 * _smooth(max(n // 2, 1), -1) for n in (asked + 1, there))
        if most > rounded_down and there >= rounded_up:
            return rounded_up
        # Too short a series is refused later, with both lengths.
        return min(rounded_down, most) if there >= asked - 1 else rounded_down

    @cached_property
    def series(self) -> TimeSeries:
        return read_time_series(self.deck.file("UserFile"))

    @cached_property
    def measured_means(self) -> Floats:
        """Height, speed, direction and upflow of each measured point."""
        z, mean = self.series.points[:, 1], self.series.padded.mean(axis=2).T
        return np.array([z, np.linalg.norm(mean, axis=0), *flow_angles(mean)])

    @cached_property
    def user_profiles(self) -> tuple[Floats, Floats]:
        return read_profiles(self.deck, self.model == "USRVKM")

    @cached_property
    def profile_kind(self) -> str:
        deck, kind = self.deck, self.deck.word("WindProfileType") or "DEFAULT"
        if self.wind_type[0].startswith("EWM"):
            return "PL"
        if (self.model, kind, deck.version) == ("RIVER", "H2L", 1):
            self.warnings.append("RIVER takes the H2L profile as in pyTurbSim; TurbSim refuses it")
            return kind
        if self.model == "TIDAL" and kind not in ("H2L", "DEFAULT"):
            self.warnings.append(
                f"TIDAL uses the H2L profile, not {kind}, as in TurbSim; convert the deck to "
                "choose another"
            )
            return "H2L"
        if kind == "DEFAULT":
            usual = "IEC" if deck.is_older else "PL"
            kind = {"TIDAL": "H2L", "USRVKM": "USR"}.get(self.model, usual)
            kind = "TS" if self.model == "TIMESR" and len(self.series.points) > 1 else kind
            self.assumed.append(f"WindProfileType = {kind}")
        own = {"TIDAL": ["H2L"], "TIMESR": ["TS"]}.get(self.model, [])
        allowed = ["PL", "LOG", "IEC", "USR", *own]
        if self.model == "USRVKM" and kind != "USR":
            why = "USRVKM takes sigma from the profile file, and TurbSim would give no turbulence"
            raise deck.problem("WindProfileType", f"{why}; use USR")
        if kind not in allowed:
            why = f"{kind} is for wind or for another TurbModel"
            raise deck.problem("WindProfileType", f"{why}; use one of {', '.join(allowed)}")
        return kind

    @cached_property
    def reference(self) -> tuple[float, float]:
        """RefHt and URef."""
        kind, of_class = self.wind_type
        if kind.startswith("EWM"):
            speed = of_class * (0.8 if kind == "EWM1" else 1.0)
            self.warnings.append(
                f"{kind} is a storm wind: the hub speed is {speed:g} m/s, and URef is not used"
            )
            return self.grid.hub_height, speed
        if self.profile_kind == "USR" and (self.deck.version == 1 or self.deck.is_default("URef")):
            return self.grid.hub_height, self.hub_speed
        if self.model == "TIMESR" and self.deck.is_default("URef"):
            height, speed = self.measured_means[:2, self.series.reference]
            self.assumed.append(f"URef = {speed:.4g} at {height:g} m")
            return float(height), float(speed)
        return self.deck.number("RefHt", above=0), self.deck.number("URef", above=0)

    @cached_property
    def roughness(self) -> float:
        if self.deck.is_default("Z0"):
            self.warnings.append("Z0 defaults to 0.03 m, the roughness of farmland; give the bed's")
        return self.number("Z0", 0.03, 0)

    @cached_property
    def log_origin(self) -> float:
        """Where the log law is zero: the roughness, moved by the atmosphere's stability term."""
        ri = 0.0 if self.model in (*IEC_MODELS, "USRVKM") else self.deck.number("RICH_NO")
        zeta = ri if ri <= 0 else ri / (1 - 5 * ri) if ri < 1 / 6 else 1.0
        x = (1 - 15 * min(zeta, 0)) ** 0.25
        unstable = math.log((1 + x) ** 2 * (1 + x * x) / 8) - 2 * math.atan(x) + math.pi / 2
        psi = -5 * zeta if zeta >= 0 else unstable
        if (origin := self.roughness * math.exp(psi)) >= self.reference[0]:
            raise self.deck.problem("Z0", "is not below RefHt; reduce it")
        return origin

    @cached_property
    def friction_velocity(self) -> float:
        if not self.deck.is_default("UStar"):
            return self.deck.number("UStar", above=0)
        height, speed = self.reference
        share = 0.05 if self.model in WATER_MODELS else 0.4 / math.log(height / self.log_origin)
        return self.number("UStar", share * speed)

    @cached_property
    def exponent(self) -> float:
        usual = 0.143 if self.model in ("TIMESR", "RIVER") else 0.2
        if self.model in IEC_MODELS and self.deck.word("IECstandard")[:1] == "3":
            usual = 0.14
        if self.wind_type[0].startswith("EWM"):
            usual = 0.11
        if self.deck.is_default("PLExp") and usual == 0.2:
            self.warnings.append("PLExp defaults to the wind standard's 0.2; give the site's")
        exponent = self.number("PLExp", usual)
        if not -1 <= exponent <= 1:
            raise self.deck.problem("PLExp", "must be from -1 to 1; a 1/7 law is 0.143")
        return exponent

    @cached_property
    def _profile(self) -> tuple[dict[str, Any], float]:
        """The profile's keys, and the hub speed."""
        kind, hub = self.profile_kind, self.grid.hub_height
        if kind in ("USR", "TS"):
            columns = self.user_profiles[0] if kind == "USR" else self.measured_means
            z, speeds = by_height(*columns[:2])
            return {"model": "table", **table(z, speeds)}, float(np.interp(hub, z, speeds))
        height, speed = self.reference
        if kind == "PL":
            at_hub = speed * (hub / height) ** self.exponent
            if self.exponent >= 0:
                return {"model": "power", "exponent": self.exponent}, at_hub
            # Such a law has no end at the bed, so it is tabulated.
            speeds = speed * (self.heights / height) ** self.exponent
            return {"model": "table", **table(self.heights, speeds)}, at_hub
        if kind == "IEC":
            at_hub = speed * float(self._iec_shape(np.array(hub), height))
            speeds = at_hub * self._iec_shape(self.heights, hub)
            return {"model": "table", **table(self.heights, speeds)}, at_hub
        if kind == "LOG":
            origin = self.log_origin
        else:
            origin = height * math.exp(-min(0.41 * speed / self.friction_velocity, 600))
        if origin > self.heights[0]:
            self.warnings.append(
                f"Below {origin:.3g} m TurbSim's {kind} profile is negative; here it is zero"
            )
        at_hub = speed * math.log(hub / origin) / math.log(height / origin)
        return {"model": "log", "roughness": origin}, at_hub

    def _iec_shape(self, z: Floats, about: float) -> Floats:
        """A power law across the rotor, and a log law beyond it."""
        inside = np.abs(z - about) <= min(self.grid.width, self.grid.height) / 2 + 1e-5
        if inside.all():
            return (z / about) ** self.exponent
        z0 = self.roughness
        logarithm = np.log(np.maximum(z / z0, 1)) / math.log(max(about / z0, 1.001))
        return np.where(inside, (z / about) ** self.exponent, logarithm)

    @property
    def hub_speed(self) -> float:
        if (speed := self._profile[1]) > 0:
            return speed
        raise self.deck.problem("WindProfileType", "gives no flow at the hub; check the profile")

    def keys(self) -> dict[str, Any]:
        flow: dict[str, Any] = {
            "speed": float(f"{self.hub_speed:.9g}"),
            "profile": self._profile[0],
            "yaw": (self.deck.number("HFlowAng") + 180) % 360 - 180,
            "upflow": self.deck.number("VFlowAng"),
        }
        if self.profile_kind == "TS":
            z, _, angle, upflow = self.measured_means
            flow |= {"tilt": table(*by_height(z, upflow))} if upflow.any() else {}
        elif self.profile_kind == "USR":
            z, _, angle = self.user_profiles[0][:3]
        else:
            return flow
        order = np.argsort(z)
        veer = table(*by_height(z[order], np.unwrap(angle[order], period=360)))
        return flow | ({"veer": veer} if angle.any() else {})


def by_height(z: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Rising heights, each once, with the mean of the values at each."""
    heights = np.unique(z)
    return heights, np.array([values[z == height].mean(axis=0) for height in heights])


def _smooth(number: int, step: int) -> int:
    """The first from ``number``, going up or down, with no prime factor above 23."""
    while True:
        rest = number
        for prime in _PRIMES:
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return number
        number += step
