"""The choices of a fit."""

from typing import Annotated, Literal

from pydantic import Field

from tidesynth.schema.base import AnyCase, NonNegative, Positive, Real, Schema


class FitOptions(Schema):
    depth: Positive | None = None
    mount_height: NonNegative | None = None
    adv_height: Positive | None = None
    orientation: Annotated[Literal["up", "down"], AnyCase] | None = None
    declination: Annotated[Real, Field(ge=-180, le=180)] | None = None
    flood_direction: Real | None = None
    window: Annotated[Real, Field(ge=10, le=7200)] = 600.0
    speed_bin: Annotated[Real, Field(ge=0.05)] = 0.5
    min_speed: NonNegative = 0.5
    min_correlation: Annotated[Real, Field(ge=0, le=255)] | None = None
    waves: Annotated[Literal["pressure", "coherence", "exclude", "keep"], AnyCase] = "pressure"
    tensor: bool = True
    start: float | None = None
    end: float | None = None
