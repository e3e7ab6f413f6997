"""Fields that are no new sample: copies, and those that share another's random phases."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from tidesynth.arrays import Floats
from tidesynth.field import Field
from tidesynth.validation.measured.defects import at_corners

_FINGERPRINT_STEPS = 256
_FEWEST_BINS, _MOST_BINS = 24, 64
# Further than a taper spreads a frequency.
_LAG = 3
# Independent phases agree by about one over the root of their number.
_SHARED = 0.85


@dataclass(frozen=True, eq=False)
class Signature:
    sample: Floats
    """The start of one corner's series."""
    phases: Floats

    @classmethod
    def of(cls, field: Field) -> "Signature":
        return cls(field.velocity[:, :_FINGERPRINT_STEPS, -1, 0].copy(), _phase_steps(field))


class Repeats:
    def __init__(self) -> None:
        self._seen: dict[Signature, str] = {}

    def earlier(self, name: str, own: Signature) -> str | None:
        tolerance = 0.02 * own.sample.std(axis=1).max() + 1e-4
        for other, other_name in self._seen.items():
            # One value tells most fields apart, and there may be hundreds to compare.
            alike = abs(other.sample[0, 0] - own.sample[0, 0]) < tolerance
            if alike and np.abs(other.sample - own.sample).max() < tolerance:
                return other_name
            if abs(np.vdot(other.phases, own.phases)) > _SHARED:
                return other_name
        self._seen[own] = name
        return None


def _phase_steps(field: Field) -> Floats:
    """A unit vector that scaling, another spectrum, a change of sign or a delay leaves in line."""
    corners = at_corners(field.velocity).transpose(0, 2, 1)
    steps, corners = corners.shape[2], corners - corners.mean(axis=2, keepdims=True)
    bins = fft.rfft(corners if field.periodic else corners * np.hanning(steps))
    bins = bins[..., steps // 8 :][..., :_MOST_BINS]
    turns = (bins[..., _LAG:] * bins[..., :-_LAG].conj()).ravel()
    if bins.shape[2] < _FEWEST_BINS or not np.isfinite(turns).all():
        return np.zeros(turns.size, np.complex64)
    # A still component has no phases, only rounding.
    lively = (np.ptp(corners, axis=2) > 1e-3).repeat(bins.shape[2] - _LAG) & (turns != 0)
    turns = np.divide(turns, np.abs(turns), np.zeros_like(turns), where=lively)
    return (turns / np.sqrt(max(lively.sum(), 1))).astype(np.complex64)
