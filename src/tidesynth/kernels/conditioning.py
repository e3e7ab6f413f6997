"""Making planes of coherent phasors pass through given values, on or off their nodes.

The unconditional planes are corrected by their kriged miss at the given points, which leaves
exactly the conditional distribution. So the fast solvers still make the planes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.kernels.layouts import Lattice

PairCoherenceFn = Callable[[int, int, Floats, Floats, Floats, Floats], Floats]
"""The mean of conj(first) second, from two planes' indices, frequency, y2 - y1, z1 and z2."""

# Nearer nodes screen the rest, so these few say nearly all that a plane knows of a point.
_NEIGHBOURS = 25
_ON_NODE = 1e-6
_SMALLEST_EIGENVALUE = 1e-10


@dataclass(frozen=True, eq=False)
class Conditioner:
    """On the host. Each row of ``points`` is a plane's index, y and z."""

    lattice: Lattice
    planes: int
    coherence: PairCoherenceFn
    points: Floats

    @cached_property
    def nodes(self) -> Floats:
        plane, z, y = np.meshgrid(range(self.planes), self.lattice.z, self.lattice.y, indexing="ij")
        return np.stack([plane.ravel(), y.ravel(), z.ravel()], axis=1)

    @cached_property
    def neighbours(self) -> Any:
        chosen = []
        for point in self.points:
            distance = np.hypot(*(self.nodes - point).T[1:]).round(9)
            count = 1 if distance.min() < _ON_NODE else _NEIGHBOURS
            chosen.append(np.argsort(distance, kind="stable")[: count * self.planes])
        return np.unique(np.concatenate(chosen))

    @property
    def bytes_each(self) -> int:
        """Working memory for one frequency."""
        return 96 * (len(self.nodes) * len(self.points) + self.neighbours.size**2)

    def correction(
        self, planes: Floats, frequency: Floats, wanted: Floats, noise: Floats
    ) -> Floats:
        """What to add to ``planes``. All are complex (frequency, node or point).

        NaN in ``wanted`` leaves a point free.
        """
        to_nodes = self.to_nodes(frequency)
        weights = self.miss_weights(frequency, wanted, to_nodes[:, :, self.neighbours])
        known = np.hstack([planes[:, self.neighbours], noise, np.ones((len(noise), 1))])
        return (known[:, None] @ weights @ to_nodes)[:, 0]

    def to_nodes(self, frequency: Floats) -> Floats:
        """The coherence (frequency, point, node)."""
        return self._matrix(frequency, self.points, self.nodes)

    def miss_weights(
        self, frequency: Floats, wanted: Floats, to_near: Floats | None = None
    ) -> Floats:
        """(frequency, term, point): how much of each point's coherence with the nodes to add.

        The terms are the planes' values at the neighbours, the noise, and one.
        """
        near = self.nodes[self.neighbours]
        between = self._matrix(frequency, self.points, self.points)
        to_near = self._matrix(frequency, self.points, near) if to_near is None else to_near
        # What the unconditional field is at the points: kriged, plus what no node can tell.
        weights = _power(self._matrix(frequency, near, near), -1) @ to_near.conj().swapaxes(1, 2)
        unknown = _power(between - to_near @ weights, 0.5)
        held = np.isfinite(wanted)[:, None]
        miss = np.concatenate([-weights, -unknown, np.where(held, wanted[:, None], 0.0)], axis=1)
        return miss * held @ _power(between * held * held.swapaxes(1, 2), -1)

    def pairs(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        """y2 - y1, z1 and z2. Places that differ only by rounding are the same place."""
        dy = (second[:, 1] - first[:, None, 1]).round(9)
        z1, z2 = first[:, None, 2], second[:, 2]
        return np.where(np.abs(dy) < _ON_NODE, 0, dy), z1, np.where(abs(z2 - z1) < _ON_NODE, z1, z2)

    def _matrix(self, frequency: Floats, first: Floats, second: Floats) -> Floats:
        """Both lists are in order of plane."""
        groups = [[(int(n), s[s[:, 0] == n]) for n in np.unique(s[:, 0])] for s in (first, second)]
        return np.block([[self._block(frequency, *a, *b) for b in groups[1]] for a in groups[0]])

    def _block(self, frequency: Floats, i: int, first: Floats, j: int, second: Floats) -> Floats:
        root = self.coherence(i, j, frequency[:, None, None], *self.pairs(first, second))
        return np.broadcast_to(root, (frequency.size, len(first), len(second)))


def _power(matrices: Floats, exponent: float) -> Floats:
    """Of Hermitian matrices, leaving out directions that have no variance."""
    values, vectors = np.linalg.eigh(matrices)
    kept = values > _SMALLEST_EIGENVALUE
    scales = np.where(kept, values, 1.0) ** exponent * kept
    return (vectors * scales[:, None]) @ vectors.conj().swapaxes(1, 2)
