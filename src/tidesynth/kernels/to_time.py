"""Calls into to_time.c, which does all of ``InverseTransform.finish`` in one pass."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.kernels.compiled import Singles, address, call, contiguous
from tidesynth.kernels.recycling import recycled

LANES = 16
_RADICES = (4, 2, 3, 5, 7, 11, 13, 17, 19, 23)


class TimePlan:
    """The tables of a transform that is then cut or continued to ``record_steps``."""

    def __init__(self, radices: list[int], length: int, steps: int, record_steps: int) -> None:
        self.length, self.record_steps = length, record_steps
        time = np.arange(record_steps) % length
        rest, size, place = time // 2, length // 2, time % 2
        for radix in radices:
            size //= radix
            rest, place = rest // radix, place + 2 * size * (rest % radix)
        turns = np.exp(2j * np.pi * np.arange(length) / length).astype(np.complex64)
        self._tables: tuple[NDArray[Any], ...]
        self._tables = np.array(radices, np.intp), place.astype(np.intp), turns
        sizes = length // 2, steps, record_steps, len(radices)
        self.struct = np.array([*sizes, *map(address, self._tables)], np.intp)


@lru_cache(maxsize=4)
def time_plan(length: int, steps: int, record_steps: int) -> TimePlan | None:
    """``None`` for an odd length, or one with a prime factor above 23."""
    radices, rest = [], length // 2
    for radix in _RADICES:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return TimePlan(radices, length, steps, record_steps) if rest == 1 and length % 2 == 0 else None


def to_time(
    plan: TimePlan,
    patch: Singles,
    amplitude: Singles,
    *,
    centre: bool,
    factor: NDArray[Any] | None,
    sigma: Singles | None,
    gain: Singles | float,
    mean_speed: Singles | float,
    rotation: Singles | None,
) -> tuple[Singles, Singles]:
    """Turn ``patch`` (component, row, z, y), which is whole rows or part of one, into velocity.

    ``amplitude`` is (component, z, row) and ``factor`` (z, y, time); the others broadcast against
    (z, y), after any components. Returns the variance, and the first component's least value.
    """
    (components, rows, *plane), points = patch.shape, patch[0, 0].size
    assert patch.dtype == amplitude.dtype == np.float32 and patch[0, 0].flags.c_contiguous
    assert rows >= max(plan.length, plan.record_steps) and amplitude.strides[2] == 4
    assert amplitude.shape[:2] == (components, plane[0]) and amplitude.shape[2] >= plan.length

    def spread(values: Any, *before: int) -> Singles | None:
        return None if values is None else contiguous(np.broadcast_to(values, (*before, *plane)))

    if factor is not None:
        factor = contiguous(np.broadcast_to(factor, (*plane, plan.record_steps)))
    variance, lowest = np.empty((components, *plane), np.float32), np.empty(plane, np.float32)
    strides = (stride // 4 for stride in (*patch.strides[1::-1], *amplitude.strides[:2]))
    arrays = (
        *(patch, amplitude, np.arange(points, dtype=np.intp) // plane[1], factor),
        *(spread(sigma, components), spread(gain), spread(mean_speed), spread(rotation, 3, 3)),
        *(variance, lowest),
    )
    struct = np.array([components, points, *strides, centre, *map(address, arrays)], np.intp)
    tiles = LANES * plan.length * components
    room = recycled((tiles + LANES * plan.record_steps * (factor is not None) + LANES,), np.float32)
    room = room[-address(room) % 64 // 4 :]
    call("to_time", plan.struct, struct, room, room[tiles:])
    return variance, lowest
