"""One comparison of measured values with their target and band."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats

RISK = 0.008
"""The most that a run on correct fields risks failing, by design; under the promised 1 in 100."""
MOST_CHECKS = 78
_CASES = ContextVar("cases", default=1)

_AXIS_FORMS = {
    "z": "{:.3g} m",
    "separation": "{:.3g} m",
    "frequency": "{:.3g} Hz",
    "field": "field {:.0f}",
    "event": "event {:.0f}",
}


def risk_for(points: int) -> float:
    """The risk for each of a check's points: shared equally between checks, then points."""
    return RISK / _CASES.get() / MOST_CHECKS / max(points, 1)


@contextmanager
def risk_shared_by(cases: int) -> Iterator[None]:
    """Within this, a study's cases together risk what one alone would."""
    token = _CASES.set(cases)
    try:
        yield
    finally:
        _CASES.reset(token)


@dataclass(frozen=True, kw_only=True, eq=False)
class Check:
    """Arrays share one shape, with a dimension for each axis. NaN limits mean "not judged"."""

    quantity: str
    component: str = ""
    unit: str = ""
    axes: Mapping[str, Floats]
    target: Floats
    measured: Floats
    low: Floats
    high: Floats
    against: str = "case"
    conclusive: bool = True
    """False if the evidence is too weak to show that it is within a stated tolerance."""

    @property
    def name(self) -> str:
        return f"{self.quantity} {self.component}".strip() + " (site)" * (self.against == "site")

    @property
    def judged(self) -> NDArray[np.bool_]:
        return ~(np.isnan(self.low) | np.isnan(self.high) | np.isnan(self.target))

    @property
    def strain(self) -> Floats:
        """How far each point is towards its limit: above 1 is outside, and -1 is not judged."""
        miss = self.measured - self.target
        room = np.where(miss > 0, self.high - self.target, self.target - self.low)
        share = np.nan_to_num(np.abs(miss) / np.maximum(room, 1e-30), nan=np.inf)
        return np.where(self.judged, share, -1.0)

    @cached_property
    def passed(self) -> bool:
        return bool(np.all(self.strain <= 1))

    @property
    def worst(self) -> tuple[int, ...]:
        strain = self.strain
        return tuple(map(int, np.unravel_index(strain.argmax(), strain.shape)))

    def where(self, index: tuple[int, ...]) -> str:
        places = zip(self.axes.items(), index, strict=True)
        return ", ".join(_AXIS_FORMS[name].format(axis[i]) for (name, axis), i in places)

    def cells(self) -> list[str]:
        """Name, place, target, measured, band and verdict at the worst point, as text."""
        at = self.worst
        width = max(abs(self.high[at] - self.low[at]), 1e-12)
        size = max(abs(self.low[at]), abs(self.high[at]), width)
        digits = int(np.clip(np.ceil(np.log10(size / width)) + 2, 3, 6))
        target, measured, low, high = (
            f"{values[at] if abs(values[at]) > 1e-9 * width else 0:.{digits}g}"
            for values in (self.target, self.measured, self.low, self.high)
        )
        outside = f"FAIL {(self.strain > 1).sum()}/{self.judged.sum()}"
        name = f"{self.name}, {self.unit}" if self.unit else self.name
        return [
            name,
            self.where(at),
            target,
            measured,
            f"{low} to {high}",
            outside if not self.passed else "ok" if self.conclusive else "unsure",
        ]

    def to_dict(self) -> dict[str, Any]:
        """The worst point's values, and every point under ``points``."""
        values = {key: getattr(self, key) for key in ("target", "measured", "low", "high")}
        return {
            **{
                key: getattr(self, key)
                for key in ("name", "quantity", "component", "against", "unit")
            },
            "passed": self.passed,
            "conclusive": self.conclusive,
            "where": self.where(self.worst),
            **{key: array[self.worst] for key, array in values.items()},
            "points": {**self.axes, **values},
        }
