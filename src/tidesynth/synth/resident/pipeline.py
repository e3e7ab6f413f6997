"""A group of seeds from phases to velocity, with every effect, without leaving the GPU."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.kernels.cuda.card import NULL
from tidesynth.kernels.cuda.phases import seed_streams
from tidesynth.kernels.cuda.scaling import Scaling
from tidesynth.kernels.cuda.statistics import extremes_on_card
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.synth.choice import generator_of, synthesis_lattice
from tidesynth.synth.effects.bursts import Bursts
from tidesynth.synth.effects.events import Events
from tidesynth.synth.effects.kinds import Effects
from tidesynth.synth.effects.steady import UnevenMean
from tidesynth.synth.effects.waves import WaveOrbits
from tidesynth.synth.generator import Generator, ProgressFn
from tidesynth.synth.mann.generator import Mann
from tidesynth.synth.pipeline import Made, hub_node, store_shape
from tidesynth.synth.resident.generators import ResidentMann, ResidentVeers
from tidesynth.synth.resident.keeping import Keeper
from tidesynth.synth.transform import inverse_transform
from tidesynth.synth.veers.generator import Veers
from tidesynth.target.target import Target

_GENERATORS: dict[type[Generator], type[ResidentVeers | ResidentMann]] = {
    Veers: ResidentVeers,
    Mann: ResidentMann,
}
# A group costs as many launches as one seed. Two groups are on the card at once.
_LARGEST_GROUP_BYTES, _MOST_SEEDS = 1 << 29, 16


def field_bytes(case: Case) -> int:
    """What a seed holds until it is written. With a tower, the grid is copied out."""
    values = math.prod(store_shape(case, synthesis_lattice(case)))
    return values * np.dtype(case.synthesis.precision).itemsize * (1 + case.synthesis.tower)


def is_resident(case: Case, device: Device) -> bool:
    """Whether the field fits on the card, and kernels exist for all that makes it."""
    built_in = generator_of(case) in _GENERATORS and not case.synthesis.effects
    return built_in and field_bytes(case) <= device.resident_bytes


def seeds_together(case: Case, device: Device) -> int:
    room = min(device.resident_bytes // 2, _LARGEST_GROUP_BYTES) * is_resident(case, device)
    return max(1, min(room // field_bytes(case), _MOST_SEEDS))


class ResidentPipeline:
    """As ``Pipeline``. A group's seeds share every launch, and each has its own arithmetic."""

    def __init__(
        self, target: Target, lattice: Lattice, effects: Effects, device: Device, memory: int
    ) -> None:
        self.device, self._target, self._lattice = device, target, lattice
        self._keeper = Keeper(min(memory, device.resident_bytes))
        kind = _GENERATORS[generator_of(target.case)]
        self._generator = kind(target, lattice, device, self._keeper)
        self._scaling = self._scaling_of(effects)
        self._bursts, self._waves = None, None
        places = partial(device.put, np.stack(np.meshgrid(lattice.y, lattice.z), 2).reshape(-1, 2))
        for each in (*effects.modulations, *effects.additions):
            if isinstance(each, Bursts):
                self._bursts = each.kernels(device, lattice, places())
            elif isinstance(each, WaveOrbits):
                self._waves = each.kernels(device, places())
        drawing = self._bursts, self._waves, *self._generator.constrained
        self._streams = [0, 1, 2, *(each.stream for each in drawing if each)]

    def run(self, seeds: Sequence[int], progress: ProgressFn) -> list[Made]:
        device, case = self.device, self._target.case
        try:
            shape = len(seeds), *store_shape(case, self._lattice)
            store = device.xp.zeros(shape, dtype=case.synthesis.precision)
            streams = seed_streams(device, seeds, self._streams)
            repairs = self._generator.fill(store, streams, lambda share: progress(share / 2))
            self._generator.condition(store, streams)
            factor = self._bursts.factor(streams) if self._bursts else None
            waves = self._waves.orbits(streams) if self._waves else None
            variance = device.get(self._scaling.apply(store, factor, waves)).astype(float)
            velocity = store[:, :, : case.record_steps]
            least = device.get(extremes_on_card(device, velocity[:, 0])[0]).astype(float)
        except Exception:
            self._keeper.forget()  # so that a retry has its memory
            raise
        progress(1.0)
        return [Made(velocity[n], variance[n], least[n], repairs) for n in range(len(seeds))]

    def _scaling_of(self, effects: Effects) -> Scaling:
        target, lattice, case = self._target, self._lattice, self._target.case
        transform = inverse_transform(target, lattice.z, self.device.host)

        def put(array: Array) -> Array:
            if array is None:
                return NULL
            return self.device.put(np.ascontiguousarray(array, case.synthesis.precision))

        sigma, hub = transform.exact_sigma, None
        if case.turbulence.scaling == "hub":
            row, column = hub_node(case.grid, lattice)
            sigma = np.array([target.sigma(name, lattice.z) for name in COMPONENTS])
            hub = int(row * lattice.ny + column)
        y, z = (axis.ravel() for axis in np.meshgrid(lattice.y, lattice.z))
        steady = [each for each in effects.additions if isinstance(each, Events | UnevenMean)]
        signals = np.vstack([each.signals() for each in steady]) if steady else None
        return Scaling(
            device=self.device,
            period=transform.synthesised_steps,
            steps=transform.steps,
            record_steps=transform.record_steps,
            amplitude=put(transform.amplitude[:, :, 0, ::2]),
            shares=put(self._generator.shares),
            sigma=put(sigma),
            hub=hub,
            gain=put(effects.gain(lattice.y, lattice.z) if effects.gains else None),
            mean_speed=put(transform.mean_speed),
            rotation=put(transform.rotation),
            patterns=put(np.hstack([each.patterns(y, z) for each in steady]) if steady else None),
            signals=put(signals),
            terms=0 if signals is None else len(signals),
        )
