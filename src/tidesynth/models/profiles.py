"""Mean speed against height. Only the shape counts: the case scales it through the hub speed."""

from abc import ABC, abstractmethod
from itertools import product
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from tidesynth.arrays import Floats
from tidesynth.models.heights import HeightTable
from tidesynth.schema.base import NonNegative, Positive, Real, Schema, check_columns


class Profile(ABC):
    """A mean profile U(z). Subclass it and write :meth:`shape`.

    Only the shape counts: a case scales it to pass through ``flow.speed`` at the hub.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> class Linear(models.Profile):
    ...     def shape(self, z):
    ...         return 1 + z / 100
    >>> Linear().shape(np.array([10.0, 30.0]))
    array([1.1, 1.3])
    """

    @abstractmethod
    def shape(self, z: Floats) -> Floats:
        """Evaluate the profile.

        Parameters
        ----------
        z : ndarray
            Heights above the bed, m.

        Returns
        -------
        ndarray
            The mean speed at each height, to any scale.
        """


class PowerProfile(Schema, Profile):
    """The power law: U is proportional to z^exponent.

    Parameters
    ----------
    exponent : float
        From 0 to 1, so 0.2 for a 1/5 law.

    References
    ----------
    Naberezhnykh (2023), equation 2.13.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> models.PowerProfile(exponent=0.2).shape(np.array([1.0, 32.0]))
    array([1., 2.])
    """

    model: Literal["power"] = "power"
    exponent: NonNegative = Field(description="the power of height, such as 0.2 for a 1/5 law")

    @field_validator("exponent")
    @classmethod
    def _check_exponent(cls, exponent: float) -> float:
        if exponent > 1:
            raise ValueError(
                f"{exponent:g} is above 1; for a 1/{exponent:g} law write {1 / exponent:.4g}"
            )
        return exponent

    def shape(self, z: Floats) -> Floats:
        return z**self.exponent


class LogProfile(Schema, Profile):
    """The logarithmic law: U is proportional to ln(z / roughness), and zero below that height.

    Parameters
    ----------
    roughness : float
        The bed's roughness length, m.

    References
    ----------
    TurbSim's LOG profile, in neutral flow.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> models.LogProfile(roughness=0.01).shape(np.array([0.0, 1.0, 10.0])).round(2)
    array([0.  , 4.61, 6.91])
    """

    model: Literal["log"] = "log"
    roughness: Positive = Field(description="the bed's roughness length in m")

    def shape(self, z: Floats) -> Floats:
        return np.log(np.maximum(z / self.roughness, 1.0))


class PolynomialProfile(Schema, Profile):
    """A polynomial: U is proportional to c0 + c1 z + c2 z^2 + ...

    Parameters
    ----------
    coefficients : sequence of float
        Up to 12, constant term first, for z in m above the bed.

    Examples
    --------
    A flow that is fastest at 25 m:

    >>> import numpy as np
    >>> from tidesynth import models
    >>> profile = models.PolynomialProfile(coefficients=[1, 0.1, -0.002])
    >>> profile.shape(np.array([10.0, 25.0, 40.0]))
    array([1.8 , 2.25, 1.8 ])
    """

    model: Literal["polynomial"] = "polynomial"
    coefficients: Annotated[tuple[Real, ...], Field(min_length=1, max_length=12)] = Field(
        description="[c0, c1, c2, ...] of c0 + c1 z + c2 z^2 + ..., with z in m above the bed"
    )

    def shape(self, z: Floats) -> Floats:
        return np.polyval(self.coefficients[::-1], z)


class UniformProfile(Schema, Profile):
    """No shear: U is the hub speed at every height.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> models.UniformProfile().shape(np.array([10.0, 30.0]))
    array([1., 1.])
    """

    model: Literal["uniform"] = "uniform"

    def shape(self, z: Floats) -> Floats:
        return np.ones_like(z)


class TableProfile(HeightTable, Profile):
    """A profile that is linear between the given heights and constant beyond them.

    Parameters
    ----------
    z : sequence of float
        Heights above the bed, m, in any order and none twice.
    value : sequence of float
        The mean speed at each, to any scale: the case's ``flow.speed`` sets the level.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> models.TableProfile(z=[10, 30], value=[2.0, 2.6]).shape(np.array([20.0, 40.0]))
    array([2.3, 2.6])
    """

    model: Literal["table"] = "table"

    def shape(self, z: Floats) -> Floats:
        return self.at(z)


class PlaneProfile(Schema, Profile):
    """A mean speed that is bilinear between the given points, and constant beyond them.

    Its profile on y = 0 is the one that spectra and coherence use.

    Parameters
    ----------
    y : sequence of float
        Distances to the left of the hub, m, in any order and none twice.
    z : sequence of float
        Heights above the bed, m, likewise.
    value : sequence of sequences of float
        A row for each z, with a speed for each y. They may be to any scale: the case's
        ``flow.speed`` sets the level at the hub.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> plane = models.PlaneProfile(y=[-10, 10], z=[10, 30], value=[[1.8, 2.2], [2.4, 2.8]])
    >>> plane.shape(np.array([10.0, 20.0]))
    array([2. , 2.3])
    """

    model: Literal["plane"] = "plane"
    y: tuple[Real, ...] = Field(description="a list of distances to the left of the hub in m")
    z: tuple[NonNegative, ...] = Field(description="a list of heights above the bed in m")
    value: tuple[tuple[NonNegative, ...], ...] = Field(
        description="a list for each z, with a speed for each y"
    )

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        check_columns("z", self.z, self.value)
        for row in self.value:
            check_columns("y", self.y, row)
        return self

    def shape(self, z: Floats) -> Floats:
        return self.at(np.zeros(np.shape(z)), z)

    def at(self, y: Floats, z: Floats) -> Floats:
        """Evaluate the table.

        Parameters
        ----------
        y, z : ndarray
            The points, m, in arrays of one shape.

        Returns
        -------
        ndarray
            The speed at each, to the table's scale.
        """
        corners = product(_neighbours(self.z, z), _neighbours(self.y, y))
        table = np.array(self.value)
        return np.sum([table[i, j] * up * across for (i, up), (j, across) in corners], axis=0)


def _neighbours(axis: tuple[float, ...], points: Floats) -> list[tuple[Any, Floats]]:
    """The entries on either side of each point, with their weights."""
    order = np.argsort(axis)
    place = np.interp(points, np.array(axis)[order], np.arange(order.size))
    share = place % 1
    return [(order[place.astype(int)], 1 - share), (order[np.ceil(place).astype(int)], share)]
