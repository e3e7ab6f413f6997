"""Coherence between two points: always the root, never the square."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from tidesynth.arrays import Floats
from tidesynth.models.bessel import BESSEL_STEPS, LARGEST_ETA, bessel_table
from tidesynth.schema.base import (
    AnyCase,
    Fraction,
    KeyProblem,
    NonNegative,
    Positive,
    Schema,
    check_columns,
    sorted_columns,
)

# Beyond this, exp(-x) is negligible, and its products would be slow subnormal float32 numbers.
_LARGEST_EXPONENT = 25.0
_TINY = 1e-30

_Root = TypeVar("_Root")
_VOUCHED_FOR: list[object] = []


@dataclass(frozen=True, kw_only=True)
class PointPair:
    """What coherence may depend on. The arrays broadcast against the frequencies.

    Parameters
    ----------
    component : {"u", "v", "w"}
        Streamwise, lateral or vertical.
    dy, dz : ndarray
        Lateral and vertical distance, m, never negative. They may exceed the grid's size.
    z : ndarray
        Mean height of the two points above the bed, m.
    speed : ndarray
        Mean speed, m/s: at the hub, or the mean of the two points, as the model's ``speed`` says.

    Examples
    --------
    >>> from tidesynth import models
    >>> float(models.PointPair(component="u", dy=3.0, dz=4.0, z=20.0, speed=2.0).distance)
    5.0
    """

    component: str
    """``"u"``, ``"v"`` or ``"w"``."""
    dy: Floats
    """Lateral distance, m, never negative. It may exceed the grid's width."""
    dz: Floats
    """Vertical distance, m, never negative."""
    z: Floats
    """Mean height of the two points above the bed, m."""
    speed: Floats
    """Mean speed, m/s: at the hub, or the mean of the two points, as the model's ``speed`` says."""

    @property
    def distance(self) -> Floats:
        """The distance r = sqrt(dy^2 + dz^2), m."""
        return np.sqrt(self.dy * self.dy + self.dz * self.dz)  # hypot is several times slower


class Coherence(ABC):
    """A coherence model. Subclass it and write :meth:`root`.

    Coherence here is the root, S12 / sqrt(S11 S22), and not the square that
    ``scipy.signal.coherence`` estimates.

    The attributes are promises that make synthesis faster; the defaults promise nothing.
    A subclass that rewrites ``root`` inherits none of them, and makes its own.

    Attributes
    ----------
    falls_with_frequency : bool, default False
        For every pair, the magnitude never rises with frequency.
    same_for_all_components : bool, default False
        ``root`` ignores ``pair.component``, so components can share one factorisation.
    accepts_gpu_arrays : bool, default False
        ``root`` works on CuPy arrays too.
    varies_with_height : bool, default True
        Set it to ``False`` if only the separation matters, which allows the fastest solver.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> class Davenport(models.Coherence):
    ...     def root(self, frequency, pair):
    ...         return np.exp(-7 * frequency * pair.distance / pair.speed)
    >>> pair = models.PointPair(component="u", dy=2.0, dz=0.0, z=20.0, speed=2.0)
    >>> Davenport().root(np.array([0.0, 0.1]), pair).round(3)
    array([1.   , 0.497])
    """

    falls_with_frequency: ClassVar[bool] = False
    """For every pair, the magnitude never rises with frequency."""
    same_for_all_components: ClassVar[bool] = False
    accepts_gpu_arrays: ClassVar[bool] = False

    @abstractmethod
    def root(self, frequency: Floats, pair: PointPair) -> Floats:
        """Evaluate the root coherence.

        Parameters
        ----------
        frequency : ndarray
            In Hz.
        pair : PointPair
            The component and the two points.

        Returns
        -------
        ndarray
            The root, not the square: between -1 and 1, and exactly 1 at no distance.
        """

    @property
    def uses_hub_speed(self) -> bool:
        """Whether ``pair.speed`` is the hub's, as it is unless ``speed`` is ``"local"``."""
        return getattr(self, "speed", "hub") == "hub"

    @property
    def varies_with_height(self) -> bool:
        """Whether it matters where the pair is, and not only how far apart."""
        return True


