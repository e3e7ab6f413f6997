"""From load cases to cases, each with its hours."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.batch.loadset.climate import Climate
from tidesynth.batch.loadset.duty import Duty, Entry
from tidesynth.batch.loadset.keys import LoadCase, Sea
from tidesynth.batch.loadset.standard import SEAS, completed
from tidesynth.batch.sweeps import MOST_CASES, Setting, check_apart, joined, sweep_axes
from tidesynth.case.sea_state import Waves
from tidesynth.errors import InputError
from tidesynth.schema.base import fold_name, suggest
from tidesynth.schema.keys import apply_changes, checked, dotted_keys
from tidesynth.site.case_keys import own_level
from tidesynth.site.occurrence import Occurrence
from tidesynth.site.quantiles import EXTREME_QUANTILE, NORMAL_QUANTILE

# A load that goes as the speed squared, at a Wohler exponent of 10.
_WOHLER, _DAMAGE_POWER = 10, 20
_COARSE_BINS = 0.03
_ALL_HOURS = 0.99


@dataclass(frozen=True)
class _SeaSetting:
    setting: Setting
    share: float = 1.0
    passed_on: Waves | None = None


def entries_of(climate: Climate, changes: Mapping[str, Any]) -> list[Entry]:
    entries: list[Entry] = []
    load_cases = completed(climate.study.load_cases)
    for load_case in load_cases:
        try:
            for tide in climate.tides(load_case):
                for entry in _entries(climate, load_case, tide, changes):
                    entries.append(entry)
                    if len(entries) > MOST_CASES:
                        raise InputError(f"takes the study over {MOST_CASES} cases; split it")
        except InputError as error:
            raise InputError(f"load case {load_case.name}: {error}") from None
    _check_time_shares(climate, [each for each in load_cases if each.time_share])
    climate.remarks += [("Warning", text) for text in _oversights(climate, load_cases, entries)]
    return entries


def _oversights(
    climate: Climate, load_cases: list[LoadCase], entries: list[Entry]
) -> Iterator[str]:
    study, used = climate.study, {fold_name(each.sea) for each in load_cases} | set(SEAS)
    for name in study.sea_states:
        if fold_name(name) not in used:
            yield f"sea_states.{name} is used by no load case; {suggest(name, SEAS)}"
    for each in load_cases:
        if re.fullmatch(r"(dlc.?)?\d\.\d\w?", each.name.lower()) and not each.like:
            yield f"Load case {each.name} is not a standard one here, so it has only what it states"
    covered, limits = sum(entry.duty.hours or 0 for entry in entries), study.turbine
    if covered and limits.cut_in and limits.cut_out:
        edges = np.array([limits.cut_in, limits.cut_out])
        operating = sum(each.between(edges)[0] for each in climate.occurrences())
        if covered < _ALL_HOURS * operating:
            yield (
                f"The load cases cover {covered:.0f} of the {operating:.0f} hours a year between "
                "cut-in and cut-out, so lifetime fatigue leaves the rest out; check their tides, "
                "speeds and time_share"
            )


def _entries(
    climate: Climate, load_case: LoadCase, tide: str, changes: Mapping[str, Any]
) -> Iterator[Entry]:
    own = dict(dotted_keys(getattr(climate.study, tide).set)) | dict(dotted_keys(load_case.set))
    stated = dict(dotted_keys(apply_changes(climate.base, own)))
    level, factor = _turbulence(climate, load_case, stated)
    own = ({"site.tide": tide} if climate.site else {}) | own | level
    columns = {"load_case": load_case.name, "tide": tide}
    common = Setting(f"{load_case.name}_{tide}", own, columns)

    speeds, edges = climate.speeds(load_case, tide)
    by_speed = [
        Setting(f"speed-{speed:g}", {"flow.speed": speed}, {"flow.speed": speed})
        for speed in speeds.tolist()
    ]
    hours = _hours(climate, load_case, tide, speeds, edges)
    seas = _seas(climate, load_case)
    axes = [_yaws(climate, load_case, stated), *sweep_axes(load_case.sweep)]
    if "flow.speed" in own:
        raise InputError("set: flow.speed is the load case's own; give it as speeds")
    check_apart([by_speed, *axes, [sea.setting for sea in seas if not sea.passed_on]], changes)
    alike = math.prod(map(len, axes))
    # Seas come last, since cases that differ only in the load code's share their factors.
    for (speed, spent), (yaw, *swept), sea in product(
        zip(by_speed, hours, strict=True), product(*axes), seas
    ):
        duty = Duty(
            load_case=load_case.name,
            tide=tide,
            turbulence=load_case.turbulence,
            state=load_case.state,
            hours=spent and float(spent * sea.share / alike),
            sea=sea.passed_on,
        )
        setting = joined([common, speed, yaw, sea.setting, *swept])
        yield Entry(setting=setting, duty=duty, sigma_factor=factor, seeds=load_case.seeds)


def _own_keys(load_case: LoadCase) -> dict[str, Any]:
    """What it sets or sweeps."""
    return {k: v for table in (load_case.set, *load_case.sweep) for k, v in dotted_keys(table)}


def _turbulence(
    climate: Climate, load_case: LoadCase, stated: Mapping[str, Any]
) -> tuple[dict[str, Any], float]:
    """Changes to the case, and a factor on its sigma."""
    study, kind, factor = climate.study, load_case.turbulence, load_case.sigma_factor or 1.0
    own = _own_keys(load_case)
    stated = {**stated, **own}
    if kind == "extreme" and study.extreme_factor and not own_level(own):
        kind, factor = "normal", factor * study.extreme_factor
    if climate.site and not own_level(stated):
        if "site.sigma_quantile" in own:
            return {}, factor
        if kind == "typical":
            return {"site.sigma_quantile": None}, factor
        normal = study.normal_quantile or stated.get("site.sigma_quantile") or NORMAL_QUANTILE
        extreme = study.extreme_quantile or EXTREME_QUANTILE
        return {"site.sigma_quantile": normal if kind == "normal" else extreme}, factor
    if kind == "extreme" and not (load_case.sigma_factor or own_level(own)):
        raise InputError(
            "extreme_factor: missing; with no site to give the scatter of sigma, give extreme "
            "sigma over the base's, such as 1.3"
        )
    if climate.site and kind == "normal" and not own_level(own):
        said = f"The base's {own_level(stated)} is normal turbulence; the site's is not used"
        climate.remarks.append(("Assumed", said))
    return {}, factor


def _yaws(climate: Climate, load_case: LoadCase, stated: Mapping[str, Any]) -> list[Setting]:
    error, own = climate.study.turbine.orientation_error, stated.get("flow.yaw", 0.0)
    if error is None and not load_case.yaw:
        climate.remarks.append(("Assumed", "turbine.orientation_error is not given, so it is 0"))
    angles = load_case.yaw or ((-error, 0.0, error) if error else ())
    if not angles or not isinstance(own, int | float):
        return [Setting()]
    # With no error the label is empty, so that adding errors later keeps those fields.
    return [
        Setting(f"yaw{angle:+g}" * bool(angle), *[{"flow.yaw": own + angle}] * 2)
        for angle in dict.fromkeys(angles)
    ]


def _seas(climate: Climate, load_case: LoadCase) -> list[_SeaSetting]:
    if load_case.sea is None:
        if load_case.wave_directions:
            raise InputError('wave_directions: needs a sea, such as sea = "operating"')
        return [_SeaSetting(Setting())]
    if any(key.partition(".")[0] == "waves" for key in _own_keys(load_case)):
        raise InputError(
            f"set: waves are given by its sea, {load_case.sea}; change that in sea_states, or "
            "name another sea"
        )
    seas, found = climate.seas(load_case.sea), []
    in_field = (load_case.waves or climate.study.waves) == "field"
    for number, (sea, share) in enumerate(seas, 1):
        label = f"sea-{number}" * (len(seas) > 1)
        if not sea.height:
            found.append(_SeaSetting(Setting(label, {"waves": "none"}), share))
            continue
        directions = dict.fromkeys(load_case.wave_directions or [sea.direction])
        for direction in directions:
            waves = _waves(sea, direction, load_case.sea)
            labels = [label, f"waves-{direction:g}" * bool(load_case.wave_directions)]
            keys = {"waves": waves.model_dump(exclude_unset=True) if in_field else None}
            setting = Setting("_".join(filter(None, labels)), keys)
            found.append(_SeaSetting(setting, share / len(directions), None if in_field else waves))
    return found


def _waves(sea: Sea, direction: float, name: str) -> Waves:
    # The height is that at the site, in its current, as a load code also takes it.
    keys = sea.model_dump(exclude_none=True, exclude={"share"}) | {"wave_action": False}
    try:
        return checked(Waves, keys | {"direction": direction})
    except InputError as error:
        raise InputError(f"sea_states.{name}.{error}") from None


def _hours(
    climate: Climate, load_case: LoadCase, tide: str, speeds: Floats, edges: Floats
) -> list[float | None]:
    if not load_case.time_share:
        return [0.0] * speeds.size
    if (occurrence := climate.occurrence(tide)) is None:
        said = (
            "The hours a year are not known, so there is no lifetime fatigue; give the study a "
            "table of hours, or fit a record of 14 days or more"
        )
        climate.remarks.append(("Warning", said))
        return [None] * speeds.size
    if abs(bias := _bias(occurrence, speeds, edges)) > _COARSE_BINS:
        said = (
            f"The speeds of load case {load_case.name} are far apart: on the {tide}, a lifetime "
            f"load that goes as the speed squared comes out {abs(bias):.0%} too "
            f"{'high' if bias > 0 else 'low'}; use a smaller turbine.speed_step"
        )
        climate.remarks.append(("Warning", said))
    return (load_case.time_share * occurrence.between(edges)).tolist()


def _bias(occurrence: Occurrence, speeds: Floats, edges: Floats) -> float:
    """What comes of letting one speed stand for each bin."""
    fine = np.linspace(edges[0], edges[-1], 500)
    whole = occurrence.between(fine) @ ((fine[1:] + fine[:-1]) / 2) ** _DAMAGE_POWER
    binned = occurrence.between(edges) @ speeds**_DAMAGE_POWER
    return float((binned / whole) ** (1 / _WOHLER) - 1) if whole > 0 else 0.0


def _check_time_shares(climate: Climate, timed: list[LoadCase]) -> None:
    """No hour may be counted twice."""
    spans = [
        (tide, climate.speeds(each, tide)[1], each)
        for each in timed
        for tide in climate.tides(each)
    ]
    for tide, (start, *_), _ in spans:
        there = [c for on, edges, c in spans if on == tide and edges[0] <= start < edges[-1] - 1e-9]
        if (total := sum(each.time_share for each in there)) > 1 + 1e-6:
            raise InputError(
                f"load_cases: {' and '.join(each.name for each in there)} together take "
                f"{total:g} of the time at {start:g} m/s on the {tide}; give each a time_share, "
                "so that they add up to 1 at most"
            )
