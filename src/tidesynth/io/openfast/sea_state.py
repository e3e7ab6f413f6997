"""SeaState's values for a run: its waves, and the current that the platform feels."""

import hashlib
import math

import numpy as np

from tidesynth.analysis.waves import spread_angles
from tidesynth.case.case import Case
from tidesynth.case.sea_state import Waves
from tidesynth.io.openfast.geometry import Geometry
from tidesynth.io.openfast.input_file import InputFile, Value
from tidesynth.target.target import Target

# Multiples of the peak frequency, as for waves in a field.
_LOWEST, _HIGHEST = 0.5, 5.0
# SeaState interpolates linearly in time, which at this many steps loses 0.3 % of a wave.
_STEPS_IN_A_PERIOD = 32
_DIRECTIONS = 25
_PROFILE_SAMPLES = 20
_LARGEST_WAVE_SEED = 2**31 - 1


def wave_seed(seed: int) -> int:
    """From 1 to 2^31 - 1. Hashed, so that seeds which differ in any bit give other seas."""
    digest = hashlib.sha256(f"waves {seed}".encode()).digest()
    return 1 + int.from_bytes(digest[:8], "little") % _LARGEST_WAVE_SEED


def calm(file: InputFile) -> dict[str, Value]:
    """With the options off that SeaState refuses in still water."""
    return {
        "WaveMod": 0,
        "WaveStMod": min(file.number("WaveStMod", 0), 1),
        "WvDiffQTF": False,
        "WvSumQTF": False,
        "ConstWaveMod": 0,
        "MCFD": 0,
    }


def waves(sea: Waves, seed: int, duration: float) -> dict[str, Value]:
    """SeaState's heading is also where waves travel to, from +x towards +y, but within ±180°."""
    step = sea.period / _STEPS_IN_A_PERIOD
    values: dict[str, Value] = {
        "WaveHs": sea.height,
        "WaveTp": sea.period,
        "WaveDT": step,
        "WaveDir": _within_half_turn(sea.direction),
        "WaveSeed(1)": wave_seed(seed),
        "WaveDirMod": 0,
    }
    if sea.model == "regular":
        # SeaState moves the period to one that fits its record, which it then repeats. In a
        # record of a single period it leaves the water still.
        periods = 2 ** max(1, math.floor(math.log2(duration / sea.period)))
        return values | {"WaveMod": 1, "WaveTMax": (periods * _STEPS_IN_A_PERIOD - 0.5) * step}
    peak = 2 * math.pi / sea.period
    values |= {
        "WaveMod": 2,
        "WaveTMax": duration,
        "WavePkShp": sea.gamma,
        "WvLowCOff": _LOWEST * peak,
        "WvHiCOff": _HIGHEST * peak,
    }
    if sea.spreading:
        # Each direction must get the same number of frequencies.
        each = _next_smooth(math.ceil(duration / step / 2 / _DIRECTIONS + 0.1))
        values |= {
            "WaveTMax": (2 * each * _DIRECTIONS - 0.5) * step,
            "WaveDirMod": 1,
            "WaveDirSpread": sea.spreading,
            "WaveNDir": _DIRECTIONS,
            # Over a full circle, its spreading function is our cos^2s(angle / 2).
            "WaveDirRange": 360,
        }
    return values


def half_spread(sea: Waves) -> float:
    """Degrees from the mean direction to the outermost of SeaState's, which share the energy."""
    if sea.model == "regular" or not sea.spreading:
        return 0.0
    return math.degrees(spread_angles(np.array([1 - 0.5 / _DIRECTIONS]), sea.spreading)[0])


def steady_current(case: Case, geometry: Geometry) -> dict[str, Value]:
    """SeaState's 1/7 power law plus its uniform current, fitted to the case over the members."""
    target, (low, high) = Target(case), geometry.wetted
    z = low + (high - low) * (np.arange(_PROFILE_SAMPLES) + 0.5) / _PROFILE_SAMPLES
    speed = target.mean_speed(z) * np.cos(np.radians(target.upflow(z)))
    velocity = speed * np.exp(1j * np.radians(target.direction(z)))
    heading = float(np.angle(velocity.mean()))
    along = (velocity * np.exp(-1j * heading)).real
    shape = (z / geometry.depth) ** (1 / 7)
    # Neither part may be negative, but the uniform one may be turned round.
    slope = np.cov(shape, along, bias=True)[0, 1] / shape.var() if high - low > 1e-3 else 0.0
    sheared = max(float(slope), 0.0)
    uniform = float(along.mean() - sheared * shape.mean())
    degrees = math.degrees(heading)
    return {
        "CurrMod": 1,
        "CurrSSV0": round(sheared, 6),
        "CurrSSDir": _within_half_turn(degrees),
        "CurrNSRef": geometry.depth,
        "CurrNSV0": 0,
        "CurrNSDir": 0,
        "CurrDIV": round(abs(uniform), 6),
        "CurrDIDir": _within_half_turn(degrees + 180 * (round(uniform, 6) < 0)),
    }


def _within_half_turn(degrees: float) -> float:
    return 180 - (180 - round(degrees, 4)) % 360


def _next_smooth(count: int) -> int:
    """The first number from ``count`` with no factor over 5, which SeaState leaves as it is."""
    powers = range(count.bit_length() + 1)
    odd = [3**i * 5**j for i in powers for j in powers if 3**i * 5**j < 2 * count]
    return min(part << (-(-count // part) - 1).bit_length() for part in odd)
