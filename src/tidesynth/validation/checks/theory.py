"""What each estimate should come to, and how much it should scatter, from the models' formulas.

Nothing here knows which generator made a field. Scatter is that of a Gaussian process. Fields with
random phases only, ours and TurbSim's, scatter no more than that.

A *shape* is an estimate's squared mean over its variance: the number of independent complex
Fourier coefficients that it is worth.
"""

from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from tidesynth.analysis.correlation import covariance_of, expected_autocovariance
from tidesynth.arrays import Floats
from tidesynth.synth.choice import effects_of
from tidesynth.synth.effects.kinds import Effects
from tidesynth.target.target import Target
from tidesynth.validation.measured.statistics import pooled_coherence
from tidesynth.validation.measured.survey import Separation, Survey

# Sums over all pairs of points are taken at this many frequencies and interpolated between them.
_NODES = 60
_LARGEST_SIDE_TESTED = 31


@dataclass(frozen=True, eq=False)
class Theory:
    """One component of a target whose clock is the fields'. Arrays are (row, frequency)."""

    target: Target
    survey: Survey
    component: str
    seeds: int
    _shapes: dict[str, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def frequency(self) -> Floats:
        return self.target.case.time.frequency

    @cached_property
    def spectrum(self) -> Floats:
        return self.target.synthesised_spectrum(self.component, self.survey.grid.z)

    @cached_property
    def variances(self) -> Floats:
        """Each frequency's part of the variance about a record's own mean."""
        return self.spectrum * self.target.record_weights

    @cached_property
    def is_still(self) -> bool:
        return not self.spectrum.any()

    @cached_property
    def effects(self) -> Effects:
        return effects_of(self.target)

    def covariance(self, spectrum: Floats) -> Floats:
        """From a spectrum or a cospectrum; or its odd part, from i times a quadrature spectrum."""
        clock = self.target.case.time
        covariance = covariance_of(spectrum * clock.frequency_step, clock.synthesised_steps)
        if self.effects.modulations:
            lags = np.arange(clock.synthesised_steps)
            covariance *= self.effects.correlation(
                np.minimum(lags, lags.size - lags) * clock.step, 0
            )
            covariance -= covariance.mean(axis=-1, keepdims=True)
        return covariance

    @cached_property
    def periodogram(self) -> Floats:
        """At the estimator's frequencies."""
        return np.maximum(self._as_estimated(self.spectrum), 0.0)

    @cached_property
    def band_spectrum(self) -> Floats:
        return self.survey.bands.mean(self.periodogram)

    @cached_property
    def autocovariance(self) -> Floats:
        clock = self.target.case.time
        return expected_autocovariance(self.covariance(self.spectrum), clock.steps, clock.periodic)

    @cached_property
    def point_scatter(self) -> Floats:
        """By row, the relative variance of one point's variance in one seed."""
        total = self.variances.sum(axis=1)
        squares = (self.variances**2).sum(axis=1) / self._records * self.seeds
        return squares / np.where(total > 0, total, 1.0) ** 2

    def shape(self, pooling: str) -> Floats:
        """Of each frequency's variance, pooled over seeds and a ``"row"`` or the ``"grid"``."""
        if pooling not in ("row", "grid"):
            return np.full(self.frequency.size, self._records)
        return self._records / self._between_nodes(pooling, self.frequency)

    def periodogram_shape(self, pooling: str) -> Floats:
        if pooling not in self._shapes:
            estimator = self.survey.estimator
            records = self.seeds / self.effects.flatness / estimator.inflation
            self._shapes[pooling] = records / self._between_nodes(pooling, estimator.frequency)
        return self._shapes[pooling]

    def _as_estimated(self, spectrum: Floats, odd: bool = False) -> Floats:
        """The mean periodogram of a spectrum or a cospectrum, or of a quadrature spectrum."""
        estimator = self.survey.estimator
        if (estimator.periodic and not self.effects.modulations) or not spectrum.any():
            return spectrum[..., estimator.bins.start - 1 : estimator.bins.stop - 1]
        return estimator.expected(self.covariance(spectrum * 1j if odd else spectrum), odd)

    def average_variances(self, name: str) -> Floats:
        """Each frequency's part of the variance of the survey's weighted average ``name``."""
        by_row = self.survey.averages[name].sum(axis=1)
        if_coherent = (by_row @ np.sqrt(self.variances)) ** 2
        return if_coherent * self._between_nodes(name, self.frequency)

    def projected_spectrum(self, weights: Floats, slack: float) -> Floats:
        """At most, of a sum with weights (z, y) of any sign, if coherence is out by ``slack``."""
        grid, amplitude = self.survey.grid, np.sqrt(self.spectrum)
        largest = (np.abs(weights).sum(axis=1) @ amplitude) ** 2
        if self.is_still or self.unrealisable.any():
            return largest
        lags, overlaps = np.arange(grid.ny)[:, None, None] * grid.dy, _overlaps(weights)
        shares = []
        for index in self._node_bins:
            root = self._root(self.frequency[index], lags, grid.z[:, None], grid.z).real
            power = amplitude[:, index] @ (overlaps * root).sum(axis=0) @ amplitude[:, index]
            shares.append(max(power, 0) / max(largest[index], 1e-300))
        return largest * (np.interp(np.log(self.frequency), np.log(self._nodes), shares) + slack)

    def coherence(self, pair: Separation) -> tuple[Floats, Floats, Floats]:
        """By band: the co-coherence, and the shapes of the pairs' sums and differences."""
        z, level, bands = self.survey.grid.z, self.band_spectrum, self.survey.bands
        shift, dy = (pair.nodes, 0.0) if pair.vertical else (0, pair.metres)
        lower, upper = np.s_[: z.size - shift], np.s_[shift:]
        root = self._root(self.frequency, np.array(dy), z[lower, None], z[upper, None])
        cross = np.sqrt(self.spectrum[lower] * self.spectrum[upper])
        cross = self._as_estimated(
            cross * (root.imag if pair.quadrature else root.real), pair.quadrature
        )
        expected = pooled_coherence(pair, bands.mean(cross), level, level)

        shapes = []
        geometric = np.sqrt(self.periodogram[lower] * self.periodogram[upper])
        for sign, name in ((1, "sum"), (-1, "difference")):
            means = np.maximum((geometric + sign * cross).mean(axis=0), 1e-30)
            spread = bands.mean(means**2 / self.periodogram_shape(f"{name}_{pair.key}"))
            shapes.append(bands.counts * bands.mean(means) ** 2 / spread)
        return expected, shapes[0], shapes[1]

    def independent_samples(self, row: int, order: int) -> float:
        """How many independent samples a row is worth for its third or fourth moment."""
        grid, steps = self.survey.grid, self.survey.estimator.steps
        z = grid.z[row : row + 1]
        root = self._root(self.frequency, np.arange(grid.ny)[:, None] * grid.dy, z, z)
        covariance = self.covariance(root.real * self.spectrum[row])
        powers = np.abs(covariance / max(covariance[0, 0], 1e-300)) ** order
        return float(self.seeds * steps / (_pair_shares(grid.ny) @ powers.sum(axis=1)))

    @cached_property
    def unrealisable(self) -> NDArray[np.bool_]:
        """The bands in which the model is not positive definite, so that no field can match it."""
        edges = np.concatenate([[0.0], self._nodes, [np.inf]])
        frequency, bands = self.survey.estimator.frequency, self.survey.bands
        # A taper spreads each frequency over its neighbours.
        blur = 0.0 if self.survey.estimator.periodic else 2 * (frequency[1] - frequency[0])
        touched, grid = np.zeros(frequency.size), self.survey.grid
        lags, z = (axis[:_LARGEST_SIDE_TESTED] for axis in (grid.y - grid.y[0], grid.z))
        for index, node in enumerate(self._nodes):
            if not self.target.structure.is_realisable(self.component, node, lags, z):
                touched += (frequency > edges[index] - blur) & (frequency < edges[index + 2] + blur)
        return bands.mean(touched) > 0

    @property
    def _records(self) -> float:
        """The seeds, in lengths of the periodic record that each is cut from."""
        clock = self.target.case.time
        return self.seeds * clock.steps / clock.synthesised_steps / self.effects.flatness

    def _root(self, frequency: Floats, dy: Floats, z1: Floats, z2: Floats) -> Floats:
        return self.target.coherence(self.component, self.component, frequency, dy, z1, z2)

    @cached_property
    def _node_bins(self) -> NDArray[np.intp]:
        return np.unique(np.geomspace(1, self.frequency.size, _NODES).round().astype(np.intp)) - 1

    @property
    def _nodes(self) -> Floats:
        return self.frequency[self._node_bins]

    def _between_nodes(self, name: str, frequency: Floats) -> Floats:
        values = np.array([sums[name] for sums in self._sums_at_nodes]).T
        axes = np.log(frequency), np.log(self._nodes)
        return np.apply_along_axis(lambda by_node: np.interp(*axes, by_node), -1, values)

    @cached_property
    def _sums_at_nodes(self) -> list[dict[str, Floats]]:
        """Relative variances of pooled powers, and the power left in each weighted average."""
        grid, results = self.survey.grid, []
        lags = np.arange(grid.ny)[:, None, None] * grid.dy
        overlaps = {name: _overlaps(weights) for name, weights in self.survey.averages.items()}
        for index in self._node_bins:
            root = self._root(self.frequency[index], lags, grid.z[:, None], grid.z)
            amplitude = np.sqrt(self.spectrum[:, index])
            cross = root * np.outer(amplitude, amplitude)
            sums = {
                "row": _pair_shares(grid.ny) @ np.einsum("lii->li", root.real) ** 2,
                "grid": _relative_variance(cross),
            }
            for name, weights in self.survey.averages.items():
                if_coherent = (weights.sum(axis=1) @ amplitude) ** 2
                sums[name] = np.maximum((overlaps[name] * cross.real).sum(), 0) / max(
                    if_coherent, 1e-300
                )
            # Single precision is ample for a count of samples, and these arrays are many.
            single = np.complex64 if np.iscomplexobj(root) else np.float32
            root, lively = np.where(np.abs(root) > 1e-9, root, 0).astype(single), amplitude > 0
            active = root[:, lively][:, :, lively] if 0 < lively.sum() < grid.nz else root
            for pair in self.survey.separations:
                usable = active if active.shape[1] > pair.nodes or not pair.vertical else root
                own, mixed = _pair_covariances(usable, pair)
                sums[f"sum_{pair.key}"] = _relative_variance(own + mixed)
                sums[f"difference_{pair.key}"] = _relative_variance(own - mixed)
            results.append(sums)
        return results


@cache
def _pair_shares(columns: int) -> Floats:
    """The share of all ordered pairs of columns at each lag."""
    return np.append(columns, 2.0 * np.arange(columns - 1, 0, -1)) / columns**2


def _relative_variance(covariance: Floats) -> Floats:
    """Of the mean power of complex Gaussians with covariance (lateral lag, row, row)."""
    by_lag = covariance.reshape(len(covariance), -1)
    squares = _pair_shares(len(covariance)) @ np.vecdot(by_lag, by_lag).real
    total = float(covariance[0].trace().real)
    return np.minimum(squares / total**2, 1.0) if total > 1e-150 else np.ones(())


def _pair_covariances(root: Floats, pair: Separation) -> tuple[Floats, Floats]:
    """Between two pairs (a, b) and (c, d): cov(a, c) + cov(b, d), and cov(a, d) + cov(b, c)."""
    n = pair.nodes
    if pair.vertical:
        down, up = root[:, n:, :-n], root[:, :-n, n:]
        return root[:, n:, n:] + root[:, :-n, :-n], 1j * (
            down - up
        ) if pair.quadrature else down + up
    lags = np.arange(len(root) - n)
    return 2 * root[lags], root[lags + n] + root[np.abs(lags - n)]


def _overlaps(weights: Floats) -> Floats:
    """Sums of products of node weights, as (lateral lag, row, row)."""
    ny = weights.shape[1]
    one_way = np.array([weights[:, : ny - lag] @ weights[:, lag:].T for lag in range(ny)])
    one_way[0] /= 2
    return one_way + one_way.transpose(0, 2, 1)
