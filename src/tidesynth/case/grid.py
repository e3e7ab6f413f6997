"""The plane of points and the clock."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tidesynth.arrays import Floats
from tidesynth.schema.base import Integer, KeyProblem, NonNegative, Positive, Real, Schema

_Count = Annotated[Integer, Field(ge=2, le=1_000_000)]
_FEWEST_STEPS = 4
_SMALLEST_SPACING = 1e-6
# A record that must not loop is cut from a looping one this much longer.
OVERRUN = 1.25


class Grid(Schema):
    """The vertical plane of evenly spaced points, centred on y = 0.

    y is to the left looking downstream, and z is up from the bed.

    Parameters
    ----------
    ny, nz : int
        The numbers of columns and rows, two or more. Odd counts put a node at the centre.
    width, height : float
        From edge node to edge node, m.
    hub_height : float
        Above the bed, m.
    bottom : float, optional
        The lowest row's height, m. By default the grid is centred on the hub.

    Raises
    ------
    ValueError
        If a parameter is missing, unknown or out of range.

    Examples
    --------
    >>> import tidesynth
    >>> tidesynth.Grid(ny=3, nz=3, width=20, height=20, hub_height=15).z
    array([ 5., 15., 25.])
    """

    ny: _Count = Field(description="the number of columns")
    nz: _Count = Field(description="the number of rows")
    width: Positive = Field(description="the distance between the outer columns in m")
    height: Positive = Field(description="the distance between the outer rows in m")
    hub_height: Real = Field(description="the hub's height above the bed in m")
    bottom: Real | None = None

    @model_validator(mode="after")
    def _check_spacing(self) -> Self:
        for key, spacing in (("width", self.dy), ("height", self.dz)):
            if spacing < _SMALLEST_SPACING:
                raise KeyProblem(key, f"puts nodes {spacing:.3g} m apart; give the size in m")
        return self

    @property
    def dy(self) -> float:
        """The distance between columns, m."""
        return self.width / (self.ny - 1)

    @property
    def dz(self) -> float:
        """The distance between rows, m."""
        return self.height / (self.nz - 1)

    @property
    def z_bottom(self) -> float:
        """The lowest row's height above the bed, m."""
        return self.hub_height - self.height / 2 if self.bottom is None else self.bottom

    @property
    def z_top(self) -> float:
        """The highest row's height above the bed, m."""
        return self.z_bottom + self.height

    @property
    def z_centre(self) -> float:
        """The height midway between the outer rows, m; the hub's unless ``bottom`` is given."""
        return self.z_bottom + self.height / 2

    @property
    def y(self) -> Floats:
        """Each column's distance to the left of the hub, m, rising."""
        return (np.arange(self.ny) - (self.ny - 1) / 2) * self.dy

    @property
    def z(self) -> Floats:
        """Each row's height above the bed, m, rising."""
        return self.z_bottom + np.arange(self.nz) * self.dz

    @property
    def hub_node(self) -> tuple[int, int]:
        """The row and column nearest the hub."""
        return int(np.abs(self.z - self.hub_height).argmin()), (self.ny - 1) // 2

    @property
    def largest_rotor(self) -> float:
        """The largest diameter that fits about the hub, m."""
        room = min(self.width / 2, self.z_top - self.hub_height, self.hub_height - self.z_bottom)
        return max(2 * room, 0.0)

    def rotor_problem(self, diameter: float) -> str | None:
        """Check that a rotor fits about the hub, to the millimetre that file headers keep.

        Parameters
        ----------
        diameter : float
            In m.

        Returns
        -------
        str or None
            Why it does not fit, or ``None`` if it does.
        """
        if 0 < diameter <= self.largest_rotor + 1e-3:
            return None
        return f"{diameter:g} m does not fit the grid, which holds {self.largest_rotor:g} m"

    @property
    def tower_points(self) -> int:
        """How many points fit from the bottom row down to the bed, as TurbSim counts them."""
        count = math.floor((self.z_bottom - 1e-4) / self.dz) + 1
        return count if count > 1 else 0


class Clock(Schema):
    """The record's length and step in s, and whether it loops."""

    duration: Positive = Field(description="the record's length in s")
    """The length of the run in s: 4 steps or more. A part step is rounded up."""
    step: Annotated[Positive, Field(ge=1e-6)] = Field(description="the time step in s")
    """The time step in s."""
    periodic: bool = True
    """Whether the end joins the start, so that the record can loop."""
    cut_from: Positive | None = None
    """The length in s of the periodic record from which one that is not periodic is cut. By
    default, 1.25 times the duration."""
    margin: NonNegative | None = None
    """The seconds by which a record that is not periodic outlasts its duration. By default the
    width over the speed, or 0 with cut_from."""

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.steps < _FEWEST_STEPS:
            raise KeyProblem(
                "duration",
                f"{self.duration:g} s is under {_FEWEST_STEPS} steps of {self.step:g} s; "
                "lengthen it or shorten time.step",
            )
        return self

    @property
    def steps(self) -> int:
        """Enough to cover the duration. Means and sigmas are met over these, without the margin."""
        return math.ceil(self.duration / self.step * (1 - 1e-9))

    @property
    def synthesised_steps(self) -> int:
        if self.cut_from and not self.periodic:
            return max(self.steps, round(self.cut_from / self.step))
        return self.steps if self.periodic else 2 * math.ceil(self.steps * OVERRUN / 2)

    @property
    def frequency_step(self) -> float:
        return 1 / (self.synthesised_steps * self.step)

    @property
    def frequency(self) -> Floats:
        """The synthesised frequencies in Hz: all but the mean and Nyquist's."""
        return np.arange(1, (self.synthesised_steps + 1) // 2) * self.frequency_step
