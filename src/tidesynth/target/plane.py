"""What a case makes of the steady flow across the grid: lateral shear, a table, and wakes."""

import math
from dataclasses import dataclass

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.wake import Wake
from tidesynth.errors import InputError
from tidesynth.models import PlaneProfile
from tidesynth.target.points import PointTarget


@dataclass(frozen=True, eq=False)
class PlaneTarget:
    """``y`` and ``z`` are flat arrays of points. Speeds are along the local mean flow."""

    target: PointTarget

    @property
    def is_uneven(self) -> bool:
        """Whether the speed changes across the grid before any wake."""
        flow = self.target.case.flow
        return bool(flow.lateral_shear) or isinstance(flow.profile, PlaneProfile)

    def undisturbed(self, y: Floats, z: Floats) -> Floats:
        """The speed without wakes, which is ``flow.speed`` at the hub."""
        case = self.target.case
        flow, speed = case.flow, self.target.mean_speed(z)
        if isinstance(flow.profile, PlaneProfile):
            at_hub = flow.profile.shape(np.array([case.grid.hub_height]))
            speed = flow.speed * flow.profile.at(y, z) / at_hub
        return speed * np.maximum(1 + (flow.lateral_shear or 0.0) * y, 0)

    def speed(self, y: Floats, z: Floats) -> Floats:
        """Each wake takes its share of what the others leave."""
        left = (1 - wake.deficit(self.radius(wake, y, z)) for wake in self.target.case.wakes)
        return self.undisturbed(y, z) * math.prod(left)

    def radius(self, wake: Wake, y: Floats, z: Floats) -> Floats:
        return np.hypot(y - wake.offset_y, z - self.target.case.grid.hub_height - wake.offset_z)

    def added_sigma(self, wake: Wake) -> float:
        """Of u behind the tips, from the undisturbed flow at the wake's centre."""
        y, z = np.array([[wake.offset_y], [self.target.case.grid.hub_height + wake.offset_z]])
        speed, sigma = float(self.undisturbed(y, z)[0]), float(self.target.sigma("u", z)[0])
        if speed <= 0:
            raise InputError(
                f"wakes: there is no flow at y = {y[0]:g}, z = {z[0]:g} m, the centre of a wake; "
                "correct offset_y and offset_z, which are measured from the hub"
            )
        return speed * wake.peak_intensity(sigma / speed)

    def gain(self, y: Floats, z: Floats) -> Floats:
        """The factor on sigma. The wakes' variances add to the ambient one."""
        added = sum(
            (self.added_sigma(wake) * wake.ring(self.radius(wake, y, z))) ** 2
            for wake in self.target.case.wakes
        )
        heights, rows = np.unique(z, return_inverse=True)
        ambient = self.target.sigma("u", heights)[rows] ** 2
        return np.sqrt(1 + added / np.where(ambient > 0, ambient, np.inf))
