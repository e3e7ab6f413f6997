"""Mann's spectral tensor of uniformly sheared turbulence (Mann 1994, 1998)."""

from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field

from tidesynth.arrays import Floats
from tidesynth.schema.base import NonNegative, Real, Schema

ENTRIES = ("uu", "uv", "vv", "uw", "vw", "ww")
"""The tensor is symmetric, and is kept as its lower triangle, row by row."""
ODD_ENTRIES = ("uv", "vw")
"""These change sign with the lateral wavenumber."""
COMPONENTS_OF = np.array([["uvw".index(name) for name in entry] for entry in ENTRIES]).T
"""(first or second, entry)."""
LARGEST_GAMMA = 6.0
# k1 L at the start of the inertial range.
_LARGE_EDDIES_END = 3.0


class LargeEddies(Schema):
    """A second, larger population of eddies, such as those that shallow water has flattened.

    It is Mann's tensor again, with the same gamma. It fades at short wavelengths, so that the
    inertial range stays isotropic.
    """

    scale: Annotated[Real, Field(ge=1, le=50)] = Field(
        description="their length scale over the tensor's"
    )
    levels: tuple[NonNegative, NonNegative, NonNegative] = Field(
        description="their alpha_epsilon over the tensor's, as a list for u, v and w"
    )
    stretch: Annotated[Real, Field(ge=0.3, le=3)] = 1.0
    """How much wider they are than Mann's tensor has them."""


def large_eddy_share(k1: Floats | float) -> Floats:
    return np.asarray(1 / (1 + (k1 / _LARGE_EDDIES_END) ** 2))


def large_eddy_levels(large: LargeEddies) -> Floats:
    """The factor on each entry of their tensor, at the longest wavelengths."""
    levels = np.sqrt(np.array(large.levels)[COMPONENTS_OF].prod(axis=0))
    return levels * large.scale ** (11 / 3) * large.stretch


def whole_tensor(
    k1: float, k2: Floats, k3: Floats, gamma: float, large: LargeEddies | None
) -> Floats:
    """:func:`mann_tensor` (entry, k2 or k3, k3 or k2), with any large eddies."""
    tensor = mann_tensor(k1, k2, k3, gamma)
    if large:
        own = mann_tensor(
            k1 * large.scale, k2 * large.scale * large.stretch, k3 * large.scale, gamma
        )
        tensor += own * (large_eddy_levels(large) * large_eddy_share(k1))[:, None, None]
    return tensor


def entry_of(first: str, second: str) -> int:
    return ENTRIES.index("".join(sorted(first + second)))


def mann_tensor(k1: Floats | float, k2: Floats, k3: Floats, gamma: float) -> Floats:
    """The tensor (entry, ...) for a unit length scale and alpha epsilon^(2/3). k1 is not zero.

    It is von Karman's isotropic tensor, E(k) = k^4 / (1 + k^2)^(17/6), after shear has acted on
    each eddy for its lifetime. Shear turns the wavenumber (k1, k2, k30) into (k1, k2, k3), and
    lends w to u and v.
    """
    level = k1 * k1 + k2 * k2
    squared = level + k3 * k3
    strain = gamma * _lifetime(squared)
    k30 = k3 + strain * k1
    initial = level + k30 * k30

    across = np.sqrt(level)
    turned = np.arctan2(strain * k1 * across, level + k30 * k3)
    c1 = strain * k1 * k1 * (level - k30 * k3) / (squared * level)
    c2 = k2 * initial * turned / (level * across)
    to_u, to_v, to_w = c1 - k2 / k1 * c2, k2 / k1 * c1 + c2, initial / squared

    # Isotropic covariances with w, and then the whole, less their common factor.
    uw, vw = level * to_u - k1 * k30, level * to_v - k2 * k30
    entries = [
        initial - k1 * k1 + to_u * (uw - k1 * k30),
        to_u * vw - k1 * (k2 + k30 * to_v),
        initial - k2 * k2 + to_v * (vw - k2 * k30),
        to_w * uw,
        to_w * vw,
        to_w * to_w * level,
    ]
    return np.array(entries) * ((1 + initial) ** (-17 / 6) / (4 * np.pi))


def _lifetime(squared: Floats) -> Floats:
    """An eddy's size over the speed of all smaller eddies, from its wavenumber's square.

    This is Mann's hypergeometric form, from the integral that defines it.
    """
    return np.exp(np.interp(np.log(squared), *inverse_speeds())) / np.sqrt(squared)


@cache
def inverse_speeds() -> tuple[Floats, Floats]:
    """Against log k^2, the log of (2/3 of the energy above k)^(-1/2)."""
    step = 0.01
    k = np.exp(np.arange(40, -6, -step))
    energy = k**5 / (1 + k * k) ** (17 / 6) * step
    above = 1.5 * k[0] ** (-2 / 3) + np.cumsum(energy) - (energy + energy[0]) / 2
    return 2 * np.log(k[::-1]), -np.log(2 / 3 * above[::-1]) / 2
