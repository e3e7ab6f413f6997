"""A file's counts, from a field that is on the GPU."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.kernels.cuda.card import NULL
from tidesynth.kernels.cuda.statistics import by_component
from tidesynth.kernels.device import Array, Device


def counts_on_card(
    device: Device, velocity: Array, zeros: NDArray[Any], gain: NDArray[Any]
) -> NDArray[np.int16]:
    """(time, ..., component) on the host, from (component, time, ...) and (component, ...)."""
    out, flat = device.xp.empty((*velocity.shape[1:], 3), np.int16), zeros.reshape(3, -1)
    even = (flat == flat[:, :1]).all()
    device.card.launch(
        "quantising.quantise",
        velocity.dtype,
        out.size,
        *(*by_component(device, velocity), math.prod(velocity.shape[2:])),
        NULL if even else device.card.constant(flat, velocity.dtype),
        *(*map(float, flat[:, 0]), *map(float, gain), out),
    )
    return device.card.pinned(out)
