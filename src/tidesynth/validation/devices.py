"""Proving a device: every solver on it, against plain NumPy on the CPU."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tidesynth.analysis.rotor import Rotor
from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.field import Field
from tidesynth.kernels.device import Device
from tidesynth.kernels.quantise import extremes, quantise
from tidesynth.synth.plan import Plan
from tidesynth.validation.measured.rotor_view import rotor_view

TOLERANCE = 2e-5
"""In m/s: some eighty float32 steps at 3 m/s, and under a ten-thousandth of the trials' sigma."""

_IEC = {"model": "iec", "decay": 8.8, "length_scale": 30}
_MANN = {"model": "mann", "length_scale": 9, "gamma": 2.8}
_EFFECTS = {
    "flow.depth": 40,
    "turbulence.intermittency.kurtosis": 4,
    "turbulence.scaling": "hub",
    "waves": {"model": "jonswap", "height": 2, "period": 8, "spreading": 6},
    "events": [{"kind": "gust", "start": 2, "duration": 10, "amplitude": 0.5}],
    "wakes": [{"thrust_coefficient": 0.75, "diameter": 16, "distance": 112, "expansion": 0.04}],
}
_MEASURED = {"constraints": [{"y": 1, "z": 19, "step": 1, "u": 2.5 + np.sin(np.arange(60)) / 5}]}
# Nodes a side, seconds, coherence and other keys. Together they reach every kernel and library.
_TRIALS: dict[str, tuple[int, float, dict[str, Any], dict[str, Any]]] = {
    "plane": (31, 600, _IEC, {}),
    "ring": (31, 60, _IEC | {"speed": "local"}, {"flow.yaw": 10, "turbulence.stress_uw": -0.01}),
    "dense": (23, 4, _IEC, {"synthesis.solver": "dense", "turbulence.scaling": "exact"}),
    "repair": (
        5,
        10,
        {"model": "von-karman", "length_y": 10, "length_z": 2, "speed": "local"},
        {"grid.nz": 35, "time.periodic": False},  # some of cuSOLVER stops at order 32
    ),
    "table": (
        11,
        60.1,
        {"model": "table", "reduced_frequency": [0.1], "value": [0.5]},
        {"synthesis.precision": "float64"},
    ),
    "mann": (21, 60, _IEC, {"turbulence": {"tensor": _MANN, "u": {"sigma": 0.25}}}),
    "effects": (11, 60, _IEC, _EFFECTS),
    "measured": (11, 60, _IEC, _MEASURED),
}


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One field made on one device."""

    seconds: float = np.nan
    difference: float = np.nan
    """The largest, in m/s, from plain NumPy's field."""
    problem: str = ""


def trial_cases() -> Iterator[tuple[str, Case]]:
    for name, (side, duration, coherence, changes) in _TRIALS.items():
        part = {"sigma": 0.25, "length_scale": 10, "spectrum": "von-karman", "coherence": coherence}
        keys = {
            "grid": {"ny": side, "nz": side, "width": 24, "height": 24, "hub_height": 20},
            "time": {"duration": duration, "step": 0.1},
            "flow": {"speed": 2.5, "profile": {"model": "power", "exponent": 0.2}},
            "turbulence": dict.fromkeys(COMPONENTS, part),
        }
        yield name, Case.from_dict(keys).updated(changes)


def compare(case: Case, devices: list[Device]) -> list[Trial]:
    """A trial on each device. Times leave out loading libraries and compiling GPU kernels."""
    plain = Device(threads=devices[0].threads, compiled=False)
    reference = Plan(case, plain, factor_memory=0).sample()
    expected = reference.velocity
    counts, trials = _counts(plain, expected), []
    for device in devices:
        try:
            fields = []
            if device.is_gpu:
                # As for a field too large for the card, and as for a batch.
                fields = [Plan(case, replace(device, resident_bytes=0), 0).sample().velocity]
                group = Plan(case, device, 0)._sample_held([case.seed + 1, case.seed])
                fields += [device.get(each.velocity) for each in group[1:]]
            start = time.perf_counter()
            fields.append(Plan(case, device, factor_memory=0).sample().velocity)
            seconds, problem = time.perf_counter() - start, ""
            difference = float(np.max([np.abs(each - expected).max() for each in fields]))
            if not difference <= TOLERANCE:
                problem = f"the field is {difference:.2g} m/s out"
            elif not np.array_equal(_counts(device, expected), counts):
                problem = "quantising gives other counts"
            elif device.is_gpu and not _measures_alike(reference, plain, device):
                problem = "measuring gives other statistics"
            trial = Trial(seconds=seconds, difference=difference, problem=problem)
        except Exception as error:  # whatever CUDA raises is the finding
            trial = Trial(problem=f"{type(error).__name__}: {error}")
        trials.append(trial)
    return trials


def _counts(device: Device, velocity: Any) -> Any:
    held = device.put(velocity)
    return np.concatenate(list(quantise(device, held, np.zeros(3), np.full(3, 4000.0))))


def _measures_alike(field: Field, *devices: Device) -> bool:
    rotor, found = Rotor(diameter=20, hub_height=field.grid.hub_height, rpm=12), []
    for device in devices:
        view = rotor_view(field, rotor, device, held := device.put(field.velocity))
        parts = view.hub, view.disc, *view.loads, *extremes(device, held)
        found.append(np.concatenate([np.ravel(part) for part in parts]))
    return bool(np.abs(found[1] - found[0]).max() <= TOLERANCE)
