"""An upstream turbine, and the shape of its wake where that crosses the grid."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tidesynth.arrays import Floats
from tidesynth.schema.base import Fraction, KeyProblem, Positive, Real, Schema


class Wake(Schema):
    """The Gaussian wake of Bastankhah and Porte-Agel (2014). Lengths are in m."""

    thrust_coefficient: Annotated[Real, Field(ge=0.01, lt=1)] = Field(
        description="the upstream turbine's thrust coefficient, under 1"
    )
    diameter: Annotated[Positive, Field(ge=1e-3)] = Field(
        description="the upstream rotor's diameter in m"
    )
    distance: Positive = Field(description="how far upstream it stands, in m")
    expansion: Annotated[Positive, Field(le=0.5)] = Field(
        description="the growth of the wake's sigma for each metre downstream, such as 0.04"
    )
    """The growth k of the wake's width for each metre. In air it is about 0.38 I + 0.004, for an
    intensity I from 0.065 to 0.15 (Niayifar and Porte-Agel 2016)."""
    offset_y: Real = 0.0
    """Where the wake's centre crosses the grid, in m to the left of the hub. Yaw does not move
    it."""
    offset_z: Real = 0.0
    """Likewise in m above the hub."""
    added_intensity: Fraction | None = None
    """Behind the blade tips; by default, that of Ishihara and Qian (2018)."""

    @model_validator(mode="after")
    def _check_distance(self) -> Self:
        if self.distance <= (nearest := self.distance_at(self.thrust_coefficient)):
            raise KeyProblem(
                "distance",
                f"{self.distance:g} m is in the near wake, where a Gaussian wake cannot carry the "
                f"thrust; give over {nearest:.4g} m (in metres, not diameters), or give the "
                'measured speeds as flow.profile = { model = "plane", ... }',
            )
        return self

    @property
    def _first_width(self) -> float:
        root = math.sqrt(1 - self.thrust_coefficient)
        return 0.2 * math.sqrt((1 + root) / (2 * root)) * self.diameter

    @property
    def width(self) -> float:
        """The Gaussian's standard deviation."""
        return self._first_width + self.expansion * self.distance

    def distance_at(self, area: float) -> float:
        """Where 8 (width / diameter)^2 reaches ``area``. At 1 the far wake begins."""
        return (math.sqrt(area / 8) * self.diameter - self._first_width) / self.expansion

    def deficit(self, radius: Floats) -> Floats:
        """The share of the speed that is lost, at distances from the wake's centre."""
        loading = self.thrust_coefficient / (8 * (self.width / self.diameter) ** 2)
        return (1 - math.sqrt(max(1 - loading, 0))) * self._gaussian(radius)

    def peak_intensity(self, ambient: float) -> float:
        """What is added behind the tips, in a flow of this intensity."""
        if self.added_intensity is not None:
            return self.added_intensity
        if ambient <= 0:
            return 0.0
        thrust, x = self.thrust_coefficient, self.distance / self.diameter
        near = 0.7 * thrust**-3.2 * ambient**-0.45 / (1 + x) ** 2
        return float(1 / (2.3 * thrust**-1.2 + ambient**0.1 * x + near))

    def ring(self, radius: Floats) -> Floats:
        """The added intensity over its peak: two Gaussians that are centred on the tips."""
        own = np.cos(np.pi / 2 * (np.minimum(radius / self.diameter, 0.5) - 0.5)) ** 2
        tip = self.diameter / 2
        return own * self._gaussian(radius - tip) + (1 - own) * self._gaussian(radius + tip)

    def _gaussian(self, metres: Floats) -> Floats:
        return np.exp(-0.5 * (metres / self.width) ** 2)
