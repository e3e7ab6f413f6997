"""Velocity to the 16-bit counts that inflow files hold."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.kernels import compiled
from tidesynth.kernels.cuda.quantising import counts_on_card
from tidesynth.kernels.cuda.statistics import extremes_on_card
from tidesynth.kernels.device import Array, Device

LARGEST_COUNT = 32700
"""Scales aim at this, leaving room for the rounding of float32 header values."""

# Of velocity. The counts come down into pinned memory, which is scarce.
_LARGEST_DOWNLOAD = 1 << 25


def extremes(device: Device, velocity: Array) -> tuple[NDArray[Any], NDArray[Any]]:
    """The least and greatest value over time of (component, time, ...). NaN carries through."""
    return device.where_held(_extremes, velocity)


def _extremes(device: Device, velocity: Array) -> tuple[NDArray[Any], NDArray[Any]]:
    if device.is_gpu:
        least, greatest = device.get(extremes_on_card(device, velocity)).astype(float)
        return least, greatest

    def of_block(times: slice) -> tuple[NDArray[Any], NDArray[Any]]:
        block = velocity[:, times]
        return block.min(axis=1), block.max(axis=1)

    parts = device.map(of_block, device.blocks(velocity.shape[1], velocity[:, 0].nbytes))
    least, greatest = next(parts)
    for low, high in parts:
        least, greatest = np.minimum(least, low), np.maximum(greatest, high)
    return least.astype(float), greatest.astype(float)


def quantise(
    device: Device, velocity: Array, zero: NDArray[Any], gain: NDArray[Any]
) -> Iterator[NDArray[np.int16]]:
    """Blocks (time, ..., component) of round(gain (velocity - zero)), in order of time.

    ``velocity`` is (component, time, ...). ``zero`` is (component, ...), broadcasting against
    one time step. ``gain`` has one number a component. The side that holds it does the work.
    """
    plane, step_bytes = velocity.shape[2:], 2 * velocity[:, 0].nbytes
    zeros = np.array([np.broadcast_to(part, plane) for part in zero], velocity.dtype)

    def of_block(times: slice) -> NDArray[np.int16]:
        counts = device.where_held(partial(_counts, zeros=zeros, gain=gain), velocity[:, times])
        return counts.astype("<i2", copy=False)

    if isinstance(velocity, np.ndarray):
        return device.host.map(of_block, device.host.blocks(velocity.shape[1], step_bytes))
    limited = replace(device, block_bytes=min(device.block_bytes, 2 * _LARGEST_DOWNLOAD))
    return map(of_block, limited.blocks(velocity.shape[1], step_bytes))


def dequantise(counts: NDArray[np.int16], zero: Any, gain: Any, out: NDArray[np.float32]) -> None:
    """zero + counts / gain, from interleaved components into ``out`` (3, ...). On the host."""
    zero, step = np.asarray(zero, np.float32), (1 / np.asarray(gain, float)).astype(np.float32)
    if Device().has_loops(out.dtype):
        return compiled.dequantise(counts, zero, step, out)
    for index, part in enumerate(out):
        np.multiply(counts[index::3].reshape(part.shape), step[index], out=part)
        part += zero[index]


def _counts(
    device: Device, velocity: Array, zeros: NDArray[Any], gain: NDArray[Any]
) -> NDArray[np.int16]:
    if device.is_gpu:
        return counts_on_card(device, velocity, zeros, gain)
    if device.has_loops(velocity.dtype):
        return compiled.quantise(velocity, zeros, gain)
    counts = np.empty((*velocity.shape[1:], len(velocity)), dtype=np.int16)
    for index, component in enumerate(velocity):
        scaled = component - zeros[index]
        scaled *= float(gain[index])
        counts[..., index] = np.rint(scaled, out=scaled)
    return counts
