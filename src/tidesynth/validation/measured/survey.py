"""Statistics of one field, in a form that can be averaged over seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import call, or_

import numpy as np

from tidesynth.analysis.cleaning import detrend
from tidesynth.analysis.correlation import autocovariance, looped_autocovariance
from tidesynth.analysis.rotor import Plane, Rotor
from tidesynth.analysis.spectra import Bands, Estimator, mean_cospectrum, welch
from tidesynth.analysis.wavelets import burst_measures, settling_time
from tidesynth.arrays import Floats
from tidesynth.case.grid import OVERRUN, Grid
from tidesynth.case.turbulence import STRESSES
from tidesynth.field import Field
from tidesynth.kernels.device import Device
from tidesynth.kernels.measuring import centre, lagged_products, row_series
from tidesynth.kernels.recycling import recycled
from tidesynth.validation.measured.defects import BENDS, defects_of, recurrences, row_defects
from tidesynth.validation.measured.loads import load_statistics

Sums = dict[str, Floats]
"""Statistics by name, each linear in the seeds. The first axis is the component, if any."""


_TURNS_PER_SEGMENT = 16


@dataclass(frozen=True)
class Separation:
    """Pairs of points ``nodes`` apart, laterally or vertically."""

    vertical: bool
    nodes: int
    metres: float
    quadrature: bool = False
    """Whether it is the part of their cross-spectrum in which the second leads by 90 degrees."""

    @property
    def key(self) -> str:
        return f"{'z' if self.vertical else 'y'}{self.nodes}{'q' * self.quadrature}"

    @property
    def kind(self) -> str:
        return "phase" if self.quadrature else "vertical" if self.vertical else "lateral"


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """How fields on one grid and clock are measured."""

    grid: Grid
    estimator: Estimator
    speed: float
    """The hub speed in the files."""
    rotation: Floats | None
    """(row, 3, 3) from flow-aligned axes to the grid's, if they differ."""
    rotor: Rotor | None
    projections: Sequence[tuple[int, Floats]] = ()
    """A component and node weights (z, y) for each weighted sum whose series is kept."""

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.estimator.frequency)

    @cached_property
    def inertial(self) -> slice:
        """The frequencies taken for the inertial range: a tenth to a half of the highest."""
        count = self.estimator.frequency.size
        return slice(count // 10, count // 2)

    @cached_property
    def separations(self) -> list[Separation]:
        return [
            Separation(vertical, nodes, nodes * spacing, quadrature)
            for vertical, quadrature, count, spacing in (
                (False, False, self.grid.ny, self.grid.dy),
                (True, False, self.grid.nz, self.grid.dz),
                (True, True, self.grid.nz, self.grid.dz),
            )
            for nodes in sorted({1, 2, count // 4, count // 2} - {0})
            if nodes < count
        ]

    @property
    def hub_row(self) -> int:
        return self.grid.hub_node[0]

    @property
    def key_rows(self) -> list[int]:
        return sorted({0, self.hub_row, self.grid.nz - 1})

    @cached_property
    def plane(self) -> Plane:
        return Plane(self.grid.y, self.grid.z)

    @cached_property
    def averages(self) -> dict[str, Floats]:
        """Node weights (z, y) of the hub's interpolation and of the rotor's disc."""
        hub = self.plane.weights(np.zeros(1), np.array([self.grid.hub_height]), np.ones(1))
        return {"hub": hub} | ({"rotor": self.rotor.disc_weights(self.plane)} if self.rotor else {})

    def measure(self, field: Field, total: Field, device: Device) -> Sums:
        """``field`` is ``total`` without its effects. The rotor sees the total.

        Steps beyond the estimator's count only for defects and projections.
        """
        cut = [replace(f, velocity=f.velocity[:, : self.estimator.steps]) for f in (field, total)]
        tasks: list[Callable[[], Sums]] = [partial(self._at_hub, *cut)]
        if self.rotor and self.rotor.rpm:
            tasks.append(partial(_rotor_statistics, self.rotor, cut[1]))
        grid, kind = self.grid, np.result_type(field.velocity, np.complex64)
        whole = recycled((3, grid.nz, grid.ny, self.estimator.steps // 2 + 1), kind)
        tasks += [partial(self._row, device, field, total, whole, row) for row in range(grid.nz)]
        results = list(device.map(call, tasks))
        others, rows = results[: -grid.nz], results[-grid.nz :]
        raw = {key: np.stack([row[key] for row in rows], axis=1) for key in rows[0]}
        upward = device.map(partial(self._cross, device, vertical=True), whole.swapaxes(1, 2))
        raw["vertical"] = np.array([by_column.mean(axis=0) for by_column in upward])
        sums = defects_of(raw) | self._moments(raw) | self._spectra(raw)
        sums["peak"] = np.abs(sums.pop("extremes") - [[[self.speed]], [[0]], [[0]]]).max(axis=2)
        sums["projections"] = raw["projections"].sum(axis=1)
        return reduce(or_, others, sums)

    def _at_hub(self, field: Field, total: Field) -> Sums:
        hub = field.u[:, *self.grid.hub_node].astype(float)
        level = hub - hub.mean() if field.periodic else detrend(hub)
        return {
            "bursts": burst_measures(level, field.step, np.random.default_rng(field.seed or 0)),
            "recurrences": np.array(recurrences(total.velocity[:, : self._unrepeated(field)])),
            "settling_time": np.array(settling_time(hub, field.step)),
        }

    def _unrepeated(self, field: Field) -> int:
        """A margin that no case tells of may be long enough to repeat the record's start."""
        steps, margin = self.estimator.steps, self.grid.width / self.speed / field.step + 3
        return steps if field.periodic else min(steps, max(16, int(OVERRUN * (steps - margin))))

    @cached_property
    def _lags(self) -> dict[bool, list[int]]:
        """In nodes, by whether they are vertical. The lateral ones start with zero."""
        lateral, vertical = ({p.nodes for p in self.separations if p.vertical == v} for v in (0, 1))
        return {False: [0, *sorted(lateral)], True: sorted(vertical)}

    def _cross(self, device: Device, whole: Floats, vertical: bool) -> Floats:
        bins = whole[..., self.estimator.bins]
        return lagged_products(device, bins, self._lags[vertical], self.bands.edges)

    def _row(self, device: Device, field: Field, total: Field, whole: Floats, row: int) -> Sums:
        """The passes over a row's samples, which also fill its part of the transform ``whole``.

        Small sums wait for the whole field, since threads would take turns at them.
        """
        series = row_series(device, total.velocity, row)
        raw, transform = row_defects(device, series), whole[:, row]
        if field is not total:
            series = row_series(device, field.velocity, row)
            raw["shapes"][:, BENDS] = row_defects(device, series)["shapes"][:, BENDS]
        if self.rotation is not None:
            turn = self.rotation[row].astype(series.dtype)
            series = (turn.T @ series.reshape(3, -1)).reshape(series.shape)
        projected = [weights[row] @ series[index] for index, weights in self.projections]
        raw["projections"] = np.reshape(projected, (-1, series.shape[2] if projected else 1))
        series = np.ascontiguousarray(series[..., : self.estimator.steps])
        raw["moments"] = centre(device, series).swapaxes(0, 1)
        raw["stress"] = np.array([np.vecdot(series[i], series[j]) for i, j in STRESSES.values()])
        for name, weights in self.averages.items():
            raw[name] = weights[row].astype(series.dtype) @ series
        self.estimator.transform_into(series, transform)
        raw["power"] = mean_cospectrum(transform, transform)
        raw["lateral"] = self._cross(device, transform, vertical=False)
        by_column = transform.swapaxes(0, 1)[..., self.estimator.bins]
        raw["uw"] = lagged_products(device, by_column, [2], self.bands.edges)[None, :, 0, 0]
        if not self.estimator.periodic:
            raw["autocovariance"] = autocovariance(series, periodic=False)
        return raw

    def _moments(self, raw: Sums) -> Sums:
        mean, variance, third, fourth = np.moveaxis(raw["moments"], 2, 0)
        sums = {
            "mean": mean.mean(axis=2),
            "column_offset": np.abs(mean - mean.mean(axis=2, keepdims=True)).max(axis=2),
            "variance": variance.mean(axis=2),
            "point_mean": mean,
            "point_variance": variance,
            "third": third.mean(axis=2),
            "fourth": fourth.mean(axis=2),
            "stress": raw["stress"].mean(axis=2, dtype=float) / self.estimator.steps,
        }
        for name, weights in self.averages.items():
            sums[f"{name}_mean"] = (mean * weights).sum(axis=(1, 2))
            sums[f"{name}_variance"] = raw[name].sum(axis=1, dtype=float).var(axis=1)
        return sums

    def _spectra(self, raw: Sums) -> Sums:
        estimator = self.estimator
        power, gain = 2 * estimator.step * raw["power"], 2 * estimator.step / self.bands.counts
        sums = {
            "power": power[..., estimator.bins],
            "cospectrum": gain * raw["uw"].real.mean(axis=2),
            "autocovariance": looped_autocovariance(power, estimator.steps, estimator.step)
            if estimator.periodic
            else raw["autocovariance"],
        }
        lateral = gain * raw["lateral"].real
        for pair in self.separations:
            lag, first = self._lags[pair.vertical].index(pair.nodes), np.s_[: -pair.nodes]
            if pair.vertical:
                cross = gain * raw["vertical"][:, lag, first]
                sums[f"cross_{pair.key}"] = cross.imag if pair.quadrature else cross.real
            else:
                members = lateral[:, :, 0, first] + lateral[:, :, 0, pair.nodes :]
                sums[f"cross_{pair.key}"] = lateral[:, :, lag, first].mean(axis=2)
                sums[f"power_{pair.key}"] = members.mean(axis=2) / 2
        return sums


def _rotor_statistics(rotor: Rotor, field: Field) -> Sums:
    """The rotational spectrum and load proxies, from the velocity along the rotor's axis."""
    assert rotor.rpm is not None
    plane, step = Plane(field.y, field.z), field.step
    turning = rotor.at_station(plane, field.u, step)
    segment = min(turning.shape[1], max(16, round(_TURNS_PER_SEGMENT * 60 / rotor.rpm / step)))
    frequency, spectrum = welch(turning, step, segment)
    # The same station held still at three o'clock, to show what rotation adds.
    still = np.full(len(field.u), rotor.station * rotor.diameter / 2)
    fixed = plane.along(field.u, -still, np.full(len(field.u), rotor.hub_height))
    return load_statistics(rotor, field) | {
        "rotational_frequency": frequency,
        "rotational_spectrum": spectrum,
        "fixed_spectrum": welch(fixed, step, segment)[1],
    }
