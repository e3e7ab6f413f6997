"""Events: changes of the mean flow that happen once, at a stated time."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tidesynth.arrays import Floats
from tidesynth.schema.base import AnyCase, KeyProblem, NonNegative, Positive, Real, Schema

Kind = Literal["gust", "speed-ramp", "direction-change", "vertical-shear", "lateral-shear"]

_LASTING = ("speed-ramp", "direction-change")
_SHEARS = ("vertical-shear", "lateral-shear")


class Event(Schema):
    """Times are the load code's, in s, for the plane x = 0."""

    kind: Annotated[Kind, AnyCase] = Field(
        description='"gust", "speed-ramp", "direction-change", "vertical-shear" or "lateral-shear"'
    )
    """What happens."""
    start: NonNegative = Field(description="the time in s at which it reaches the hub")
    duration: Positive = Field(description="its length in s")
    amplitude: Annotated[Real, Field(ge=-180, le=180)] = Field(
        description="its size in m/s, or in degrees for a direction change"
    )
    hold: NonNegative | None = None
    """How long a ramp or a direction change stays before it goes back; by default, for ever."""
    span: Annotated[Positive, Field(ge=1e-3)] | None = None
    """The distance in m over which a shear changes the speed by the amplitude."""

    @model_validator(mode="after")
    def _check_keys_of_kind(self) -> Self:
        if self.hold is not None and self.kind not in _LASTING:
            raise KeyProblem("hold", f"is only for a {' or a '.join(_LASTING)}; remove it")
        if self.span is not None and self.kind not in _SHEARS:
            raise KeyProblem("span", f"is only for a {' or a '.join(_SHEARS)}; remove it")
        if self.span is None and self.kind in _SHEARS:
            raise KeyProblem(
                "span",
                "missing; give the distance in m over which the speed changes by the amplitude, "
                "usually the rotor's diameter",
            )
        return self

    @property
    def returns(self) -> bool:
        return self.kind not in _LASTING or self.hold is not None

    @property
    def end(self) -> float:
        """When it stops changing."""
        return self.start + self.duration + (0 if self.hold is None else self.hold + self.duration)

    def size(self, time: Floats) -> Floats:
        """The amplitude times its 1 - cos shape."""

        def rise(start: float, seconds: float) -> Floats:
            return (1 - np.cos(np.pi * np.clip((time - start) / seconds, 0, 1))) / 2

        seconds = self.duration if self.kind in _LASTING else self.duration / 2
        back = rise(self.end - seconds, seconds) if self.returns else 0
        return self.amplitude * (rise(self.start, seconds) - back)
