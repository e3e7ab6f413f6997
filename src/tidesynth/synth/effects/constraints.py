"""A case's measured series, as the phasors that a field must have at their points."""

from collections.abc import Sequence

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.case.constraint import Constraint, coefficients, flow_angles
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.kernels.conditioning import Conditioner, PairCoherenceFn
from tidesynth.kernels.device import Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.phases import draw_phasors
from tidesynth.target.points import PointTarget, rotation_matrix
from tidesynth.target.target import Target

# Streams of phases beyond the three components' own.
_FIRST_STREAM = 3


class Constrained:
    """Some components that are conditioned together, with each constraint's ``phasors``."""

    def __init__(
        self,
        case: Case,
        lattice: Lattice,
        components: slice,
        coherence: PairCoherenceFn,
        phasors: Sequence[Floats],
    ) -> None:
        self._frequency, self.components = case.time.frequency, components
        self.stream = _FIRST_STREAM + components.start
        given = [
            ((plane, each.y, each.z), wanted[components][plane])
            for plane, name in enumerate(COMPONENTS[components])
            for each, wanted in zip(case.constraints, phasors, strict=True)
            if name in each.components
        ]
        points, self.wanted = (np.array(column) for column in zip(*given, strict=True))
        self.conditioner = Conditioner(lattice, len(COMPONENTS[components]), coherence, points)

    def apply(self, planes: Floats, seed: int, threads: int) -> None:
        host, stream = Device(threads=threads), (seed, self.stream)

        def condition(block: slice) -> None:
            own = planes[self.components, block].swapaxes(0, 1)
            phasors = own[:, :, 0] + 1j * own[:, :, 1]
            bins = np.arange(block.start, block.stop)
            noise = draw_phasors(host, stream, bins, len(self.wanted), float)
            change = self.conditioner.correction(
                phasors.reshape(bins.size, -1),
                self._frequency[block],
                self.wanted[:, block].T,
                noise[:, 0] + 1j * noise[:, 1],
            ).reshape(phasors.shape)
            own += np.stack([change.real, change.imag], axis=2)

        list(host.map(condition, host.blocks(self._frequency.size, self.conditioner.bytes_each)))


def constrained_together(target: Target, lattice: Lattice) -> Constrained:
    """All three components at once, from the target alone."""
    entries = enumerate(target.case.constraints, 1)
    phasors = [measured_phasors(target, each, number, tied=set()) for number, each in entries]

    def coherence(first: int, second: int, *pair: Floats) -> Floats:
        return target.coherence(COMPONENTS[first], COMPONENTS[second], *pair)

    return Constrained(target.case, lattice, slice(0, 3), coherence, phasors)


def flow_aligned(target: PointTarget, constraint: Constraint) -> Floats:
    """The series along the local mean flow, as (component, sample)."""
    velocity = constraint.velocity(target.case.time)
    if constraint.align:
        return along_own_mean(velocity)
    return target.rotation(np.array([constraint.z]))[0].T @ velocity


def along_own_mean(velocity: Floats) -> Floats:
    """A series (component, sample), turned so that u lies along its mean."""
    return rotation_matrix(*flow_angles(velocity.mean(axis=1))).T @ velocity


def measured_phasors(
    target: PointTarget, constraint: Constraint, number: int, tied: set[str]
) -> Floats:
    """(component, frequency), NaN above the series' band. It must give the ``tied`` components."""
    case, z = target.case, np.array([constraint.z])
    if not constraint.align:
        turn = np.abs(target.rotation(z)[0]) > 1e-9
        tied |= {
            COMPONENTS[j] for i, j in np.argwhere(turn) if COMPONENTS[i] in constraint.components
        }
    if lacking := sorted(tied - set(constraint.components)):
        raise InputError(
            f"constraints: entry {number} lacks {' and '.join(lacking)}, to which a stress or a "
            "flow angle ties what it gives; add that, or remove the stress or angle"
        )
    power = np.concatenate([target.synthesised_spectrum(name, z) for name in COMPONENTS])
    for name in constraint.components:
        if not power[COMPONENTS.index(name)].any():
            raise InputError(
                f"constraints: entry {number} gives {name}, which has no turbulence there; give it "
                "a sigma"
            )
    amplitude = np.sqrt(power * case.time.frequency_step / 2)
    measured = coefficients(flow_aligned(target, constraint), constraint.step, case.time)
    known = np.isfinite(measured)
    unit = np.where(known & (amplitude > 0), measured, 0) / np.where(amplitude > 0, amplitude, 1)
    return np.where(known, unit, np.nan)
