"""The generator, lattice and effects that a case calls for."""

from collections.abc import Callable
from typing import Any, cast

from tidesynth.case.case import Case
from tidesynth.kernels.layouts import Lattice
from tidesynth.synth.effects.bursts import Bursts
from tidesynth.synth.effects.events import Events
from tidesynth.synth.effects.kinds import Effects
from tidesynth.synth.effects.steady import UnevenMean, WakeTurbulence
from tidesynth.synth.effects.waves import WaveOrbits
from tidesynth.synth.generator import Generator
from tidesynth.synth.mann.generator import Mann
from tidesynth.synth.veers.generator import Veers
from tidesynth.target.plane import PlaneTarget
from tidesynth.target.target import Target


def generator_of(case: Case) -> type[Generator]:
    if case.synthesis.like_turbsim and not case.synthesis.generator:
        from tidesynth.synth.like_turbsim import LikeTurbSim

        return LikeTurbSim
    usual = Mann if case.turbulence.tensor else Veers
    return cast(type[Generator], case.synthesis.generator or usual)


def effects_of(target: Target) -> Effects:
    case = target.case
    called_for: dict[Callable[[Target], Any], object] = {
        Bursts: case.turbulence.intermittency,
        WaveOrbits: case.waves,
        UnevenMean: case.wakes or PlaneTarget(target).is_uneven,
        WakeTurbulence: any(wake.added_intensity != 0 for wake in case.wakes),
        Events: case.events,
    }
    kinds = [kind for kind, wanted in called_for.items() if wanted]
    return Effects([kind(target) for kind in (*kinds, *(case.synthesis.effects or ()))])


def synthesis_lattice(case: Case) -> Lattice:
    """The grid, continued down to the bed and given a column at y = 0 if a tower needs them."""
    grid = case.grid
    below = max(grid.tower_points - 1, 0) if case.synthesis.tower else 0
    split = 2 if below and grid.ny % 2 == 0 else 1
    return Lattice(
        ny=split * (grid.ny - 1) + 1,
        nz=grid.nz + below,
        dy=grid.dy / split,
        dz=grid.dz,
        bottom=max(grid.z_bottom - below * grid.dz, 0.0),
    )
