"""Cases and sampling bounds that the tests share."""

import tomllib

import numpy as np

from tidesynth import Case

# Eight float32 steps at 2 to 4 m/s.
ROUNDING = 8 * 2.4e-7

SMALL = """
[grid]
ny = 7
nz = 5
width = 18.0
height = 16.0
hub_height = 15.0

[time]
duration = 60.0
step = 0.25

[flow]
speed = 2.5
depth = 40.0
profile = { model = "power", exponent = 0.2 }

[turbulence.u]
intensity = 0.1
length_scale = 10.0
spectrum = "von-karman"
coherence = { model = "iec", decay = 8.8, length_scale = 30.0 }

[turbulence.v]
intensity = 0.075
length_scale = 5.0
spectrum = "von-karman"
coherence = { model = "iec", decay = 8.8, length_scale = 30.0 }

[turbulence.w]
intensity = 0.05
length_scale = 3.0
spectrum = "kaimal"
coherence = { model = "iec", decay = 8.8, length_scale = 30.0 }
"""

GUST = {"kind": "gust", "start": 20, "duration": 10, "amplitude": 1.0}
WAKE = {"thrust_coefficient": 0.75, "diameter": 16, "distance": 112, "expansion": 0.04}
EFFECTS = {
    "turbulence.intermittency.kurtosis": 5,
    "turbulence.stress_uw": -0.006,
    "flow.yaw": 10,
    "waves": {"model": "jonswap", "height": 2, "period": 8, "direction": 160, "spreading": 4},
    "events": [
        GUST,
        {"kind": "direction-change", "start": 5, "duration": 10, "amplitude": 20, "hold": 9},
    ],
    "wakes": [WAKE],
}
_SERIES = {name: np.sin(np.arange(30) * (1 + n)) / 9 for n, name in enumerate("uvw")}
CONSTRAINED = {
    "turbulence.stress_uw": -0.006,
    "constraints": [
        {"y": 1, "z": 14, "step": 2} | _SERIES,
        {"y": -6, "z": 19, "step": 4} | _SERIES,
    ],
}


def small(changes=None):
    return Case.from_dict(tomllib.loads(SMALL)).updated(changes or {})


def for_all(key, value):
    """The same change for u, v and w."""
    return {f"turbulence.{name}.{key}": value for name in "uvw"}


def iec(decay=8.8, length_scale=30.0, **more):
    return {"model": "iec", "decay": decay, "length_scale": length_scale, **more}


def von_karman(length_y, length_z, **more):
    return {"model": "von-karman", "length_y": length_y, "length_z": length_z, **more}


def assert_mean(samples, expected, errors=4.5):
    """The mean over axis 0 is within so many of its own standard errors (and float32 rounding)."""
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    miss = np.abs(samples.mean(axis=0) - expected)
    assert np.all(miss <= errors * error + 1e-5 * np.abs(expected)), np.max(miss / error)
    return error


def mann(changes=None, **tensor):
    """The small case with a tensor in place of its three components."""
    keys = {"model": "mann", "length_scale": 9.0, "gamma": 2.8} | tensor
    level = {} if "alpha_epsilon" in tensor else {"u": {"sigma": 0.22}}
    return small({"turbulence": {"tensor": keys, **level}} | (changes or {}))
