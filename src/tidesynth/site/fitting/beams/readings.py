"""What the beams of one instrument would read of a candidate flow, a layer of cells at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.turbulence import STRESSES
from tidesynth.models.tensors import COMPONENTS_OF, ENTRIES
from tidesynth.site.fitting.beams.candidates import (
    LEVEL_TERMS,
    Candidate,
    Population,
    Prior,
    Values,
)

INSTRUMENT_PRIORS = {
    # A cell's true length over its nominal one. A real pulse tapers over two, which is like 1.4.
    "cell": Prior(0.15, 0.25, -0.7, 0.8),
    # The share of the spectrum above Nyquist's frequency that folds back: 1 for single pings.
    "aliasing": Prior(0.5, 0.5, -0.3, 1.5),
    # Eddies change on their way from beam to beam, and need not travel at the local mean speed.
    # They may be late at every height, or keep in step with the rest of the column.
    "change": Prior(math.log(0.1), 1, math.log(0.03), 0.5),
    "lateness": Prior(0, 0.1, -0.3, 0.3),
    "in_step": Prior(0.3, 0.5, -0.5, 1.2),
    "noise_1": Prior(0, 0.2),
    **{f"noise_of_{channel}": Prior(0, 1, -7, 3) for channel in range(5)},
    # A velocimeter's noise is not alike in all directions, so turning its axes correlates it.
    **{f"noise_{pair}": Prior(0, 0.3, -0.9, 0.9) for pair in STRESSES},
}

# Two cells' means are taken at Gauss's points. A cell with itself needs more, for the cusp at no
# distance; their weights are then those of a triangle.
_TWO_POINTS = np.array([-1, 1]) / math.sqrt(12)
_OWN_LAGS, _OWN_WEIGHTS = np.array(np.polynomial.legendre.leggauss(4)) / 2 + [[0.5], [0]]
_OWN_LAGS, _OWN_WEIGHTS = _OWN_LAGS**2, 4 * _OWN_WEIGHTS * _OWN_LAGS * (1 - _OWN_LAGS**2)
_FIRST, _SECOND = COMPONENTS_OF
# Steps for derivatives: of what is tabulated or in float32, and of what is exact.
_NUDGE, _SMALL_NUDGE = 0.02, 1e-5


class _Lags(NamedTuple):
    """From points in one cell to points in another, for pairs of readings."""

    dy: Floats
    dz: Floats
    delays: Floats
    """(lag, pair, k1), times each lag's weight. The delay between the cells' centres is left
    out, as it is from the measurements."""
    shares: Floats
    """(lag and pair, entry): how much of each entry the two readings' directions take."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Layer:
    """A few cells of every beam. Each of its readings is one channel of one cell."""

    channel: Floats
    axes: Floats
    """(reading, 3): the direction measured, along the flow."""
    places: Floats
    """(reading, 3): the cells' centres."""
    spans: Floats
    """(reading, 3): from one end of a cell to the other."""
    heights: Floats
    """By reading, from -1 to 1 over the measured heights."""
    speed: float
    excess: Floats
    """By reading: the share by which its mean speed exceeds the column's."""
    frequency: Floats
    step: float
    noise: Floats
    """(band, reading): a first estimate of the noise's spectrum."""
    response: Floats
    """By band: what detrending leaves."""
    _latest: dict[Any, tuple[_Lags, list[Floats]]] = field(default_factory=dict)
    """Projections, since a search asks for slopes where it last asked for matrices."""

    @cached_property
    def height(self) -> float:
        return float(self.heights.mean())

    @cached_property
    def k1(self) -> Floats:
        """Of each band, and then of two frequencies above Nyquist's."""
        return 2 * np.pi * np.append(self.frequency, np.array([0.55, 1]) / self.step) / self.speed

    @property
    def idle(self) -> list[str]:
        """The instrument's parameters that make no difference to these readings."""
        if not self.spans.any():
            return ["cell", "change", "lateness", "in_step", "noise_of_3", "noise_of_4"]
        absent = range(self.channel.max() + 1, 5)
        return [*(f"noise_of_{n}" for n in absent), *(f"noise_{pair}" for pair in STRESSES)]

    def matrices(self, flow: Candidate, values: Values) -> Floats:
        """Cross-spectra (band, reading, reading) in m^2/s, noise included."""
        cross = self._frozen(flow, values, flow.populations(values, self.height, self.k1))
        pairs = cross[:-2] * _exp(self._passage(values)) + self._noise(values)
        pairs[:, self._own] += values["aliasing"] * self._folded(cross[-2:, self._own].real)
        return self._square(pairs * self.response[:, None])

    def slopes(self, flow: Candidate, values: Values, names: list[str], bands: Any) -> Floats:
        """The derivatives (band, name, reading, reading) of those ``bands`` of ``matrices``."""
        populations, own = flow.populations(values, self.height, self.k1), self._own
        cross = self._frozen(flow, values, populations).astype(np.complex64)
        changes = self._frozen_slopes(flow, values, populations, names)
        for name, term in zip(LEVEL_TERMS, self._level_terms, strict=True):
            if name in names:
                changes[:, names.index(name)] = cross * term

        passage, noise = self._passage(values), self._noise(values)
        response = self.response[:, None]
        kept = _exp(passage) * response.astype(np.float32)
        slopes = changes[:-2] * kept[:, None]
        above = cross[-2:, own].real.astype(float)
        folded = self._folded(above)
        moved = self._folded(above[:, None] + _SMALL_NUDGE * changes[-2:, :, own].real)
        moved = (moved - folded[:, None]) * response[:, None] / _SMALL_NUDGE
        slopes[..., own] += values["aliasing"] * moved
        for index, name in enumerate(names):
            nudged = {**values, name: values[name] + _SMALL_NUDGE}
            if name in ("change", "lateness", "in_step"):
                rate = (self._passage(nudged) - passage) / _SMALL_NUDGE
                slopes[:, index] += cross[:-2] * kept * rate.astype(np.complex64)
            elif name.startswith("noise"):
                slopes[:, index] = (self._noise(nudged) - noise) * (response / _SMALL_NUDGE)
            elif name == "aliasing":
                slopes[:, index, own] = folded * response
        return self._square(slopes if bands.all() else slopes[bands])

    def forget(self) -> None:
        """Free what was kept for the search."""
        self._latest.clear()

    @cached_property
    def _pairs(self) -> tuple[Any, ...]:
        return np.triu_indices(self.channel.size)

    @cached_property
    def _own(self) -> Any:
        """The pairs of a reading with itself."""
        return np.flatnonzero(np.equal(*self._pairs))

    @cached_property
    def _pair_of(self) -> Any:
        """(reading, reading)."""
        (first, second), places = self._pairs, np.empty((self.channel.size,) * 2, np.intp)
        places[first, second] = places[second, first] = np.arange(first.size)
        return places

    @cached_property
    def _level_terms(self) -> Floats:
        """(term, pair)."""
        terms = np.polynomial.legendre.legvander(self.heights, len(LEVEL_TERMS) - 1).T
        return (terms[:, self._pairs[0]] + terms[:, self._pairs[1]]).astype(np.float32) / 2

    def _square(self, pairs: Floats) -> Floats:
        """Hermitian matrices from their upper triangles."""
        matrices, order = pairs.take(self._pair_of, axis=-1), np.arange(self.channel.size)
        matrices.imag *= np.sign(order - order[:, None]).astype(np.float32)
        return matrices

    def _lateness(self, values: Values) -> Floats:
        return values["lateness"] + values["in_step"] * self.excess

    def _amplitude(self, flow: Candidate, values: Values) -> Floats:
        each = np.sqrt(flow.level(values, self.heights) * 2 * np.pi / self.speed)
        return each[self._pairs[0]] * each[self._pairs[1]]

    def _passage(self, values: Values) -> Floats:
        """(band, pair): the logarithm of what eddies keep on their way from cell to cell."""
        (first, second), lateness = self._pairs, self._lateness(values)
        travel = np.outer(self.k1[:-2], self.places[second, 0] - self.places[first, 0])
        lost = np.minimum((math.exp(values["change"]) * travel) ** 2, 30)
        passage = np.empty(travel.shape, complex)
        passage.real, passage.imag = -lost, (lateness[first] + lateness[second]) / -2 * travel
        return passage

    def _folded(self, above: Floats) -> Floats:
        """(band, ..., reading), from the spectra at the two frequencies above Nyquist's."""
        # In slow flow a cell keeps so little up here that the tables' error can take it below zero.
        above = np.abs(above)
        above = np.log(above + 1e-3 * above.max(axis=0) + 1e-300)
        share = np.log((1 / self.step - self.frequency) * self.step / 0.55) / math.log(1 / 0.55)
        return np.exp(above[0] + np.multiply.outer(share, above[1] - above[0]))

    def _noise(self, values: Values) -> Floats:
        """(band, pair)."""
        logs = np.array([values[f"noise_of_{channel}"] for channel in range(5)])[self.channel]
        noise = self.noise * np.exp(logs + values["noise_1"] * self.heights)
        pairs = np.zeros((len(noise), self._pairs[0].size))
        pairs[:, self._own] = noise
        if not self.spans.any():
            for pair, ends in STRESSES.items():
                i, j = (np.arange(end, self.channel.size, 3) for end in ends)
                shared = values[f"noise_{pair}"] * np.sqrt(noise[:, i] * noise[:, j])
                pairs[:, self._pair_of[i, j]] = shared
        return pairs

    def _frozen(self, flow: Candidate, values: Values, populations: list[Population]) -> Floats:
        """(k1, pair): the cross-spectra of a flow that passes unchanged."""
        return sum(self._projections(flow, values, populations)[1]) * self._amplitude(flow, values)

    def _frozen_slopes(
        self, flow: Candidate, values: Values, populations: list[Population], names: list[str]
    ) -> Floats:
        """(k1, name, pair), but for the level's terms.

        Many parameters act through a few numbers, and only those need a projection of their own.
        """
        cell, lateness = values["cell"], float(self._lateness(values).mean())
        lags, projections = self._projections(flow, values, populations)
        rates = [
            {"cell": 1.0},
            {"lateness": 1.0, "in_step": float(self.excess.mean())},
        ]
        others = [(cell + _NUDGE, lateness), (cell, lateness + _NUDGE)]
        of_instrument = [
            (np.array([rate.get(name, 0) for name in names]), self._lags(*other))
            for rate, other in zip(rates, others, strict=True)
            if rate.keys() & names
        ]
        nudged = [
            flow.populations({**values, name: values[name] + _SMALL_NUDGE}, self.height, self.k1)
            if name in flow.priors and name not in LEVEL_TERMS
            else populations
            for name in names
        ]
        weights, bases = [], []
        for n, projection in enumerate(projections):
            shape, gains = populations[n]
            of_shape = (np.array([each[n].shape for each in nudged]) - shape).T / _SMALL_NUDGE
            moves = [(rate, shape, other) for rate, other in of_instrument]
            steps = zip(of_shape, _NUDGE * np.eye(len(shape)), strict=True)
            moves += [(rate, tuple(shape + step), lags) for rate, step in steps if rate.any()]
            for rate, its_shape, its_lags in moves:
                moved = _project(flow, Population(its_shape, gains), self.k1, its_lags)
                weights.append(np.outer(rate / _NUDGE, np.ones(self.k1.size)))
                bases.append(moved - projection)
            of_gains = _by_entry(np.array([each[n].gains for each in nudged])) - _by_entry(gains)
            if of_gains.any():
                weights += list(of_gains.swapaxes(0, 1) / _SMALL_NUDGE)
                bases += list(_project_entries(flow, shape, self.k1, lags))
        mixing = np.array(weights).T.astype(np.float32, order="C")
        stacked = np.ascontiguousarray(np.stack(bases, axis=1))
        slopes = (mixing @ stacked.view(np.float32)).view(np.complex64)
        return slopes * self._amplitude(flow, values).astype(np.float32)

    def _projections(
        self, flow: Candidate, values: Values, populations: list[Population]
    ) -> tuple[_Lags, list[Floats]]:
        instrument = values["cell"], float(self._lateness(values).mean())
        key = type(flow), instrument, *((each.shape, each.gains.tobytes()) for each in populations)
        if key not in self._latest:
            lags = self._lags(*instrument)
            self._latest.clear()
            self._latest[key] = lags, [_project(flow, each, self.k1, lags) for each in populations]
        return self._latest[key]

    @cached_property
    def _geometry(self) -> tuple[Floats, ...]:
        """The centres' separations, nominal lags (lag, pair, 3), their weights, and the shares."""
        (first, second), spans = self._pairs, self.spans[:, None]
        within = spans[second] * np.tile(_TWO_POINTS, 2)[:, None]
        within -= spans[first] * np.repeat(_TWO_POINTS, 2)[:, None]
        within[self._own] = spans * _OWN_LAGS[:, None]
        weights = np.where((first == second)[:, None], _OWN_WEIGHTS, 0.25)
        apart, shares = (
            self.places[second] - self.places[first],
            _shares(self.axes[first], self.axes[second]),
        )
        return apart, within.swapaxes(0, 1).copy(), weights.T.copy(), shares

    def _lags(self, cell: float, lateness: float) -> _Lags:
        apart, within, weights, shares = self._geometry
        # Lengths are those of the local speed, so slow eddies see the instrument as larger.
        within = (1 + lateness) * math.exp(cell) * within
        return _lags(self.k1, (1 + lateness) * apart, within, weights, shares)


