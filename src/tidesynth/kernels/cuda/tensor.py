"""Mann's tensor and its Cholesky factors on a plane of wavenumbers."""

from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import DTypeLike

from tidesynth.arrays import Floats
from tidesynth.kernels.device import Array, Device


class Eddies(NamedTuple):
    """One population: the tensor at ``scale`` times the wavenumber, times ``levels`` (entry)."""

    scale: float
    stretch: float
    levels: Floats
    shares: Floats
    """A further factor at each k1."""


def tensor_factors(
    device: Device,
    k1: Floats,
    across: tuple[Floats, Floats],
    up: tuple[Floats, Floats],
    gamma: float,
    inverse_speeds: Sequence[Floats],
    populations: Sequence[Eddies],
    dtype: DTypeLike,
) -> Array:
    """(k1, entry, k3, k2 twice over). Each axis has its samples, and weights (k, sample)."""
    xp, card = device.xp, device.card
    k2, sideways, k3, upwards = map(device.put, (across[0], across[1].T.copy(), *up))
    table, columns = card.constant(inverse_speeds, float), len(across[1])
    out = xp.empty((k1.size, 6, len(upwards), 2 * columns), dtype)
    for knot, k in enumerate(k1.tolist()):
        tensor = xp.zeros((6, len(k3), len(k2)), float)
        for each in populations:
            card.launch(
                "tensor.add_tensor",
                dtype,
                len(k3) * len(k2),
                *(k * each.scale, k2, len(k2), each.scale * each.stretch, k3, each.scale),
                *(float(gamma), table, table.shape[1], card.constant(each.levels, float)),
                *(float(each.shares[knot]), tensor),
            )
        energy = xp.ascontiguousarray(upwards @ tensor @ sideways)
        arguments = energy, energy.sum(axis=(1, 2)), columns, out[knot]
        card.launch("tensor.unit_factors", dtype, len(upwards) * columns, *arguments)
    return out
