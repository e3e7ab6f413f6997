"""The optional parts of a case: waves, the turbulence that they cause, and bursts."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tidesynth.schema.base import AnyCase, KeyProblem, NonNegative, Positive, Real, Schema

_Height = Annotated[Positive, Field(le=40)]
_Period = Annotated[Real, Field(ge=0.1, le=60)]


class Waves(Schema):
    """``direction`` is where they travel to, in degrees from +x towards +y."""

    model: Annotated[Literal["regular", "jonswap"], AnyCase] = Field(
        description='"regular" or "jonswap"'
    )
    """One regular wave, or a JONSWAP sea."""
    height: _Height = Field(description="the wave height, or the significant height, in m")
    """In m: crest to trough, or the significant height."""
    period: _Period = Field(description="the period, or the peak period, in s")
    """In s, seen from a fixed point: the period, or the peak's. A regular wave takes the record's
    nearest."""
    direction: Real = 0.0
    """Where they travel to, in degrees from +x towards +y. 180 opposes the current."""
    gamma: Annotated[Real, Field(ge=1, le=20)] = 3.3
    """JONSWAP's peak enhancement factor."""
    spreading: Annotated[Positive, Field(le=1000)] | None = None
    """The s in cos^2s of half the angle. Each frequency draws one direction. By default the sea is
    long-crested."""
    wave_action: bool = True
    """Whether the height is that in still water, which the current then changes. If false, only
    blocking changes it."""


class Surface(Schema):
    """TKE from wind and breaking, from a given flux or else from the sea state."""

    roughness: Positive = Field(
        description="the depth in m to which breaking reaches; Calvino et al. found about 10"
    )
    flux: Annotated[NonNegative, Field(le=10)] | None = None
    """The energy put in by breaking, over the water's density, in m^3/s^3. By default it follows
    from the sea state."""
    wind_speed: Annotated[NonNegative, Field(le=60)] = 0.0
    """In m/s, 10 m up."""
    wave_height: _Height | None = None
    """The significant height in m of the sea whose whitecaps give the flux; by default, that of
    JONSWAP waves in the case. The current is not allowed for, so state the steeper sea of wind
    against tide."""
    wave_period: _Period | None = None
    """Its peak period in s."""


class Intermittency(Schema):
    kurtosis: Annotated[Real, Field(ge=3, le=9)] | None = None
    """The kurtosis of the turbulence; a Gaussian has 3."""
    strength: Annotated[NonNegative, Field(le=1.4)] | None = None
    """In place of kurtosis: the standard deviation of the local variance over its mean. Kurtosis is
    3 (1 + strength^2)."""
    time_scale: Positive = 10.0
    """The time in s over which the correlation of the bursts' logarithm falls to 1/e. It is
    assumed, not fitted."""
    length_scale: Positive = 30.0
    """Likewise the distance in m."""

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if (self.kurtosis is None) == (self.strength is None):
            raise KeyProblem("kurtosis", "give either this or strength")
        return self

    @property
    def flatness(self) -> float:
        """The kurtosis over a Gaussian's."""
        return self.kurtosis / 3 if self.kurtosis else 1 + (self.strength or 0) ** 2
