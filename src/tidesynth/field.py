"""A velocity field on a grid, synthesised or read from a file."""

import json
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tidesynth._version import __version__
from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.case.grid import Grid
from tidesynth.case.turbulence import COMPONENTS

if TYPE_CHECKING:
    import xarray

    from tidesynth.kernels.device import Device
    from tidesynth.summary import Summary

FIELD_FORMAT_VERSION = 1

_DIRECTIONS = {"u": "downstream", "v": "leftward", "w": "upward"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Field:
    """Total velocity, mean included, along the grid's axes: x downstream, y left, z up.

    Get one from ``generate``, ``Plan.sample`` or ``read_field``.

    Attributes
    ----------
    velocity : ndarray
        In m/s, of shape (component, time, z, y), with z and y rising.
    grid : Grid
        The points.
    step : float
        Time step, s.
    speed : float
        Mean speed at the hub, m/s, at which a load code carries the field past the rotor.
    periodic : bool
        Whether the end joins the start, so that the record can loop.
    tower : ndarray or None
        In m/s, of shape (component, time, point): at y = 0, from the bottom row down.
    case : Case or None
        The case that made it, where that is known.
    seed : int or None
        Likewise its seed.
    summary : Summary or None
        What synthesis assumed and achieved; ``None`` for a field read from a file.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> case = tidesynth.load_case("case.toml", {"time.duration": 10})
    >>> field = tidesynth.generate(case)
    >>> row, column = field.grid.hub_node
    >>> round(float(field.u[:, row, column].mean()), 3)
    2.5
    """

    velocity: NDArray[np.floating[Any]] = field(repr=False)
    """Shape (component, time, z, y), with z and y rising."""
    grid: Grid
    step: float
    """Time step, s."""
    speed: float
    """Mean speed at the hub, at which a load code carries the field past the rotor."""
    periodic: bool
    tower: NDArray[np.floating[Any]] | None = field(default=None, repr=False)
    """Shape (component, time, point): at y = 0, from the bottom row down, one row apart."""
    case: Case | None = field(default=None, repr=False)
    """The case that made it, where that is known."""
    seed: int | None = None
    summary: "Summary | None" = field(default=None, repr=False)
    """What synthesis assumed and achieved; ``None`` for a field read from a file."""

    @property
    def u(self) -> NDArray[np.floating[Any]]:
        """Downstream velocity (time, z, y), m/s: a view of ``velocity``."""
        return self.velocity[0]

    @property
    def v(self) -> NDArray[np.floating[Any]]:
        """Leftward velocity (time, z, y), m/s: a view of ``velocity``."""
        return self.velocity[1]

    @property
    def w(self) -> NDArray[np.floating[Any]]:
        """Upward velocity (time, z, y), m/s: a view of ``velocity``."""
        return self.velocity[2]

    @property
    def time(self) -> Floats:
        """Each step's time from zero, s."""
        return np.arange(self.velocity.shape[1]) * self.step

    @property
    def z(self) -> Floats:
        """Each row's height above the bed, m, rising."""
        return self.grid.z

    @property
    def y(self) -> Floats:
        """Each column's distance to the left of the hub, m, rising."""
        return self.grid.y

    def to_xarray(self) -> "xarray.Dataset":
        """Label the field's arrays, without copying them.

        Returns
        -------
        xarray.Dataset
            ``u``, ``v`` and ``w`` in m/s on ``(time, z, y)``. Any tower points are ``u_tower``
            and so on, on ``(time, z_tower)``.
        """
        import xarray

        variables, attributes = self._labelled_arrays()
        return xarray.Dataset(variables, attrs=attributes)

    def _on_host(self, device: "Device") -> "Field":
        """Only between a plan and the writers may the arrays be on a GPU."""
        if isinstance(self.velocity, np.ndarray):
            return self
        tower = None if self.tower is None else device.get(self.tower)
        return replace(self, velocity=device.get(self.velocity), tower=tower)

    def _labelled_arrays(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Each array's dimensions, values and labels by name, and the field's attributes."""
        variables: dict[str, Any] = {
            "time": (("time",), self.time, {"units": "s"}),
            "z": (("z",), self.z, {"units": "m", "long_name": "height above the bed"}),
            "y": (("y",), self.y, {"units": "m", "long_name": "distance left of the hub"}),
        }
        for index, name in enumerate(COMPONENTS):
            labels = {"units": "m/s", "long_name": f"{_DIRECTIONS[name]} velocity"}
            variables[name] = (("time", "z", "y"), self.velocity[index], labels)
            if self.tower is not None:
                variables[f"{name}_tower"] = (("time", "z_tower"), self.tower[index], labels)
        if self.tower is not None:
            heights = self.grid.z_bottom - np.arange(self.tower.shape[2]) * self.grid.dz
            variables["z_tower"] = (("z_tower",), heights, {"units": "m"})
        attributes: dict[str, Any] = {
            "format_version": FIELD_FORMAT_VERSION,
            "tidesynth_version": __version__,
            "hub_height": self.grid.hub_height,
            "hub_speed": self.speed,
            "periodic": int(self.periodic),  # NetCDF has no booleans
        }
        if self.seed is not None:
            attributes["seed"] = self.seed
        if self.case is not None:
            attributes["case"] = json.dumps(self.case.to_dict())
        return variables, attributes
