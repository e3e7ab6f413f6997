"""Veers' method: at each frequency, random phases go through a factor of the coherence matrix."""

import threading
from collections.abc import Iterable
from functools import partial

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.series import mix_components
from tidesynth.kernels.solver import (
    LARGEST_DENSE_FALLBACK,
    Factor,
    Method,
    split_into_bands,
    working_bytes,
)
from tidesynth.models.coherence import promised
from tidesynth.summary import Repair
from tidesynth.synth.generator import Generator, ProgressFn
from tidesynth.synth.veers.conditioning import constrained_components
from tidesynth.synth.veers.coupling import choose_method, couplings
from tidesynth.target.stresses import Mixing
from tidesynth.target.target import Target

# A coupling's index and a band's.
_Task = tuple[int, int]


class Veers(Generator):
    """Veers' method (Veers 1988), with circulant embedding to factorise the coherence matrices.

    Each component gets its own phasors, and Reynolds stresses then mix them. The first seed
    factorises the coherence; later seeds reuse every factor that fits in memory.
    """

    def __init__(self, target: Target, lattice: Lattice, device: Device, memory: int) -> None:
        super().__init__(target, lattice, device, memory)
        self._mixing = Mixing(target, lattice.z)
        self._couplings = couplings(target, lattice, device)
        self._bands = split_into_bands(target.case.time.frequency.size)
        self._kept: dict[_Task, list[Factor]] = {}
        self._memory_lock = threading.Lock()
        self._constrained = constrained_components(self._mixing, lattice)

    @classmethod
    def method(cls, case: Case, component: str) -> Method:
        return choose_method(case, component)

    @classmethod
    def working_bytes(cls, case: Case, lattice: Lattice) -> int:
        methods = {choose_method(case, name) for name in COMPONENTS}
        # Exponential coherence always has a circulant embedding.
        models = (case.turbulence[name].coherence for name in COMPONENTS)
        may_fall_back = any(m and not promised(m, "falls_with_frequency") for m in models)
        if may_fall_back and lattice.ny * lattice.nz <= LARGEST_DENSE_FALLBACK:
            methods.add("dense")
        return max(working_bytes(method, lattice.ny, lattice.nz) for method in methods)

    def fill(self, planes: Array, seed: int, progress: ProgressFn) -> list[Repair]:
        tasks = [(c, b) for b in range(len(self._bands)) for c in range(len(self._couplings))]
        repairs = []
        for done, found in enumerate(self.device.map(partial(self._fill, planes, seed), tasks), 1):
            repairs += found
            progress(done / len(tasks))
        mix_components(self.device, planes, self._mixing.shares)
        return repairs

    def condition(self, planes: Floats, seed: int) -> None:
        """Conditioning by kriging. Unmixed, the components are independent, so each goes alone."""
        mix_components(self.device, planes, np.linalg.inv(self._mixing.shares))
        for component in self._constrained:
            component.apply(planes, seed, self.device.threads)
        mix_components(self.device, planes, self._mixing.shares)

    def forget(self) -> None:
        self._kept, self.memory = {}, 0

    def _fill(self, planes: Array, seed: int, task: _Task) -> list[Repair]:
        """Put one band's coherent phasors in the planes."""
        coupling, repairs = self._couplings[task[0]], []
        for factor in self._factors(task):
            for name in coupling.components:
                index = COMPONENTS.index(name)
                factor.fill(self.device, planes[index], (seed, index))
            repairs += coupling.repairs(factor)
        return repairs

    def _factors(self, task: _Task) -> Iterable[Factor]:
        """A band's factors: those kept from an earlier seed, or new ones, kept if they fit."""
        if task in self._kept:
            yield from self._kept[task]
            return
        keeping: list[Factor] | None = []
        for factor in self._couplings[task[0]].solver.factorise(self._bands[task[1]]):
            if keeping is not None:
                keeping.append(factor)
                with self._memory_lock:
                    self.memory -= factor.nbytes
                    if self.memory < 0:
                        self.memory += sum(kept.nbytes for kept in keeping)
                        keeping = None
            yield factor
        if keeping is not None:
            self._kept[task] = keeping