def cell_spectra(
    flow: Candidate, values: Values, height: float, k1: Floats, axes: Floats, spans: Floats
) -> Floats:
    """(cell, k1), before the level, along the ``axes`` of cells with these ``spans``."""
    within = spans * math.exp(values["cell"]) * _OWN_LAGS[:, None, None]
    lags = _lags(k1, 0 * spans, within, _OWN_WEIGHTS[:, None], _shares(axes, axes))
    parts = [_project(flow, each, k1, lags) for each in flow.populations(values, height, k1)]
    return np.sum(parts, axis=0).real.T


def _exp(logs: Floats) -> Floats:
    """In complex64, by parts, since the complex function is not vectorised."""
    size, turn = np.exp(logs.real.astype(np.float32)), logs.imag.astype(np.float32)
    return _polar(size, turn)


def _polar(size: Floats, turn: Floats) -> Floats:
    found = np.empty(turn.shape, np.complex64)
    np.multiply(size, np.cos(turn), out=found.real)
    np.multiply(size, np.sin(turn), out=found.imag)
    return found


def _shares(a: Floats, b: Floats) -> Floats:
    shares = a[:, _FIRST] * b[:, _SECOND] + a[:, _SECOND] * b[:, _FIRST] * (_FIRST != _SECOND)
    return np.tile(shares.astype(np.float32), (_OWN_LAGS.size, 1))


