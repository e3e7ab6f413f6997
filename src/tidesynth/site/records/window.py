"""One window of measurements, reduced to its mean profile and spectra."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tidesynth.analysis import beams
from tidesynth.analysis.cleaning import count_true, detrend, fill_gaps, gap_response
from tidesynth.analysis.spectra import Bands, Estimator, cospectrum
from tidesynth.analysis.wavelets import burst_measures, settling_time
from tidesynth.arrays import Floats
from tidesynth.case.constraint import flow_angles
from tidesynth.kernels.device import Device
from tidesynth.kernels.measuring import lagged_products
from tidesynth.site.records.cross_spectra import cross_spectra
from tidesynth.site.records.quality import METRES_PER_DBAR, Quality, sensed_boundary
from tidesynth.site.records.record import FULL_SHARE, Block, Instrument
from tidesynth.site.records.waves import WaveSign, by_coherence, by_pressure, peak_period

FEWEST_SAMPLES = 64
# Degrees of wander beyond which beams no longer look at one place.
_STEADY = 3.0
# No tidal flow climbs this steeply (degrees), so the tilt sensor must be wrong.
_STEEPEST = 15.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    """Band means, noise included, with NaN for cells that have too many gaps."""

    channels: Floats
    """(channel, cell, band)."""
    colour: Floats
    """(channel, cell, band): what bridging the gaps makes of unit white noise."""
    waves: Floats
    """(stress, cell, band): the waves' part of ``stresses``."""
    weights: Floats
    """(stress, channel): what each channel's noise adds to each stress."""
    slants: Floats
    """(channel, 2): how far a beam runs along and across the flow for each metre of height."""
    stresses: Floats
    """(stress, cell, band), along the flow."""
    cross: Floats
    """(separation, channel, lower cell, band): cospectra between heights."""
    beams: dict[str, Floats] = field(default_factory=dict)
    """From ``cross_spectra``, if it is known where the channels measure."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Window:
    samples: int
    whole: bool
    speed: Floats
    """By cell."""
    veer: Floats
    """By cell: degrees towards +y from ``direction``."""
    direction: float
    boundary: float
    misalignment: float = np.nan
    remark: str = ""
    spectra: Spectra | None = None
    variance: Floats | None = None
    """Of u by cell, noise included, if there are no waves. A taper would add to its scatter."""
    waves: WaveSign | None = None
    bursts: Floats | None = None
    """``burst_measures``, settling time, and second and fourth moments of w at mid-height."""
    sample: Floats | None = None
    """That series and another some cells away, for the report."""

    @property
    def column_speed(self) -> float:
        return float(np.nanmean(self.speed))


@dataclass(frozen=True, eq=False)
class Reducer:
    instrument: Instrument
    length: int
    """Samples in a whole window."""
    boundary: float = np.inf
    """The stated distance to the surface or bed, if any."""
    mount_height: float = 0.0
    wave_method: str = "pressure"
    means_only: bool = False
    for_tensor: bool = True
    """Whether to keep the cross-spectra to which Mann's tensor is fitted."""

    @property
    def gives_spectra(self) -> bool:
        return not (self.means_only or self.instrument.is_averaged or self.length < FEWEST_SAMPLES)

    @property
    def seconds(self) -> float:
        return self.length * self.instrument.step

    @cached_property
    def estimator(self) -> Estimator:
        # No taper: these spectra fall more slowly than leakage, and the longest waves matter.
        return Estimator(self.length, self.instrument.step, periodic=True)

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.estimator.frequency, ratio=1.35, narrowest=1)

    @cached_property
    def separations(self) -> list[int]:
        """In cells. A profiler's adjacent cells share their noise, so it starts at two."""
        options = (2, 3, 5, 8) if self.instrument.cell_size else (1, 2, 3, 5)
        return [count for count in options if count < self.instrument.ranges.size]

    def boundary_of(self, window: Window) -> float:
        """The sensed distance to the surface or bed, or else the stated one."""
        return window.boundary if np.isfinite(window.boundary) else self.boundary

    def reduce(self, block: Block, places: Any, quality: Quality) -> Window | None:
        """``None`` if no cell has a mean."""
        instrument, whole = self.instrument, places[-1] + 1 >= FULL_SHARE * self.length
        turn, wander = _mean_orientation(block)
        sensed = sensed_boundary(quality.record, block)
        tilt = np.degrees(np.arccos(min(abs(turn[2, 2]), 1.0)))
        steepness = np.cos(np.radians(min(instrument.beam_angle + tilt, 60)))
        velocity = block.velocity.copy()
        # The tide moves the surface about the stated depth, so what is sensed comes first.
        boundary = sensed if sensed < self.boundary + 8 else self.boundary
        quality.clean_cells(velocity, boundary, steepness)

        remark, axes = "", None
        if instrument.axes is not None and wander < _STEADY:
            axes = instrument.axes @ turn.T
            means = self._level(_mean_over_time(velocity), axes)
            mean = np.einsum("ib,bc->ic", np.linalg.pinv(axes[:4]), means[:4])
        else:
            velocity, remark = self._in_earth_axes(velocity, block, turn, wander)
            mean = _mean_over_time(velocity)
        live = np.isfinite(mean).all(axis=0)
        if not live.any():
            return None
        direction = float(beams.compass(*mean[:2, live].mean(axis=1)))
        window = Window(
            samples=int(places[-1]) + 1,
            whole=whole,
            speed=np.where(live, np.hypot(mean[0], mean[1]), np.nan),
            veer=beams.signed_angle(direction - beams.compass(mean[0], mean[1])),
            direction=direction,
            boundary=sensed,
            remark=remark,
        )
        to_flow = beams.flow_to_earth(direction)
        if axes is not None:
            window = replace(window, misalignment=beams.misalignment(axes @ to_flow))
        if not whole or not self.gives_spectra or remark == "unsteady":
            return window
        series = velocity.astype(np.float32, copy=False)
        if places.size < self.length:
            series = np.full((*velocity.shape[:2], self.length), np.nan, dtype=np.float32)
            series[..., places] = velocity
        if axes is None:
            series = np.einsum("ji,jct->ict", to_flow.astype(np.float32), series)
        along_flow, clean = None if axes is None else axes @ to_flow, detrend(fill_gaps(series))
        transform, missing = self.estimator.transform(clean), np.isnan(series)
        gappy = count_true(missing) / self.length > 2 * (1 - FULL_SHARE)
        transform[gappy], missing[gappy] = np.nan, False
        spectra = self._spectra(transform, missing, along_flow, window.speed)
        has_stresses = np.isfinite(spectra.stresses).all(axis=(0, 2))
        good = np.flatnonzero(has_stresses & np.isfinite(transform[..., 0]).all(axis=0))
        if not good.size:
            return replace(window, remark="gaps")
        three = None if block.beam_axes is None else block.beam_axes.mean(axis=-1) @ to_flow
        spectra = replace(spectra, beams=self._beams(transform, along_flow, three, window.speed))
        window = replace(window, spectra=spectra)
        if waves := self._waves(window, transform, along_flow, good, self._head(block, places)):
            known = spectra.waves if waves.stresses is None else waves.stresses.astype(np.float32)
            return replace(window, waves=waves, spectra=replace(spectra, waves=known))
        # The last channel is w, or the nearest thing to it.
        pair = clean[-1, good[[good.size // 2, min(good.size // 2 + 3, good.size - 1)]]]
        w = pair[0]
        measures = burst_measures(w, instrument.step, np.random.default_rng(0))
        moments = [settling_time(w, instrument.step), np.mean(w**2), np.mean((w**2) ** 2)]
        variances = np.vecdot(clean, clean) / self.length + 0 * transform[..., 0].real
        variances = variances if along_flow is None else self._level(variances, along_flow)
        bursts = np.append(measures, moments)
        return replace(window, bursts=bursts, sample=pair, variance=spectra.weights[0] @ variances)

    def _beams(
        self, transform: Any, axes: Floats | None, three: Floats | None, speed: Floats
    ) -> dict[str, Floats]:
        """A profiler's components come from ``three`` beams, which are recovered if it is known."""
        if not self.for_tensor:
            return {}
        if three is not None:
            axes, transform = three, np.tensordot(three.astype(np.float32), transform, 1)
        if axes is None and self.instrument.cell_size:
            return {}
        return cross_spectra(self.instrument, transform, axes, speed, self.bands)

    def _head(self, block: Block, places: Any) -> Any:
        """The transform of the pressure in m of water, if it was recorded."""
        if block.pressure is None or np.isnan(block.pressure).mean() > 1 - FULL_SHARE:
            return None
        head = np.full(self.length, np.nan)
        head[places] = METRES_PER_DBAR * block.pressure
        return self.estimator.transform(detrend(fill_gaps(head)))

    def _waves(
        self, window: Window, transform: Any, axes: Floats | None, good: Any, head: Any
    ) -> WaveSign | None:
        assert window.spectra is not None
        instrument, bands = self.instrument, self.bands
        z = self.mount_height + instrument.rises
        ordered = good[np.argsort(z[good])]
        upper = window.spectra.channels[:, ordered[-max(1, good.size // 3) :]].mean(axis=1)
        felt = None if head is None else peak_period(bands.mean(cospectrum(head, head)), bands)
        # Not v, where a mooring's sway would pass for waves.
        period = felt or peak_period(upper[-1], bands) or peak_period(upper[0], bands)
        if period is None:
            return None
        height, stresses = np.nan, None
        depth = self.mount_height + self.boundary_of(window)
        if felt and instrument.upward and 0 < depth < np.inf:
            low = transform[:, ordered[:3]].mean(axis=1)
            horizontal = (low if axes is None else np.linalg.pinv(axes) @ low)[:2]
            speed, sensor = window.column_speed, self.mount_height
            height, stresses = by_pressure(
                head, horizontal, bands, speed=speed, depth=depth, sensor=sensor, z=z
            )
        if self.wave_method == "coherence" and good.size > 3:
            coherent = by_coherence(transform, bands)
            stresses = np.einsum("sb,bcf->scf", window.spectra.weights, coherent)
        elif self.wave_method != "pressure":
            stresses = None
        return WaveSign(period=period, height=height, stresses=stresses)

    def _in_earth_axes(
        self, velocity: Floats, block: Block, turn: Floats, wander: float
    ) -> tuple[Floats, str]:
        """Components, and a remark if they are not to be trusted in full."""
        instrument = self.instrument
        if instrument.axes is not None:
            velocity = np.einsum("ib,bct->ict", np.linalg.pinv(instrument.axes[:4]), velocity[:4])
        if block.orientation is None:
            return velocity, ""
        if instrument.cell_size:
            earth = np.einsum("ijt,jct->ict", block.orientation, velocity)
            return earth, "" if wander < _STEADY else "unsteady"
        # A velocimeter's slow tilt sensor would add its own swinging to the turbulence.
        own = np.nan_to_num(_mean_over_time(velocity)[:, 0])
        if abs(flow_angles(turn @ own)[1]) > _STEEPEST > abs(flow_angles(own)[1]):
            return velocity, "tilt"
        return np.einsum("ij,jct->ict", turn, velocity), ""

    def _level(self, values: Floats, axes: Floats) -> Floats:
        """Move each beam's statistics (beam, cell, ...) to the heights of a level instrument.

        Statistics are interpolated, not series, whose variance interpolation would reduce.
        """
        assert self.instrument.axes is not None
        ranges = self.instrument.ranges
        if ranges.size < 2:
            return values
        stretch = np.abs(self.instrument.axes[:, 2:] / axes[:, 2:])
        place = (ranges * stretch - ranges[0]) / (ranges[1] - ranges[0])
        below = np.clip(np.floor(place).astype(np.intp), 0, ranges.size - 2)
        part = (place - below).reshape(*place.shape, *[1] * (values.ndim - 2))
        lower, upper = (values[np.arange(len(axes))[:, None], below + n] for n in (0, 1))
        between = lower + np.clip(part, 0, 1) * (upper - lower)
        found = np.where(np.isnan(between), np.where(part < 0.5, lower, upper), between)
        return np.where(np.abs(part - 0.5) <= 1, found, np.nan)

    def _spectra(self, transform: Any, missing: Any, axes: Floats | None, speed: Floats) -> Spectra:
        """``axes`` are the beams' along the flow, or ``None`` if the channels are u, v and w."""
        lags, counts = [0, *self.separations], self.bands.counts
        products = lagged_products(Device(), transform, lags, self.bands.edges) / counts
        channels = products[:, 0].real
        colour = gap_response(missing, self.bands) + 0 * channels
        cross = np.full((len(self.separations), *channels.shape), np.nan)
        for index, count in enumerate(self.separations):
            product = products[:, index + 1, :-count]
            phase = 0.0 if axes is None else self._travel_phase(axes, count, speed)
            cross[index, :, :-count] = product.real * np.cos(phase) - product.imag * np.sin(phase)
        if axes is None:
            shear = self.bands.mean(cospectrum(transform[:2], transform[2]))
            weights, stresses = np.eye(5, 3), np.concatenate([channels, shear])
        else:
            weights, channels = beams.stress_weights(axes), self._level(channels, axes)
            colour = self._level(colour, axes)
            stresses = np.einsum("sb,bcf->scf", weights, channels)
        return Spectra(
            channels=channels.astype(np.float32),
            colour=colour.astype(np.float32),
            waves=0 * stresses.astype(np.float32),
            weights=weights,
            slants=np.zeros((3, 2)) if axes is None else np.abs(axes[:, :2] / axes[:, 2:]),
            stresses=stresses.astype(np.float32),
            cross=cross.astype(np.float32),
        )

    def _travel_phase(self, axes: Floats, count: int, speed: Floats) -> Floats:
        """By how much a slanted beam's nearer cell leads its further one, as the flow passes."""
        rise = self.instrument.rises[count:] - self.instrument.rises[:-count]
        pair_speed = np.maximum((speed[count:] + speed[:-count]) / 2, 0.05)
        delay = (axes[:, 0] / axes[:, 2])[:, None] * rise / pair_speed
        return 2 * np.pi * delay[..., None] * self.bands.centres


def _mean_over_time(values: Floats) -> Floats:
    """NaN where under half the samples are there."""
    missing, known = np.isnan(values), values.copy()
    np.copyto(known, 0, where=missing)
    present, total = values.shape[-1] - count_true(missing), known.sum(axis=-1).astype(float)
    return total / np.where(2 * present >= values.shape[-1], present, np.nan)


def _mean_orientation(block: Block) -> tuple[Floats, float]:
    """The mean rotation to earth axes, and the typical departure from it in degrees."""
    if block.orientation is None:
        return np.eye(3), 0.0
    left, _, right = np.linalg.svd(block.orientation.mean(axis=-1, dtype=float))
    departure = block.orientation - (left @ right)[..., None]
    return left @ right, float(np.degrees(np.sqrt((departure**2).sum(axis=(0, 1)).mean() / 2)))
