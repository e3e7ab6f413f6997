"""Cross-spectra along and between an instrument's beams, at a few cells up each."""

import math
from typing import Any

import numpy as np

from tidesynth.analysis.spectra import Bands
from tidesynth.arrays import Floats
from tidesynth.site.records.record import Instrument

LAYER_NODES = 4
"""Cross-spectra are kept between cells up to this many nodes apart, counting both."""
# In m. Nearer cells add little about a rotor, and adjacent ones share their noise.
_NODE_SPACING = 3.0
_MOST_NODES = 16


def node_cells(instrument: Instrument) -> Any:
    count = instrument.ranges.size
    stride = 1
    if instrument.cell_size:
        stride = max(2, min(round(_NODE_SPACING / instrument.cell_size), count // 8))
    stride = max(stride, math.ceil(count / _MOST_NODES))
    # The first cell is often spoilt by the transducer's ringing.
    return np.arange(min(stride // 2, count - 1), count, stride)


def cross_spectra(
    instrument: Instrument, transform: Any, axes: Floats | None, speed: Floats, bands: Bands
) -> dict[str, Floats]:
    """``transform`` is (channel, cell, frequency), along the beams' ``axes`` or else u, v and w.

    Gives the ``axes``; ``outward``, how far each channel's cell moves for a metre of range; and
    ``pairs`` (nodes apart, channel, channel, first node, band, real or imaginary), from which the
    flow's delay between the two cells has been taken out.
    """
    cells = node_cells(instrument)
    if axes is None:
        axes, outward = np.eye(3), np.tile([0.0, 0.0, 1.0], (3, 1))
    else:
        # Range is measured along the instrument's own axis, about which the beams are even.
        own = axes[:4].mean(axis=0) / np.linalg.norm(axes[:4].mean(axis=0))
        away = np.sign(axes[:, 2:]) * (1 if instrument.upward else -1)
        outward = axes * away / np.abs(axes @ own)[:, None]
    nodes, x = transform[:, cells], outward[:, :1] * instrument.ranges[cells]
    slowness = 1 / np.maximum(speed[cells], 0.05)
    count, channels = cells.size, len(axes)
    cross = np.full((LAYER_NODES, channels, channels, count, len(bands.slices), 2), np.nan, "f4")
    for apart in range(min(LAYER_NODES, count)):
        first, second = np.s_[: count - apart], np.s_[apart:]
        pace = (slowness[first] + slowness[second]) / 2
        # A pair's delay is a difference, so each of its cells can be given its own part.
        ends = []
        for end in (first, second) if apart else (first,):
            delayed = _phasors(x[:, end] * pace, bands.frequency) * nodes[:, end]
            ends.append(delayed.swapaxes(0, 1))
        a, b = ends[0].conj(), ends[-1].swapaxes(1, 2)
        sums = np.stack([a[..., band] @ b[:, band] for band in bands.slices], axis=-1)
        cross.view(np.complex64)[apart, :, :, first, :, 0] = np.moveaxis(sums, 0, 2) / bands.counts
    return {"axes": axes, "outward": outward, "pairs": cross}


def _phasors(delay: Floats, frequency: Floats) -> Any:
    """exp(2 pi i delay frequency) at evenly spaced frequencies, as products of two short tables."""
    run = math.isqrt(frequency.size) + 1
    parts = frequency[::run], frequency[:run] - frequency[0]
    turns = (np.float32(2 * np.pi * delay[..., None] * part) for part in parts)
    coarse, fine = (np.cos(turn) + 1j * np.sin(turn) for turn in turns)
    return (coarse[..., None] * fine[..., None, :]).reshape(*delay.shape, -1)[..., : frequency.size]
