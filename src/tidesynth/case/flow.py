"""A case's mean flow."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from tidesynth.case.forms import AnyProfile, ByHeight
from tidesynth.schema.base import KeyProblem, Positive, Real, Section


class Flow(Section):
    """The mean flow. Angles are in degrees: yaw and veer towards +y; upflow, tilt to +z."""

    speed: Real = Field(description="the mean speed at the hub in m/s")
    """The mean speed at the hub in m/s, positive on flood and ebb, without wakes or events."""
    depth: Positive | None = None
    """The water depth in m. The grid must fit in it."""
    profile: AnyProfile = Field(
        description='the mean profile, such as { model = "power", exponent = 0.2 } or "uniform"'
    )
    """The mean profile, which is scaled to pass through the speed at the hub."""
    yaw: Annotated[Real, Field(ge=-180, le=180)] = 0.0
    """Degrees towards +y. The vectors turn, and the grid does not."""
    upflow: Annotated[Real, Field(ge=-45, le=45)] = 0.0
    """Degrees upwards."""
    veer: ByHeight | None = None
    """Degrees added to the yaw, as a table by height."""
    veer_rate: Real | None = None
    """In place of veer: degrees for each metre above the hub."""
    tilt: ByHeight | None = None
    """Degrees added to the upflow, as a table by height."""
    lateral_shear: Real | None = None
    """The share of the speed on y = 0 that is gained with each metre towards +y."""

    @field_validator("speed")
    @classmethod
    def _check_speed(cls, speed: float) -> float:
        if not 1e-3 <= speed <= 1e3:
            raise ValueError(
                f"{speed:g} m/s cannot carry turbulence past a rotor; give the mean speed at the "
                "hub, 0.001 to 1000 m/s, positive on flood and ebb alike"
            )
        return speed

    @model_validator(mode="after")
    def _check_veer(self) -> Self:
        if isinstance(self.veer, float) and self.veer != 0:
            raise KeyProblem(
                "veer",
                "one angle does not say how direction changes with height; give "
                "{ z = [...], value = [...] } in degrees, flow.veer_rate in degrees per metre, "
                "or flow.yaw to turn every height alike",
            )
        if self.veer is not None and self.veer_rate is not None:
            raise KeyProblem("veer_rate", "is given as well as veer; keep one")
        return self