def promised(model: Coherence, name: str) -> bool:
    """A model's attribute ``name``, if that was declared for the model's own ``root``.

    What a parent declared was about another formula, so then nothing is promised.
    """
    for owner in (model, *type(model).__mro__):
        if name in vars(owner):
            return bool(getattr(model, name))
        if "root" in vars(owner) and vars(owner)["root"] not in _VOUCHED_FOR:
            break
    return name == "varies_with_height"


def _vouched_for(root: _Root) -> _Root:
    """Declare that the promises which a class inherits hold for this formula."""
    _VOUCHED_FOR.append(root)
    return root


class _BuiltIn(Schema, Coherence):
    falls_with_frequency: ClassVar[bool] = True
    same_for_all_components: ClassVar[bool] = True
    accepts_gpu_arrays: ClassVar[bool] = True
    _bounded: ClassVar[bool] = True
    """The root is between -1 and 1, and 1 at no distance, so it need not be checked."""
    _positive_definite: ClassVar[bool] = True
    """So is its matrix for any points, where it does not vary with height."""
    _smooth: ClassVar[bool] = True
    """It has no kink in frequency."""

    @property
    def varies_with_height(self) -> bool:
        return not self.uses_hub_speed


class NoCoherence(_BuiltIn):
    """Independent points: the root coherence is 1 at no distance, and 0 at any other.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> pair = models.PointPair(component="u", dy=2.0, dz=0.0, z=20.0, speed=2.0)
    >>> models.NoCoherence().root(np.array([0.0, 0.1]), pair)
    array([0., 0.])
    """

    model: Literal["none"] = "none"

    @_vouched_for
    def root(self, frequency: Floats, pair: PointPair) -> Floats:
        return (pair.distance == 0) * np.ones_like(frequency)


class IECCoherence(_BuiltIn):
    """The exponential coherence of the wind turbine standard.

    The root coherence, not the square, of points r apart is::

        exp(-decay r sqrt((f / U)^2 + (0.12 / length_scale)^2))

    Parameters
    ----------
    decay : float
        Dimensionless. Wind standards use 8.8 or 12.
    length_scale : float
        The coherence length scale, m, which is set apart from the spectrum's.
    speed : {"hub", "local"}, default "hub"
        Whether U is the hub speed or the mean of the two points' speeds.

    References
    ----------
    Naberezhnykh (2023), equation 2.24, after IEC 61400-1.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> pair = models.PointPair(component="u", dy=2.0, dz=0.0, z=20.0, speed=2.0)
    >>> models.IECCoherence(decay=8.8, length_scale=30).root(np.array([0.0, 0.1]), pair).round(3)
    array([0.932, 0.414])
    """

    model: Literal["iec"] = "iec"
    decay: NonNegative = Field(description="the decay constant (wind standards use 8.8 or 12)")
    length_scale: Positive = Field(description="the coherence length scale in m")
    speed: Annotated[Literal["hub", "local"], AnyCase] = "hub"

    @_vouched_for
    def root(self, frequency: Floats, pair: PointPair) -> Floats:
        offset = 0.12 / max(self.length_scale, _TINY)
        return _fade(
            self.decay * pair.distance * np.sqrt((frequency / pair.speed) ** 2 + offset**2)
        )


class GeneralCoherence(_BuiltIn):
    """Exponential coherence that may vary with height.

    The root coherence, not the square, of points r apart at a mean height z is::

        exp(-decay (r / z)^exponent sqrt((f r / U)^2 + (offset r)^2))

    Parameters
    ----------
    decay : float
        Dimensionless.
    offset : float, default 0
        In 1/m. Above zero, it keeps coherence under 1 at the lowest frequencies.
    exponent : float, default 0
        From 0 to 4.
    speed : {"hub", "local"}, default "hub"
        Whether U is the hub speed or the mean of the two points' speeds.

    References
    ----------
    TurbSim's GENERAL model, whose a, b and CohExp are decay, offset and exponent.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> pair = models.PointPair(component="u", dy=2.0, dz=0.0, z=20.0, speed=2.0)
    >>> models.GeneralCoherence(decay=8.8).root(np.array([0.0, 0.1]), pair).round(3)
    array([1.   , 0.415])
    """

    model: Literal["general"] = "general"
    decay: NonNegative = Field(description="the decay constant")
    offset: NonNegative = 0.0
    exponent: Annotated[NonNegative, Field(le=4)] = 0.0
    speed: Annotated[Literal["hub", "local"], AnyCase] = "hub"

    @property
    def varies_with_height(self) -> bool:
        return self.exponent != 0 or not self.uses_hub_speed

    @_vouched_for
    def root(self, frequency: Floats, pair: PointPair) -> Floats:
        r = pair.distance
        reach = self.decay * r * (r / np.maximum(pair.z, _TINY)) ** self.exponent
        return _fade(reach * np.sqrt((frequency / pair.speed) ** 2 + self.offset**2))


