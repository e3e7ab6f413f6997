"""A class's measured cross-spectra, as matrices for layers of a few cells."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tidesynth.analysis.cleaning import detrend_response
from tidesynth.analysis.spectral_fits import fit_noise
from tidesynth.arrays import Floats
from tidesynth.site.fitting.beams.candidates import Candidate, Values
from tidesynth.site.fitting.beams.readings import Layer
from tidesynth.site.fitting.pool import Mean, Pool
from tidesynth.site.records.cross_spectra import LAYER_NODES, node_cells

# No model is expected to hold more closely than this in a band, however long the record. It
# keeps the many short waves from outvoting the few long ones, which matter most to a rotor.
_MODEL_ERROR = 0.15
# Radians across a cell, beyond which little is left but noise.
_FINEST = 12.0
_NOISE_BAND = 0.2
_FEWEST_BANDS = 8
# Of each reading's spectrum. Added to model and data alike, so neither is nearly singular.
_NUGGET = 0.01


class Layers:
    """Matrices run over the layers and their usable bands.

    ``live`` cells have spectra; ``spoilt`` (cell, band) says where waves or sway are in them.
    """

    def __init__(self, pool: Pool, z: Floats, speed: Floats, live: Any, spoilt: Floats) -> None:
        self._speed = speed
        self._span, self._column_speed = (z[live].min(), z[live].max()), speed[live].mean()
        reducer, total = pool.reducer, sum(pool.groups, Mean())
        self._cells = node_cells(reducer.instrument)
        pairs = total.value
        known = np.isfinite(pairs[0]).all(axis=(0, 1, 3, 4)) & np.isin(self._cells, live)

        self.layers: list[Layer] = []
        self.usable: list[Any] = []
        self._nodes = []
        for nodes in _runs(known):
            measured = _matrices(pairs, nodes)
            layer = self._layer(pool, nodes, measured)
            usable = ~spoilt[self._cells[nodes]].any(axis=0)
            usable &= layer.k1[: usable.size] * reducer.instrument.cell_size < _FINEST
            if usable.sum() >= _FEWEST_BANDS and np.isfinite(measured).all():
                self.layers.append(layer)
                self.usable.append(usable)
                self._nodes.append(nodes)
        if self.layers:
            self.data = self._gathered(pairs)
            # For each group of windows, its part in the data's departure from their mean.
            self.departures = [
                np.nan_to_num(self._gathered(group.value) - self.data)
                * (group.weight.max() / pool.windows)
                for group in pool.groups
            ]
            self._nugget = _NUGGET * self.data * np.eye(self.data.shape[1])
            self.coefficients = np.concatenate(
                [
                    total.weight[0, 0, 0, nodes, 0, 0].min() * reducer.bands.counts[usable]
                    for nodes, usable in zip(self._nodes, self.usable, strict=True)
                ]
            )
            self.counts = 1 / (1 / self.coefficients + _MODEL_ERROR**2)

    def height(self, z: Floats | float) -> Floats:
        """From -1 to 1 over the measured heights, and level beyond them."""
        low, high = self._span
        return np.clip((2 * np.asarray(z) - low - high) / (high - low or np.inf), -1, 1)

    def predict(self, flow: Candidate, values: Values) -> Floats:
        both = zip(self.layers, self.usable, strict=True)
        return np.concatenate([layer.matrices(flow, values)[usable] for layer, usable in both])

    def slopes(self, flow: Candidate, values: Values, names: list[str]) -> Iterator[Floats]:
        for layer, usable in zip(self.layers, self.usable, strict=True):
            yield layer.slopes(flow, values, names, usable)

    def steadied(self, matrices: Floats) -> Floats:
        return matrices + self._nugget

    def forget(self) -> None:
        """Free what was kept for the search."""
        del self.departures, self._nugget
        for layer in self.layers:
            layer.forget()

    def _gathered(self, pairs: Floats) -> Floats:
        both = zip(self._nodes, self.usable, strict=True)
        return np.concatenate([_matrices(pairs, nodes)[usable] for nodes, usable in both])

    def _layer(self, pool: Pool, nodes: Floats, measured: Floats) -> Layer:
        reducer, parts, cells = pool.reducer, pool.parts, self._cells[nodes]
        instrument, bands, outward = reducer.instrument, reducer.bands, parts["outward"].value
        channel, cell = np.tile(np.arange(len(outward)), cells.size), cells.repeat(len(outward))
        places = outward[channel] * instrument.ranges[cell, None]

        inertial = bands.inertial_centres ** (-5 / 3)
        top = bands.centres > _NOISE_BAND * bands.frequency[-1]
        colour = np.nan_to_num(parts["colour"].value[channel, cell], nan=1)
        white = (np.einsum("kii->ik", measured).real / colour)[:, top]
        floor = fit_noise(white, inertial[top] / colour[:, top], bands.counts[top])[0]
        return Layer(
            channel=channel,
            axes=parts["axes"].value[channel],
            places=places,
            spans=outward[channel] * instrument.cell_size,
            heights=self.height(reducer.mount_height + places[:, 2]),
            speed=float(self._speed[cells].mean()),
            excess=np.clip(self._speed[cell] / self._column_speed - 1, -0.5, 0.5),
            frequency=bands.inertial_centres,
            step=instrument.step,
            noise=(np.maximum(floor, white[:, -1] / 2)[:, None] * colour).T,
            response=bands.mean(detrend_response(bands.frequency.size)),
        )


def _runs(known: Floats) -> list[Floats]:
    """Runs of neighbouring nodes, all of one length, that cover as many known ones as they can."""
    nodes = np.flatnonzero(known)
    runs = np.split(nodes, np.flatnonzero(np.diff(nodes) > 1) + 1)
    size = min(LAYER_NODES, max(map(len, runs)))
    return [
        run[start : start + size]
        for run in runs
        if 0 < size <= run.size
        for start in np.linspace(0, run.size - size, -(-run.size // size)).round().astype(int)
    ]


def _matrices(pairs: Floats, nodes: Floats) -> Floats:
    """(band, reading, reading), with the readings in order of node and then channel."""
    cross = np.moveaxis(pairs[..., 0] + 1j * pairs[..., 1], (3, 4), (1, 2))

    def block(first: int, second: int) -> Floats:
        if second < first:
            return cross[first - second, second].conj().swapaxes(1, 2)
        return cross[second - first, first]

    return np.block([[block(first, second) for second in nodes] for first in nodes])
