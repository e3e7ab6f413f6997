"""A mean that varies across the grid, and the turbulence that wakes add."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.wake import Wake
from tidesynth.models import PlaneProfile
from tidesynth.synth.effects.kinds import Addition, Feature, Gain
from tidesynth.target.plane import PlaneTarget

# In diameters. Measured wakes are seldom Gaussian any nearer.
_NEAR_WAKE = 3.0
_FAINT_DEFICIT = 1e-3


class UnevenMean(Addition):
    """The steady speed less the profile's, along the local mean flow."""

    needs_seed = False

    @property
    def _plane(self) -> PlaneTarget:
        return PlaneTarget(self.target)

    def velocity(self, seed: int) -> Callable[[Floats, Floats], Floats]:
        return lambda y, z: self.patterns(y, z).transpose(0, 2, 1)

    def signals(self) -> Floats:
        """(term, time), as for events: a single term, which is steady."""
        return np.ones((1, self.target.case.record_steps))

    def patterns(self, y: Floats, z: Floats) -> Floats:
        """(component, term, point)."""
        change = self._plane.speed(y, z) - self.target.mean_speed(z)
        along = self.target.rotation(z)[:, :, 0].T
        return (along * change)[:, None].astype(self.target.case.synthesis.precision)

    def name(self) -> str:
        names = ["lateral changes of speed"] * self._plane.is_uneven
        return " and ".join(names + ["wakes"] * bool(self.target.case.wakes))

    def features(self) -> Iterator[Feature]:
        if self._plane.is_uneven:
            yield Feature(name="change of speed across the grid", pattern=self._lateral)
        for number, wake in enumerate(self.target.case.wakes, 1):
            yield Feature(name=f"deficit of wake {number}", pattern=partial(self._loss, wake))

    def _lateral(self, y: Floats, z: Floats) -> Floats:
        return self._plane.undisturbed(y, z) - self.target.mean_speed(z)

    def _loss(self, wake: Wake, y: Floats, z: Floats) -> Floats:
        """What this wake takes from the speed that the others leave."""
        deficit = wake.deficit(self._plane.radius(wake, y, z))
        return -self._plane.speed(y, z) * deficit / np.maximum(1 - deficit, 1e-9)

    def notes(self) -> list[str]:
        case, plane, notes = self.target.case, self._plane, []
        grid, table = case.grid, case.flow.profile
        y, z = np.array([grid.y[0], 0, grid.y[-1]]), np.full(3, grid.hub_height)
        if plane.is_uneven:
            right, _, left = plane.undisturbed(y, z)
            notes.append(
                f"At hub height the {'undisturbed ' * bool(case.wakes)}mean speed is {right:.4g} "
                f"m/s at y = {y[0]:g} m and {left:.4g} m/s at y = {y[2]:g} m"
            )
        if isinstance(table, PlaneProfile) and not (
            _covers(table.y, grid.y) and _covers(table.z, grid.z)
        ):
            notes.append(
                f"flow.profile covers y = {min(table.y):g} to {max(table.y):g} m and z = "
                f"{min(table.z):g} to {max(table.z):g} m; edge values are held beyond that"
            )
        for number, wake in enumerate(case.wakes, 1):
            notes.append(
                f"Wake {number}, from {wake.distance / wake.diameter:.3g} diameters upstream, is "
                f"centred on y = {wake.offset_y:g}, z = {grid.hub_height + wake.offset_z:g} m. It "
                f"takes {wake.deficit(np.zeros(1))[0]:.1%} of the speed there, has a Gaussian "
                f"width of {wake.width:.3g} m, and adds turbulence of sigma "
                f"{plane.added_sigma(wake):.3g} m/s in u behind the tips"
            )
        if case.wakes:
            notes.append(
                f"flow.speed, {case.flow.speed:g} m/s, is the speed without wakes, and carries the "
                f"field past the rotor. With them the hub's mean is {plane.speed(y, z)[1]:.4g} m/s"
            )
        return notes

    def warnings(self) -> Iterator[str]:
        case = self.target.case
        for number, wake in enumerate(case.wakes, 1):
            far = max(wake.distance_at(1.0), _NEAR_WAKE * wake.diameter)
            if wake.distance < far:
                yield (
                    f"Wake {number} is a near wake at {wake.distance:g} m, where the Gaussian "
                    f"model is unreliable; it holds from about {far:.3g} m"
                )
            radius = self._plane.radius(wake, case.grid.y, case.grid.z[:, None])
            if wake.deficit(radius).max() < _FAINT_DEFICIT:
                yield f"Wake {number} hardly reaches the grid; check its offsets and distance"
            if wake.added_intensity and not self.target.sigma("u", case.grid.z).all():
                yield f"Wake {number} adds no turbulence where u has none, since it scales that"


class WakeTurbulence(Gain):
    def at(self, y: Floats, z: Floats) -> Floats:
        return PlaneTarget(self.target).gain(y, z)

    def name(self) -> str:
        return "turbulence that wakes add"


def _covers(axis: tuple[float, ...], nodes: Floats) -> bool:
    return bool(min(axis) <= nodes[0] + 1e-9 and max(axis) >= nodes[-1] - 1e-9)