class VonKarmanCoherence(_BuiltIn):
    """Von Karman coherence, from a component's lateral and vertical integral length scales.

    With each component's streamwise scale in its spectrum this is the nine-length-scale model.
    The root coherence, not the square, of points r apart is::

        u:    A - B / 2
        v, w: A - 3 B / (8 q^2 - 5)

        A = c eta^(5/6) K_5/6(eta)    B = c eta^(11/6) K_1/6(eta)    c = 2^(1/6) / Gamma(5/6)
        eta = r sqrt((0.7468 / L)^2 + (2 pi f / U)^2)                q = eta L / (0.7468 r)
        L = sqrt((a length_y dy)^2 + (b length_z dz)^2) / r

    K is the modified Bessel function of the second kind; a is 1 for v, b is 1 for w, and
    otherwise each is 2. If the two lengths differ by more than about a third, no field has this
    coherence at low frequency. It is then repaired, and the summary says by how much.

    Parameters
    ----------
    length_y, length_z : float
        The lateral and vertical integral length scales, m.
    speed : {"hub", "local"}, default "hub"
        Whether U is the hub speed or the mean of the two points' speeds.
    combine : {"scales", "separations"}, default "scales"
        With "separations", r / L = sqrt((dy / (a length_y))^2 + (dz / (b length_z))^2). That
        agrees along both axes, and seldom needs repair.

    References
    ----------
    Crossley et al., section 2.1.3, with the constants of the isotropic von Karman tensor.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> pair = models.PointPair(component="u", dy=2.0, dz=0.0, z=20.0, speed=2.0)
    >>> model = models.VonKarmanCoherence(length_y=10, length_z=10)
    >>> model.root(np.array([0.0, 0.1]), pair).round(2)
    array([0.97, 0.55])
    """

    falls_with_frequency: ClassVar[bool] = False  # u has a negative lobe
    same_for_all_components: ClassVar[bool] = False
    _positive_definite: ClassVar[bool] = False

    model: Literal["von-karman"] = "von-karman"
    length_y: Positive = Field(description="this component's lateral integral scale in m")
    length_z: Positive = Field(description="this component's vertical integral scale in m")
    speed: Annotated[Literal["hub", "local"], AnyCase] = "hub"
    combine: Annotated[Literal["scales", "separations"], AnyCase] = "scales"

    @_vouched_for
    def root(self, frequency: Floats, pair: PointPair) -> Floats:
        first, second, ratio_squared = self._terms(frequency, pair)
        if pair.component == "u":
            return first - second / 2
        return first - 3 * second / (8 * ratio_squared - 5)

    def _envelope(self, frequency: Floats, pair: PointPair) -> Floats:
        """No less, in magnitude, than the root at this and every higher frequency."""
        # first + 3/5 second never rises, and the root takes away at most the whole of second.
        first, second, _ = self._terms(frequency, pair)
        return 5 / 3 * first + second

    def _terms(self, frequency: Floats, pair: PointPair) -> tuple[Floats, Floats, Floats]:
        # Isotropic turbulence has scale L along a component and L / 2 across it.
        along_y = self.length_y * (1 if pair.component == "v" else 2)
        along_z = self.length_z * (1 if pair.component == "w" else 2)
        r = pair.distance
        if self.combine == "separations":
            scaled = np.sqrt((pair.dy / along_y) ** 2 + (pair.dz / along_z) ** 2)
            scale = np.maximum(r / np.maximum(scaled, _TINY), _TINY)
        else:
            stretched = np.sqrt((along_y * pair.dy) ** 2 + (along_z * pair.dz) ** 2)
            scale = np.maximum(stretched / np.maximum(r, _TINY), _TINY)
        corner = math.sqrt(math.pi) * math.gamma(5 / 6) / math.gamma(1 / 3) / scale
        ratio_squared = 1 + (2 * math.pi * frequency / pair.speed) ** 2 / corner**2
        return *_bessel_terms(r * corner * np.sqrt(ratio_squared)), ratio_squared


