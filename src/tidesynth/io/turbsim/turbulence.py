"""A deck's spectra, coherence and stresses, as TurbSim means them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.constraint import coefficients, samples_in
from tidesynth.case.grid import Clock
from tidesynth.io.common.text import fortran_number
from tidesynth.io.turbsim.deck import tokens
from tidesynth.io.turbsim.flow import IEC_MODELS, WATER_MODELS, DeckFlow, by_height, table
from tidesynth.io.turbsim.user_files import read_spectra
from tidesynth.synth.effects.constraints import along_own_mean

_Keys = dict[str, Any]

_HUGE = 1e30
# By edition of the standard: each class's reference intensity and slope.
_WIND_CLASSES = {
    2: {"A": (0.18, 2), "B": (0.16, 3)},
    3: {"A": (0.16, 0), "B": (0.14, 0), "C": (0.12, 0)},
}
# USRVKM's decays, a cubic in the hub height, for hub speeds up to 4 and 6 m/s; then b = c U^p.
_LAND_DECAYS = {
    4: [
        (8.1767, -0.31018, 4.4232e-3, -5.8568e-6),
        (5.8003, -0.20838, 2.8669e-3, -2.4732e-6),
        (5.9625, -0.29247, 4.4089e-3, -6.1784e-6),
    ],
    6: [
        (12.891, -0.48265, 6.6099e-3, -7.9740e-6),
        (8.0267, -0.25275, 3.2447e-3, -5.1265e-6),
        (7.9593, -0.36336, 5.4012e-3, -1.0865e-5),
    ],
}
_LAND_OFFSETS = [(0.003320615, -1.18592214), (0.005402681, -0.98637053), (0.091649927, -1.48835650)]


@dataclass(eq=False)
class DeckTurbulence:
    flow: DeckFlow
    clock: Clock

    def components(self) -> list[_Keys]:
        model, deck = self.flow.model, self.flow.deck
        if model == "NONE":
            return [{"sigma": 0.0}] * 3
        builders = dict.fromkeys(IEC_MODELS, self._iec) | dict.fromkeys(WATER_MODELS, self._water)
        builders |= {"USRVKM": self._user_von_karman, "USRINP": self._user_spectra}
        parts = self._measured() if model == "TIMESR" else builders[model]()
        coherences = [self._coherence(index) for index in range(3)]
        if any(deck.is_default(f"SCMod{n}") and coherences[n - 1] == "none" for n in (2, 3)):
            self.flow.warnings.append(
                "By default v and w have no coherence, which no real flow lacks; "
                + ("see SCMod2 and SCMod3" if deck.version > 1 else "convert the deck to add it")
            )
        return [part | {"coherence": each} for part, each in zip(parts, coherences, strict=True)]

    def scaling(self) -> str:
        flow, deck = self.flow, self.flow.deck
        # Before TurbSim 1.5 it was a flag.
        was_flag = deck.version == 1 and deck.word("ScaleIEC").strip(".")[:1] in ("T", "F")
        if (choice := deck.flag("ScaleIEC") if was_flag else deck.integer("ScaleIEC")) not in (
            0,
            1,
            2,
        ):
            raise deck.problem("ScaleIEC", "must be 0, 1 or 2")
        if choice and flow.model not in IEC_MODELS:
            flow.warnings.append(f"ScaleIEC does nothing with {flow.model}, as in TurbSim")
            return "none"
        return ("none", "hub", "exact")[choice]

    @cached_property
    def _edition(self) -> int:
        deck = self.flow.deck
        word, kaimal = deck.word("IECstandard"), self.flow.model == "IECKAI"
        editions = {"1": 3 if kaimal else 2, "1-ED2": 2, "1-ED3": 3, "2": 2, "3": 3}
        if word not in editions or (editions[word] == 3 and not kaimal):
            raise deck.problem("IECstandard", "use 1, 1-ED2, 1-ED3, 2 or 3; IECVKM needs edition 2")
        return editions[word]

    @property
    def _iec_scale(self) -> float:
        return 0.7 * min(self.flow.grid.hub_height, 60 if self._edition == 3 else 30)

    def _iec_sigma(self) -> float:
        deck, speed = self.flow.deck, self.flow.hub_speed
        (kind, of_class), grade = self.flow.wind_type, deck.word("IECturbc")
        if kind != "NTM" and (self._edition != 3 or grade not in _WIND_CLASSES[3]):
            why = f"{kind} needs edition 3 or standard 3, and A, B or C in IECturbc"
            raise deck.problem("IEC_WindType", f"{why}; with a percentage, use NTM")
        if kind.startswith("EWM"):
            return 0.11 * speed
        if grade not in _WIND_CLASSES[self._edition]:
            return deck.number("IECturbc", above=-1e-30) / 100 * speed
        level, slope = _WIND_CLASSES[self._edition][grade]
        law = 0.75 * speed + 5.6 if self._edition == 3 else (15 + slope * speed) / (slope + 1)
        if kind == "ETM":
            # IEC 61400-1, edition 3, equation 19.
            c = self.flow.number("ETMc", 2.0, above=0)
            law = c * (0.072 * (0.2 * of_class / c + 3) * (speed / c - 4) + 10)
        sigma = level * law
        self.flow.warnings.append(
            f"Wind class {grade} means an intensity of {sigma / speed:.0%} at this speed; give "
            "IECturbc in per cent"
        )
        return sigma

    def _iec(self) -> list[_Keys]:
        kaimal, sigma = self.flow.model == "IECKAI", self._iec_sigma()
        sigmas = [round(ratio * sigma, 9) for ratio in ((1, 0.8, 0.5) if kaimal else (1, 1, 1))]
        # Our transverse von Karman form takes the component's own scale: half of TurbSim's.
        lengths = [n * self._iec_scale for n in ((8.1, 2.7, 0.66) if kaimal else (3.5, 1.75, 1.75))]
        self.flow.warnings.append(
            f"{self.flow.model} takes its length scale ({lengths[0]:.3g} m for "
            "u) from the wind standard; tidal sites show about 10 to 30 m"
        )
        spectrum = {"model": "kaimal" if kaimal else "von-karman", "speed": "hub"}
        return [
            {"sigma": sigma, "length_scale": round(length, 9), "spectrum": spectrum}
            for sigma, length in zip(sigmas, lengths, strict=True)
        ]

    def _user_von_karman(self) -> list[_Keys]:
        (z, _, _, sigma, length), scales = self.flow.user_profiles
        return [
            {
                "sigma": table(z, scale * sigma),
                "length_scale": table(z, share * length),
                "spectrum": "von-karman",
            }
            for scale, share in zip(scales, (1, 0.5, 0.5), strict=True)
        ]

    def _user_spectra(self) -> list[_Keys]:
        frequency, spectra = read_spectra(self.flow.deck.file("UserFile"))
        if np.any(np.diff(frequency) < 0):
            self.flow.warnings.append(
                "The spectra's rows are out of order. TurbSim would part them from their "
                "frequencies; here they stay together"
            )
        order, top = frequency.argsort(), 0.5 / self.clock.step
        frequency, spectra = frequency[order], spectra[:, order]
        if frequency[-1] < top:
            self.flow.warnings.append(
                f"The spectra stop at {frequency[-1]:g} Hz and are held level to {top:g} Hz, as in "
                "TurbSim; that is white noise"
            )
            frequency, spectra = np.append(frequency, top), np.hstack([spectra, spectra[:, -1:]])
        keys = {"model": "table", "interpolation": "linear", "frequency": frequency.tolist()}
        return [_tabulated(keys, row) for row in spectra]

    def water_sigma(self, z: Floats) -> Floats:
        return math.sqrt(4.5) * self.flow.friction_velocity * np.exp(-z / self.flow.reference[0])

    def _water(self) -> list[_Keys]:
        flow, z = self.flow, self.flow.heights
        intensity = float(self.water_sigma(np.array(flow.grid.hub_height))) / flow.hub_speed
        flow.warnings.append(
            f"{flow.model} takes RefHt ({flow.reference[0]:g} m) for the water depth, which makes "
            f"the intensity {intensity:.1%} at the hub"
        )
        sigmas = [table(z, math.sqrt(share) * self.water_sigma(z)) for share in (1, 0.5, 0.2)]
        return [{"sigma": sigma, "spectrum": flow.model.lower()} for sigma in sigmas]

    def _measured(self) -> list[_Keys]:
        """Spectra are the points' own periodograms, linear in height between them."""
        series, clock, spectra = self.flow.series, self.clock, []
        count = samples_in(clock, series.step, series.velocity.shape[2])
        given = series.velocity.shape[1]
        if series.velocity.shape[2] < count:
            raise self.flow.deck.problem(
                "UserFile",
                f"its series last {series.velocity.shape[2] * series.step:g} s, and the field "
                f"{clock.duration:g} s; shorten AnalysisTime or UsableTime",
            )
        for velocity in series.padded[..., :count]:
            found = np.nan_to_num(coefficients(along_own_mean(velocity), series.step, clock))
            spectra.append(2 * np.abs(found) ** 2 / clock.frequency_step)
        z, by_point = by_height(series.points[:, 1], np.array(spectra))
        warnings = self.flow.warnings
        if given < 3:
            warnings.append("Components that the time series lacks are zero, as in TurbSim")
            by_point[:, given:] = 0
        if series.step > 1.01 * clock.step:
            warnings.append(self._slow_series(by_point[:, 0].mean(axis=0)))
        if len(series.points) > 1:
            warnings.append(
                "The field is coherent with every measured point; in TurbSim, only with the "
                "reference point"
            )
        keys = {"model": "tables", "z": z.tolist(), "frequency": clock.frequency.tolist()}
        return [_tabulated(keys, by_point[:, index]) for index in range(3)]

    def _slow_series(self, spectrum: Floats) -> str:
        frequency, step = self.clock.frequency, self.flow.series.step
        top, rise = 0.5 / step, ""
        if (last := (frequency > top / 2) & (frequency < top)).any() and spectrum.any():
            level = np.mean(spectrum[last] * frequency[last] ** (5 / 3))
            missing = level * np.sum(frequency[frequency >= top] ** (-5 / 3)) / spectrum.sum()
            rise = f" An inertial range there would add {math.sqrt(1 + missing) - 1:.1%} to sigma."
        return (
            f"The series has a sample every {step:g} s, so the field has no energy from {top:.3g} "
            f"to {0.5 / self.clock.step:.3g} Hz, and blade fatigue will be too low.{rise} To fill "
            "that band, convert the deck and give each component a spectrum"
        )

    def constraints(self) -> list[_Keys]:
        if self.flow.model != "TIMESR":
            return []
        series, deck = self.flow.series, self.flow.deck
        # Unless the mean flow is the series' own, they turn with the rest of the field.
        align = self.flow.profile_kind != "TS" or any(map(deck.number, ("HFlowAng", "VFlowAng")))
        return [
            {"y": y, "z": z, "step": series.step, "align": align}
            | dict(zip("uvw", velocity.tolist(), strict=False))
            | ({"reference": True} if n == series.reference > 0 else {})
            for n, ((y, z), velocity) in enumerate(
                zip(series.points.tolist(), series.velocity, strict=True)
            )
        ]

    def _default_decay(self, index: int) -> tuple[float, float]:
        flow, speed, name = self.flow, self.flow.hub_speed, f"InCDec{index + 1}"
        if flow.model in IEC_MODELS:
            decay, length = (12.0, 8.1) if self._edition == 3 else (8.8, 3.5)
            return (decay, 0.12 / (length * self._iec_scale)) if index == 0 else (_HUGE, 0.0)
        if flow.model == "USRVKM":
            if speed > 6:
                raise flow.deck.problem(name, 'has no default here above 6 m/s; give "a b"')
            flow.warnings.append(
                "USRVKM's default coherence is a fit to wind over land; give InCDec for the site"
            )
            cubic = _LAND_DECAYS[4 if speed <= 4 else 6][index]
            decay = float(np.polyval(cubic[::-1], np.clip(flow.grid.hub_height, 25, 50)))
            factor, power = _LAND_OFFSETS[index]
            return decay, factor * max(speed, 2) ** power
        if flow.model == "USRINP" and index:
            return _HUGE, 0.0
        flow.warnings.append(
            f"The default coherence decay is the hub speed used as a pure number ({speed:.3g}, "
            "against 8.8 to 12 in IEC's form), so the flow is unusually coherent; give InCDec for "
            "the site"
        )
        return speed * (0.75 if index else 1.0), 0.0

    def _decay(self, index: int) -> tuple[float, float]:
        deck, name = self.flow.deck, f"InCDec{index + 1}"
        if deck.is_default(name) or (deck.version == 1 and self.flow.model in IEC_MODELS):
            decay, offset = self._default_decay(index)
            meaning = f"{decay:.4g} {offset:.4g}" if decay < _HUGE else "no coherence"
            self.flow.assumed.append(f"{name} = {meaning}")
            return decay, offset
        values = [fortran_number(word) for word in re.split(r"[\s,]+", deck.text(name))[:2]]
        if not all(value >= 0 for value in values):
            raise deck.problem(
                name, 'write two numbers that are not negative, in quotes, such as "12 0.004"'
            )
        following = tokens(deck.lines[name][1])[1:2]
        if len(values) == 1 and following and fortran_number(following[0]) > 0:
            self.flow.warnings.append(
                f"{name} is not in quotes, so TurbSim would take b as 0; here it is {following[0]}"
            )
            values.append(fortran_number(following[0]))
        return values[0], (*values, 0.0)[1]

    def _coherence(self, index: int) -> str | _Keys:
        deck, name, model = self.flow.deck, f"SCMod{index + 1}", self.flow.model
        if deck.version == 1:
            form = "GENERAL" if model not in IEC_MODELS else "NONE" if index else "IEC"
        elif (form := deck.word(name)) == "DEFAULT":
            form = "IEC" if model in (*IEC_MODELS, "USRVKM") else "GENERAL"
            form = "NONE" if index and model not in (*WATER_MODELS, "TIMESR") else form
            self.flow.assumed.append(f"{name} = {form}")
        if form not in ("IEC", "GENERAL", "NONE"):
            raise deck.problem(
                name, f"{form} is for wind or is not known; use IEC, GENERAL or NONE"
            )
        if form == "NONE":
            return "none"
        decay, offset = self._decay(index)
        if decay > 1e9:
            if deck.version > 1:
                self.flow.warnings.append(
                    f"{name} has no effect until InCDec{index + 1} is given, as in TurbSim"
                )
            return "none"
        if form == "IEC" and offset > 1e-9:
            return {"model": "iec", "decay": decay, "length_scale": float(f"{0.12 / offset:.9g}")}
        exponent = self.flow.number("CohExp", 0.0) if form == "GENERAL" else 0.0
        keys = {"model": "general", "decay": decay, "offset": offset, "exponent": exponent}
        # TurbSim 1 takes the mean speed of the two points.
        return keys | ({"speed": "local"} if deck.version == 1 else {})

    def hub_stresses(self) -> dict[str, float]:
        flow, deck = self.flow, self.flow.deck
        if flow.model not in ("USRVKM", "USRINP", *WATER_MODELS):
            return {}
        lines = {name: f"PC_{name.upper()}" for name in ("uw", "uv", "vw")}
        given = [name for name in lines if deck.word(lines[name]) not in ("NONE", "DEFAULT")]
        stresses = {name: deck.number(lines[name]) for name in given}
        if deck.is_default("PC_UW") and flow.model != "USRINP":
            share = 1.0 if flow.model == "USRVKM" else 1 - flow.grid.hub_height / flow.reference[0]
            stresses["uw"] = flow.number("PC_UW", -(flow.friction_velocity**2) * share)
            if flow.model == "USRVKM":
                flow.warnings.append(
                    f"USRVKM adds a stress of {stresses['uw']:.3g} m2/s2 by default; "
                    "set PC_UW to none, or to the site's"
                )
        return {name: stress for name, stress in stresses.items() if stress}


def _tabulated(spectrum: Mapping[str, Any], values: Floats) -> _Keys:
    """A component with this table of a spectrum, or a still one if that is all zeros."""
    return {"spectrum": {**spectrum, "value": values.tolist()}} if values.any() else {"sigma": 0.0}
