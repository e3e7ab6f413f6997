"""The statistics that TurbSim gives for a case, which are not always the case's own.

It departs in three ways. It takes a spectrum's shear between rows. From version 2 it multiplies the
Cholesky factor L by (S_i S_j)^(1/4) in place of sqrt(S_i), so each point's spectrum leans towards
those of the points before it, which lie below. And it adds a share of u to w for a stress.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.constraint import Constraint
from tidesynth.case.turbulence import COMPONENTS, STRESSES
from tidesynth.kernels.device import Device
from tidesynth.kernels.roots import cholesky
from tidesynth.models import LogProfile, NoCoherence
from tidesynth.models.heights import at_heights
from tidesynth.target.points import PointTarget
from tidesynth.target.stated import StatedCoherence

# The lean changes smoothly with frequency, so it is worked out at a few and interpolated.
_KNOTS = 24


@dataclass(frozen=True)
class TurbSimTarget(PointTarget):
    version: int = 5

    def _shear(self, z: Floats) -> Floats:
        grid = self.case.grid
        low, high = z, z + grid.dz
        if self.version == 1:
            low, high = (
                np.clip(z - grid.dz, np.minimum(z, grid.z_bottom), None),
                high.clip(None, grid.z_top),
            )
        if isinstance(profile := self.case.flow.profile, LogProfile):
            # TurbSim's log law goes on below zero.
            slope = self.case.flow.speed / np.log(grid.hub_height / profile.roughness)
            return slope * np.log(high / np.maximum(low, 1e-4)) / (high - low)
        return (self.mean_speed(high) - self.mean_speed(low)) / (high - low)

    @property
    def reference(self) -> Constraint | None:
        """The measured point that comes first in the factor."""
        given = self.case.constraints
        return next((each for each in given if each.reference), given[0] if given else None)

    def leans(self, component: str) -> bool:
        coherence = self.case.turbulence[component].coherence
        if self.version == 1 or coherence is None or isinstance(coherence, NoCoherence):
            return False
        grid = self.case.grid
        z = np.array(
            [grid.z_bottom, grid.hub_height, grid.z_top, *(c.z for c in self.case.constraints)]
        )
        spectra = self.synthesised_spectrum(component, z)
        return not np.allclose(spectra, spectra[0], rtol=1e-4, atol=0)

    @cached_property
    def unmixed(self) -> Floats:
        """The expected spectra (component, row, frequency), averaged along each row."""
        return np.array([self._leaned(name) for name in COMPONENTS])

    @cached_property
    def mixing(self) -> Floats:
        """(component, source): what each takes of each, to meet the stresses at the hub."""
        grid, turbulence = self.case.grid, self.case.turbulence
        hub = np.array([grid.hub_height])
        uu, _, ww = (np.interp(hub[0], grid.z, self.record_variance(s)) for s in self.unmixed)
        stress = {
            n: at_heights(getattr(turbulence, f"stress_{n}") or 0.0, hub)[0] for n in STRESSES
        }
        matrix = np.eye(3)
        if uu > 0 and ww > 0:
            matrix[2, 0], matrix[1, 0] = stress["uw"] / uu, stress["uv"] / uu
            if stress["vw"]:
                matrix[1, 2] = (stress["vw"] - stress["uw"] * stress["uv"] / uu) / ww
        return matrix.clip(-1, 1)

    def model_over_own(self) -> Floats:
        """The case's sigma over TurbSim's, as (component, row)."""
        model, z = PointTarget(self.case), self.case.grid.z
        wanted = np.array(
            [model.record_variance(model.synthesised_spectrum(n, z)) for n in COMPONENTS]
        )
        own = self.mixing**2 @ self.record_variance(self.unmixed)
        return np.sqrt(np.divide(wanted, own, out=np.ones_like(own), where=own > 0))

    def _leaned(self, component: str) -> Floats:
        z, frequency = self.case.grid.z, self.case.time.frequency
        if not self.leans(component):
            return self.synthesised_spectrum(component, z)
        first = self.reference.z if self.reference else z[0]
        roots = np.sqrt(self.synthesised_spectrum(component, np.append(first, z)))
        knots = np.geomspace(frequency[0], frequency[-1], _KNOTS)
        place = np.interp(np.log(frequency), np.log(knots), np.arange(_KNOTS))
        total = np.zeros_like(roots[1:])
        for number, knot in enumerate(knots):
            near = np.flatnonzero(np.abs(place - number) < 1)
            share = 1 - np.abs(place[near] - number)
            total[:, near] += share * (self._row_weights(component, knot) @ roots[:, near])
        return roots[1:] * total

    def _row_weights(self, component: str, frequency: float) -> Floats:
        """The mean of L^2 from each row to the reference point and to each row.

        Lateral cosine modes are nearly independent, so each is factorised alone.
        """
        grid, root, at = self.case.grid, StatedCoherence(self).root, np.array(frequency)
        columns, z = np.arange(grid.ny), grid.z
        modes = np.cos(np.pi * np.outer(columns, columns + 0.5) / grid.ny)
        modes /= np.linalg.norm(modes, axis=1, keepdims=True)
        by_lag = np.array([np.correlate(mode, mode, "full")[grid.ny - 1 :] for mode in modes])
        by_lag[:, 1:] *= 2
        table = root(component, Device(), at, grid.dy * columns[:, None, None], z[:, None], z)
        blocks = np.tensordot(by_lag, np.broadcast_to(table, (grid.ny, grid.nz, grid.nz)), 1)
        linked = np.zeros((grid.ny, grid.nz))
        if point := self.reference:
            pair = at, grid.y[:, None] - point.y, np.array(point.z), z
            linked = modes @ np.broadcast_to(root(component, Device(), *pair), linked.shape)
        lower, passed = cholesky(Device(), (blocks - linked[:, :, None] * linked[:, None])[:, None])
        # Where there is no factor TurbSim stops, so nothing is to be matched.
        squares = np.where(
            passed[:, None, None], lower[:, 0] ** 2, np.abs(blocks) * np.eye(grid.nz)
        )
        return np.column_stack([(linked**2).mean(axis=0), squares.mean(axis=0)])