def _lags(k1: Floats, apart: Floats, within: Floats, weights: Floats, shares: Floats) -> _Lags:
    _, dy, dz = (within + apart).reshape(-1, 3).T
    turn = within[..., :1].astype(np.float32) * -k1.astype(np.float32)
    return _Lags(dy, dz, _polar(weights[..., None].astype(np.float32), turn), shares)


def _by_entry(gains: Floats) -> Floats:
    """From (..., component, k1)."""
    return np.sqrt(gains[..., _FIRST, :] * gains[..., _SECOND, :])


def _project(flow: Candidate, eddies: Population, k1: Floats, lags: _Lags) -> Floats:
    """(k1, pair): the cross-spectrum of two cells' means."""
    gains = _by_entry(eddies.gains)
    cross = flow.readings(eddies.shape, k1, lags.dy, lags.dz, lags.shares, gains)
    return (cross.reshape(lags.delays.shape) * lags.delays).sum(axis=0).T


def _project_entries(flow: Candidate, shape: Sequence[float], k1: Floats, lags: _Lags) -> Floats:
    """(entry, k1, pair): each entry's part in that, before its gain."""
    cross = flow.cross_spectra(shape, k1, lags.dy, lags.dz)
    cross = cross.reshape(*lags.delays.shape[:2], len(ENTRIES), -1) * lags.delays[:, :, None]
    return (cross.sum(axis=0) * lags.shares[: cross.shape[1], :, None]).transpose(1, 2, 0)
