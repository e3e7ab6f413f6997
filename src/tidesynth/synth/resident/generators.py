"""Veers' and Mann's methods, filling a store (seed, component, row, z, y) on the GPU."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.kernels.cuda.colouring import Colouring
from tidesynth.kernels.cuda.conditioning import Kriging
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.solver import Bins, split_into_bands
from tidesynth.summary import Repair
from tidesynth.synth.effects.constraints import Constrained, constrained_together
from tidesynth.synth.generator import ProgressFn
from tidesynth.synth.mann.generator import stencil_bands
from tidesynth.synth.mann.stencil import Stencil
from tidesynth.synth.resident.coherence import KernelCoherence
from tidesynth.synth.resident.keeping import Keeper
from tidesynth.synth.veers.conditioning import constrained_components
from tidesynth.synth.veers.coupling import Coupling, couplings
from tidesynth.target.stresses import Mixing
from tidesynth.target.target import Target


class ResidentGenerator(ABC):
    """As ``Generator``, but the components are left for :attr:`shares` to mix."""

    shares: Floats | None = None
    """(z, component, source)."""
    constrained: list[Constrained]

    def __init__(self, target: Target, lattice: Lattice, device: Device, keeper: Keeper) -> None:
        self.target, self.lattice, self.device, self.keeper = target, lattice, device, keeper

    @abstractmethod
    def fill(self, store: Array, streams: Array, progress: ProgressFn) -> list[Repair]: ...

    def condition(self, store: Array, streams: Array) -> None:
        for each in self.constrained:
            for kriging in self.keeper.pieces(each, partial(self._krigings, each)):
                kriging.apply(store, each.components.start, streams, each.stream)

    def _krigings(self, each: Constrained) -> Iterator[Kriging]:
        """Up to the highest frequency that is given. Blocks must suit the host too."""
        count = int(np.flatnonzero(np.isfinite(each.wanted).any(axis=0)).max(initial=-1)) + 1
        on = min(self.device, self.device.host, key=lambda device: device.block_bytes)
        for block in on.blocks(count, self._kriging_bytes(each)):
            frequency, wanted = self.target.case.time.frequency[block], each.wanted[:, block].T
            to_nodes = self._to_nodes(each, frequency)
            yield Kriging(self.device, each.conditioner, block.start, frequency, wanted, to_nodes)

    def _kriging_bytes(self, each: Constrained) -> int:
        return each.conditioner.bytes_each

    def _to_nodes(self, each: Constrained, frequency: Floats) -> Array:
        return self.device.put(each.conditioner.to_nodes(frequency))


@dataclass(frozen=True, eq=False)
class _Piece:
    colouring: Colouring
    repairs: list[Repair]

    @property
    def nbytes(self) -> int:
        return self.colouring.nbytes


class ResidentVeers(ResidentGenerator):
    def __init__(self, target: Target, lattice: Lattice, device: Device, keeper: Keeper) -> None:
        super().__init__(target, lattice, device, keeper)
        mixing = Mixing(target, lattice.z)
        self._coherence = partial(KernelCoherence(target).own, mixing)
        self._couplings = list(map(self._by_kernels, couplings(target, lattice, device)))
        self._bands = split_into_bands(target.case.time.frequency.size)
        self.shares = mixing.shares if np.tril(mixing.shares, -1).any() else None
        self.constrained = constrained_components(mixing, lattice)

    def fill(self, store: Array, streams: Array, progress: ProgressFn) -> list[Repair]:
        repairs = []
        for number, band in enumerate(self._bands):
            for coupling in self._couplings:
                key = number, coupling.components[0]
                for piece in self.keeper.pieces(key, partial(self._pieces, coupling, band)):
                    piece.colouring.fill(store, streams)
                    repairs += piece.repairs
            progress((number + 1) / len(self._bands))
        return repairs

    def _by_kernels(self, coupling: Coupling) -> Coupling:
        coherence = partial(self._coherence, coupling.components[0], self.device)
        envelope = partial(coherence, bound=True) if coupling.solver.envelope else None
        solver = replace(coupling.solver, coherence=coherence, envelope=envelope)
        return replace(coupling, solver=solver)

    def _pieces(self, coupling: Coupling, band: Bins) -> Iterator[_Piece]:
        indices = list(map(COMPONENTS.index, coupling.components))
        for factor in coupling.solver.factorise(band):
            yield _Piece(Colouring(self.device, factor, indices), coupling.repairs(factor))

    def _kriging_bytes(self, each: Constrained) -> int:
        """The host sees only the neighbours."""
        return 96 * each.conditioner.neighbours.size**2 + 8 * len(each.wanted) * len(
            each.conditioner.nodes
        )

    def _to_nodes(self, each: Constrained, frequency: Floats) -> Array:
        conditioner, name = each.conditioner, COMPONENTS[each.components.start]
        pairs = conditioner.pairs(conditioner.points, conditioner.nodes)
        root = self._coherence(name, self.device, frequency[:, None, None], *pairs)
        return self.device.xp.broadcast_to(root, (frequency.size, *pairs[0].shape))


class ResidentMann(ResidentGenerator):
    def __init__(self, target: Target, lattice: Lattice, device: Device, keeper: Keeper) -> None:
        super().__init__(target, lattice, device, keeper)
        self._bands = stencil_bands(target.case.time.frequency.size)
        self.constrained = (
            [constrained_together(target, lattice)] if target.case.constraints else []
        )

    def fill(self, store: Array, streams: Array, progress: ProgressFn) -> list[Repair]:
        for number, band in enumerate(self._bands):
            for stencil in self.keeper.pieces(number, partial(self._stencils, band)):
                stencil.fill(store, streams)
            progress((number + 1) / len(self._bands))
        return []

    def _stencils(self, band: Bins) -> list[Stencil]:
        return [Stencil(self.target, self.lattice, self.device, band)]