class TableCoherence(_BuiltIn):
    """Tabulated root coherence, not the square, against the reduced frequency x = f r / U.

    Linear between entries. It rises to 1 at x = 0 unless the table says otherwise, and beyond the
    last entry (x1, c1) decays as c1^(x / x1). A point is always fully coherent with itself.

    Parameters
    ----------
    reduced_frequency : sequence of float
        Values of x, at least one of them above zero.
    value : sequence of float
        The root coherence at each, from 0 to 1.
    speed : {"hub", "local"}, default "hub"
        Whether U is the hub speed or the mean of the two points' speeds.

    Examples
    --------
    >>> import numpy as np
    >>> from tidesynth import models
    >>> pair = models.PointPair(component="u", dy=2.0, dz=0.0, z=20.0, speed=2.0)
    >>> model = models.TableCoherence(reduced_frequency=[0.1], value=[0.5])
    >>> model.root(np.array([0.05, 0.1, 0.2]), pair)
    array([0.75, 0.5 , 0.25])
    """

    falls_with_frequency: ClassVar[bool] = False
    _positive_definite: ClassVar[bool] = False

    _smooth: ClassVar[bool] = False

    model: Literal["table"] = "table"
    reduced_frequency: tuple[NonNegative, ...] = Field(description="a list of f r / U")
    value: tuple[Fraction, ...] = Field(description="the root coherence at each f r / U")
    speed: Annotated[Literal["hub", "local"], AnyCase] = "hub"

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        check_columns("reduced_frequency", self.reduced_frequency, self.value)
        if max(self.reduced_frequency) == 0:
            raise KeyProblem("reduced_frequency", "needs an entry above zero")
        return self

    @_vouched_for
    def root(self, frequency: Floats, pair: PointPair) -> Floats:
        return self._between(*sorted_columns(self.reduced_frequency, self.value), frequency, pair)

    def _envelope(self, frequency: Floats, pair: PointPair) -> Floats:
        axis, value = sorted_columns(self.reduced_frequency, self.value)
        return self._between(axis, np.maximum.accumulate(value[::-1])[::-1], frequency, pair)

    @staticmethod
    def _between(axis: Floats, value: Floats, frequency: Floats, pair: PointPair) -> Floats:
        if axis[0] > 0:
            axis, value = np.append(0.0, axis), np.append(1.0, value)
        end, tail_decay = float(axis[-1]), -math.log(max(value[-1], _TINY))
        x = frequency * (pair.distance / pair.speed)
        inside = np.interp(x, _beside(x, axis), _beside(x, value))
        apart = np.where(x <= end, inside, _fade(x * (tail_decay / end)))
        return np.where(pair.distance == 0, 1.0, apart)


def _beside(argument: Floats, table: Floats) -> Floats:
    """The table on whichever device holds the argument."""
    return table if np.isscalar(argument) else np.asarray(table, like=argument)


def _fade(exponent: Floats) -> Floats:
    return np.exp(-np.minimum(exponent, _LARGEST_EXPONENT))


def _bessel_terms(eta: Floats) -> tuple[Floats, Floats]:
    """c eta^(5/6) K_5/6(eta) and c eta^(11/6) K_1/6(eta), with c making the first 1 at zero.

    Looked up, because CuPy has no K of fractional order and SciPy's is slow. Both terms are
    smooth in the fourth root of eta, so linear interpolation in it is good to 1e-8.
    """
    position = np.sqrt(np.sqrt(np.minimum(eta / LARGEST_ETA, 1.0))) * BESSEL_STEPS
    below = position.astype(np.intp)
    part = position - below
    first, first_step, second, second_step = _beside(eta, bessel_table())
    return (
        first.take(below) + part * first_step.take(below),
        second.take(below) + part * second_step.take(below),
    )
