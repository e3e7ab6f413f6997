"""Velocity to the 16-bit counts that inflow files hold."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.kernels import compiled
from tidesynth.kernels.device import Device

LARGEST_COUNT = 32700
"""Scales aim at this, leaving room for the rounding of float32 header values."""


def extremes(device: Device, velocity: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The least and greatest value over time of (component, time, ...). NaN carries through."""

    def of_block(times: slice) -> tuple[NDArray[Any], NDArray[Any]]:
        block = velocity[:, times]
        return block.min(axis=1), block.max(axis=1)

    # On the host: an upload would cost more than this pass.
    host = Device(threads=device.threads)
    parts = host.map(of_block, host.blocks(velocity.shape[1], velocity[:, 0].nbytes))
    least, greatest = next(parts)
    for low, high in parts:
        least, greatest = np.minimum(least, low), np.maximum(greatest, high)
    return least.astype(float), greatest.astype(float)


def quantise(
    device: Device, velocity: NDArray[Any], zero: NDArray[Any], gain: NDArray[Any]
) -> Iterator[NDArray[np.int16]]:
    """Blocks (time, ..., component) of round(gain (velocity - zero)), in order of time.

    ``velocity`` is (component, time, ...). ``zero`` is (component, ...), broadcasting against
    one time step. ``gain`` has one number a component.
    """
    plane, step_bytes = velocity.shape[2:], 2 * velocity[:, 0].nbytes
    zeros = np.array([np.broadcast_to(part, plane) for part in zero], velocity.dtype)

    def of_block(times: slice) -> list[NDArray[np.int16]]:
        block = velocity[:, times]
        return device.retrying(
            lambda on: [
                _counts(on, block[:, part], zeros, gain).astype("<i2", copy=False)
                for part in on.blocks(block.shape[1], step_bytes)
            ]
        )

    return chain.from_iterable(device.map(of_block, device.blocks(velocity.shape[1], step_bytes)))


def dequantise(counts: NDArray[np.int16], zero: Any, gain: Any, out: NDArray[np.float32]) -> None:
    """zero + counts / gain, from interleaved components into ``out`` (3, ...). On the host."""
    zero, step = np.asarray(zero, np.float32), (1 / np.asarray(gain, float)).astype(np.float32)
    if Device().has_loops(out.dtype):
        return compiled.dequantise(counts, zero, step, out)
    for index, part in enumerate(out):
        np.multiply(counts[index::3].reshape(part.shape), step[index], out=part)
        part += zero[index]


def _counts(
    device: Device, velocity: NDArray[Any], zeros: NDArray[Any], gain: NDArray[Any]
) -> NDArray[np.int16]:
    if device.has_loops(velocity.dtype):
        return compiled.quantise(velocity, zeros, gain)
    xp = device.xp
    counts = xp.empty((*velocity.shape[1:], len(velocity)), dtype=np.int16)
    for index, component in enumerate(velocity):
        scaled = device.put(component) - device.put(zeros[index])
        scaled *= float(gain[index])
        counts[..., index] = xp.rint(scaled, out=scaled)
    return device.get(counts)
