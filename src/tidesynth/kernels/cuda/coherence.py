"""Tables of the built-in coherence models, each from one launch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.kernels.device import Array, Device

STREAMWISE, CROSSWISE, ENVELOPE = range(3)
"""The forms of von Karman's coherence."""


def coherence_table(
    device: Device, kernel: str, frequency: Floats, lengths: Sequence[Floats], *constants: Any
) -> Array:
    """(frequency, row, column). ``lengths`` are dy, dz, z and speed, which broadcast to a table."""
    tables = [np.atleast_2d(each) for each in lengths]
    rows, columns = np.broadcast_shapes(*(each.shape for each in tables))
    at, start = [], 0
    for each in tables:
        at += [start, each.shape[1] * (len(each) > 1), each.shape[1] > 1]
        start += each.size
    card, out = device.card, device.xp.empty((frequency.size, rows, columns), np.float64)
    card.launch(
        f"coherence.{kernel}_coherence",
        np.float64,
        out.size,
        card.constant(frequency, np.float64),
        card.constant(np.concatenate([each.ravel() for each in tables]), np.float64),
        *(card.constant(at, np.int64), rows, columns, out, *constants),
    )
    return out
