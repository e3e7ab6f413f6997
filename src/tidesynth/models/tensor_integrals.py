"""Spectra and coherence from Mann's tensor, by integrating it over the plane of k2 and k3.

Lengths are in length scales. The flow is frozen, so a frequency is the wavenumber -k1, and a
phase is positive where the second point leads the first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.models.tensors import (
    ENTRIES,
    ODD_ENTRIES,
    LargeEddies,
    entry_of,
    whole_tensor,
)

_KNOT_RATIO = 1.3
# In asinh(k / k1). The integrand is smooth in that, so errors are under 1e-3.
_STEP = 0.12
_FURTHEST = 400.0
# Radians between nodes. Faster waves cancel, but the nodes cannot show it, so they are faded.
_LAST_PHASE = 3.1


@dataclass(frozen=True)
class TensorIntegrals:
    """They are worked out at knots evenly spaced in log k1, and are cubic in between."""

    gamma: float
    large: LargeEddies | None = None
    cutoff: tuple[float, float] | None = None
    """The largest k2 and k3, if finer scales are left out."""
    reach: float = 0.0
    """With a cutoff, the most radians that a wave turns between two points."""

    def spectra(self, k1: Floats) -> Floats:
        """(component, ...), two-sided in k1."""
        knots, first, weights = _knots_around(k1)
        logs = np.log([_plane(self, knot).spectra for knot in knots]).T
        return np.exp(sum(weight * logs[:, first + n] for n, weight in enumerate(weights)))

    def coherence(self, first: str, second: str, k1: Floats, dy: Floats, dz: Floats) -> Floats:
        """Complex; the arguments broadcast."""
        (across, columns), (up, rows) = (
            np.unique(np.round(lag, 12), return_inverse=True) for lag in (dy, dz)
        )
        knots, start, weights = _knots_around(k1)
        i, j = ("uvw".index(name) for name in (first, second))
        table = np.array(
            [
                plane.cross([entry_of(first, second)], across, up)[0]
                / np.sqrt(plane.spectra[i] * plane.spectra[j])
                for plane in (_plane(self, knot) for knot in knots)
            ]
        )
        place = columns.reshape(np.shape(dy)), rows.reshape(np.shape(dz))
        return np.asarray(sum(w * table[start + n, *place] for n, w in enumerate(weights)))


@dataclass(frozen=True, eq=False)
class WavenumberPlane:
    """The tensor at one k1, times the area of each node (entry, k2 > 0, k3)."""

    k1: float
    k2: Floats
    k3: Floats
    energy: Floats
    last_phase: float

    @cached_property
    def spectra(self) -> Floats:
        return self.energy[[entry_of(name, name) for name in "uvw"]].sum(axis=(1, 2))

    def cross(self, entries: Sequence[int], dy: Floats, dz: Floats) -> Floats:
        """Cross-spectra (entry, dy, dz)."""
        across, up = self._waves(self.k2, dy[:, None]), self._waves(self.k3[:, None], dz)
        even, odd, cross = across.real.copy(), across.imag.copy(), []
        for n in entries:
            is_odd = ENTRIES[n] in ODD_ENTRIES
            # In real arithmetic, which is a third of the work.
            part = ((odd if is_odd else even) @ self.energy[n] @ up.view(float)).view(complex)
            cross.append(1j * part if is_odd else part)
        return np.array(cross)

    def _waves(self, k: Floats, lag: Floats) -> Floats:
        fading = (np.hypot(self.k1, k) * lag / self.last_phase) ** 4
        return np.exp(-1j * k * lag - np.minimum(fading, 50))


def tensor_plane(
    k1: float, gamma: float, large: LargeEddies | None = None, step: float = _STEP
) -> WavenumberPlane:
    """Over all k2 and k3, by the midpoint rule in asinh(k / k1)."""
    unit = k1 / max(large.stretch, 1) if large else k1
    places = np.arange(step / 2, math.asinh(_FURTHEST * max(k1, 1) / unit), step)
    axis = unit * np.sinh(places), unit * np.cosh(places) * step
    return _on_nodes(k1, TensorIntegrals(gamma, large), axis, axis, _LAST_PHASE / step)


@lru_cache(maxsize=64)
def tensor_variances(gamma: float, large: LargeEddies | None = None) -> Floats:
    """Of u, v and w over all wavenumbers, for a unit length scale and alpha epsilon^(2/3)."""
    step = 0.6
    k1 = np.exp(np.arange(-13, 9, step))
    parts = [2 * step * k * tensor_plane(k, gamma, large, 3 * _STEP).spectra for k in k1]
    # Beyond the last they fall as k^(-2/3).
    return np.sum(parts, axis=0) + parts[-1] / math.expm1(2 / 3 * step)


def cubic_weights(position: Floats) -> list[Floats]:
    """Lagrange's, for knots at -1, 0, 1 and 2."""
    a, b, c, d = position + 1, position, position - 1, position - 2
    return [-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6]


def _knots_around(k1: Floats) -> tuple[range, Floats, list[Floats]]:
    """The knots needed; and for each k1, the first of its four among them, and their weights."""
    position = np.log(k1) / math.log(_KNOT_RATIO)
    below = np.floor(position).astype(np.intp)
    knots = range(below.min() - 1, below.max() + 3)
    return knots, below - below.min(), cubic_weights(position - below)


@lru_cache(maxsize=96)
def _plane(integrals: TensorIntegrals, knot: int) -> WavenumberPlane:
    k1 = _KNOT_RATIO**knot
    if integrals.cutoff is None:
        return tensor_plane(k1, integrals.gamma, integrals.large)
    across, up = (_up_to(k, k1, integrals.reach) for k in integrals.cutoff)
    return _on_nodes(k1, integrals, across, up, np.inf)


def _up_to(last: float, k1: float, reach: float) -> tuple[Floats, Floats]:
    """Gauss's rule on panels that are narrow beside both k and a wave's length."""
    graded = k1 * np.sinh(np.linspace(0, end := math.asinh(last / k1), 2 + int(end / _STEP / 4)))
    edges = np.union1d(graded[:-1], np.linspace(0, last, 2 + int(reach / 3)))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def _on_nodes(
    k1: float,
    of: TensorIntegrals,
    across: tuple[Floats, Floats],
    up: tuple[Floats, Floats],
    last_phase: float,
) -> WavenumberPlane:
    """From each axis's positive nodes and their widths."""
    k3, heights = np.append(-up[0], up[0]), np.tile(up[1], 2)
    energy = whole_tensor(k1, across[0][:, None], k3, of.gamma, of.large) * np.outer(
        2 * across[1], heights
    )
    return WavenumberPlane(k1, across[0], k3, energy, last_phase)
