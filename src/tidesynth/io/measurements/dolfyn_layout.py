"""Instrument records in DOLfYN's NetCDF layout, read a block at a time."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from tidesynth.analysis import beams
from tidesynth.arrays import Floats
from tidesynth.errors import InputError
from tidesynth.io.common.toml import about
from tidesynth.io.measurements import mounting, platform, raw_instruments
from tidesynth.io.measurements.hints import Hints
from tidesynth.site.records.record import AVERAGED_STEP, Block, Instrument, Record, regular_step

_BLOCK_SECONDS = 1200.0
_FEWEST_BLOCK_SAMPLES, _MOST_BLOCK_VALUES = 256, 4_000_000
# dbar.
_IN_AIR = 0.2
_EPOCH = np.datetime64(0, "ns")
_PLAIN_UNITS = re.compile(
    r"(\w+)s since ((?:19|20)\d\d-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d(?:\.\d+)?)?)"
)
_A_SECOND = {"second": 1, "millisecond": 1e3, "microsecond": 1e6, "nanosecond": 1e9}
# Seconds, within which NumPy's dates lie.
_LONGEST_COUNT = 4e9
_FRAMES = ("beam", "inst", "ship", "earth", "principal")
_CORRECTED = ("velraw", "vel_raw", "velrot")


def seconds_of(time: Any) -> Floats:
    if np.issubdtype(time.dtype, np.datetime64):
        return (time - _EPOCH) / np.timedelta64(1, "s")
    return np.asarray(time, dtype=float)


def read_netcdf(path: Path, name: Path, hints: Hints) -> Record:
    """``name`` is the file that the user gave, for messages."""
    with about(name), _opened(path) as data:
        return _Source(path, name, hints, data).record


def _opened(path: Path) -> xarray.Dataset:
    try:
        # With no indexes and no decoding, not even the clock is held in memory.
        data = xarray.open_dataset(
            path,
            engine="netcdf4",
            cache=False,
            decode_times=False,
            create_default_indexes=False,
            drop_variables=_idle_labels(path),
        )
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"is not a readable NetCDF file ({error}); copy it again") from None
    if "vel" not in data and "vel_avg" in data:
        averaged = [key for key in map(str, data.variables) if key.endswith("_avg")]
        renamed = {key: key.removesuffix("_avg") for key in averaged}
        clashing = [key for key in renamed.values() if key in data.variables]
        closer, data = data.close, data.drop_vars(clashing).rename(renamed)
        data.attrs |= {key.removesuffix("_avg"): value for key, value in data.attrs.items()}
        data.set_close(closer)
    if "vel" not in data or "time" not in data.variables or data["vel"].dims[-1:] != ("time",):
        held = ", ".join(map(str, list(data)[:4])) or "nothing"
        data.close()
        raise InputError(
            f"has no variable vel(dir, [range,] time), nor velocities by their CF names; it holds "
            f"{held}, ...; give the record of velocities, saved by MHKiT's dolfyn.save or as CSV"
        )
    return data


def _idle_labels(path: Path) -> list[str]:
    """Coordinates of text, which only motion correction needs. Decoding them imports Dask."""
    import netCDF4

    with netCDF4.Dataset(path) as data:
        if "accel" in data.variables:
            return []
        return [key for key in data.dimensions if key in data.variables and data[key].dtype is str]


def _time(data: xarray.Dataset, key: str = "time") -> Floats:
    clock = data.variables[key]
    plain = _PLAIN_UNITS.fullmatch(str(clock.attrs.get("units")))
    usual = clock.attrs.get("calendar", "standard") in ("standard", "proleptic_gregorian")
    try:
        # xarray's decoder imports Dask, CuPy and Pint where they are installed, which is slow.
        if plain and usual and plain[1] in _A_SECOND and clock.dtype.kind in "fiu":
            seconds = clock.values.astype(float) / _A_SECOND[plain[1]]
            if np.all(np.abs(seconds) < _LONGEST_COUNT):
                return seconds + seconds_of(np.datetime64(plain[2], "ns"))
        return seconds_of(xarray.coders.CFDatetimeCoder().decode(clock).values)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"its {key} cannot be decoded; store it as seconds since a date") from None


class _Source:
    def __init__(self, path: Path, name: Path, hints: Hints, data: xarray.Dataset) -> None:
        self._path, self._name, self._hints, self._notes = path, name, hints, list[str]()
        self._labels = {key: str(value).lower() for key, value in data.attrs.items()}
        self._make = "trdi" if "rdi" in self._labels.get("inst_make", "") else "nortek"
        self._frame = self._labels.get("coord_sys", "")
        self._count, self._is_profiler = data["vel"].shape[0], data["vel"].ndim == 3
        if self._frame not in _FRAMES or self._count not in (3, 4):
            raise InputError(
                "needs three or four rows of vel, and the attribute coord_sys set to "
                "beam, inst, earth or principal"
            )
        first = data.isel(time=slice(mounting.SCAN))
        time, deep = _time(first), mounting.deep_pressure(data)
        self._step = self._checked_step(time)
        self._oriented = bool({"orientmat", "heading"} & set(data.variables))
        self._up = self._looks_up(data, deep)
        self._matrix = self._beam_matrix(data)
        self._moving = self._needs_motion_correction(data)
        self._instrument = self._describe(data)
        self._check_platform(data, deep)
        self.record = Record(
            instrument=self._instrument,
            blocks=self._blocks,
            start=float(np.nanmin(time)),
            deep_pressure=deep,
            notes=self._notes,
        )

    def _number(self, key: str) -> float | None:
        return mounting.number(self._labels, key)

    def _checked_step(self, time: Floats) -> float:
        if not np.isfinite(step := regular_step(time)):
            raise InputError("has under two samples with rising times; check the file")
        if (rate := self._number("fs") or 0) and step * rate < 0.01:
            raise InputError(
                f"its samples are {step:.2g} s apart, though its rate is {rate:g} Hz. MHKiT cannot "
                "time bursts of under three seconds, which are also too short to fit"
            )
        return step

    def _looks_up(self, data: xarray.Dataset, deep: float) -> bool | None:
        stated = self._hints.orientation
        measured = mounting.has_motion_sensor(data, self._labels)
        if stated is None or measured:
            found = mounting.looks_up(data, self._labels, deep)
            if stated and found is not None and found != (stated == "up"):
                raise InputError(
                    f"by its motion sensor it does not look {stated}; leave --orientation out"
                )
            return found
        return stated == "up"

    def _beam_matrix(self, data: xarray.Dataset) -> Any:
        if "beam2inst_orientmat" in data:
            matrix = data["beam2inst_orientmat"].values
            if self._number("n_beams") == 2:
                raise InputError(
                    "has two beams that look sideways, so it gives no profile over height; fit "
                    "another record"
                )
            if matrix.shape == (self._count,) * 2 and abs(np.linalg.det(matrix)) > 1e-6:
                return matrix
        if self._frame == "beam" and self._count == 3:
            raise InputError(
                "three beams need beam2inst_orientmat; rotate the record to inst or earth first"
            )
        if self._count == 3 or not self._is_profiler:
            return None
        if (angle := self._number("beam_angle")) is None:
            raise InputError("has neither beam2inst_orientmat nor a beam_angle attribute; add one")
        return beam_matrix(self._make, angle)

    def _needs_motion_correction(self, data: xarray.Dataset) -> bool:
        if self._is_profiler or "accel" not in data or "angrt" not in data:
            return False
        if any(key in data for key in _CORRECTED) or self._number("motion corrected"):
            self._notes.append("The record was already corrected for motion, and is used as it is")
            return False
        possible, note = raw_instruments.can_correct_motion(data.attrs, self._hints.head_offset)
        self._notes.append(note)
        return possible

    def _describe(self, data: xarray.Dataset) -> Instrument:
        in_earth_axes = self._frame in ("earth", "principal")
        if not self._oriented and not in_earth_axes:
            self._notes.append(
                "The record has no orientation, so the instrument is taken as level with its x "
                "axis east"
            )
        elif not self._oriented and self._count == 4:
            self._notes.append(
                "With no orientation the beams cannot be recovered, so the components are used as "
                "they are"
            )
        name = " ".join(str(data.attrs.get(key, "")) for key in ("inst_make", "inst_model"))
        keys: dict[str, Any] = {
            "name": name.strip() or "Instrument",
            "step": self._step,
            "ranges": np.zeros(1),
            "least_correlation": 64 if self._make == "trdi" else 50,
            "mount_height": self._number("mount_height"),
            "depth": self._number("water_depth"),
            "true_north": bool(self._number("declination")),
        }
        if self._is_profiler:
            # Averages need no beams, and may have been solved from three of them.
            as_they_are = in_earth_axes and (not self._oriented or self._step >= AVERAGED_STEP)
            keys |= self._cells(data, keys, self._count == 4 and not as_they_are)
        return Instrument(**keys)

    def _cells(self, data: xarray.Dataset, keys: dict[str, Any], by_beam: bool) -> dict[str, Any]:
        if "range" not in data.variables:
            raise InputError("has no range coordinate; add the distance to each cell")
        offset, upward = mounting.range_offset(data, self._labels), self._up is not False
        ranges = (data["range"].values.astype(float) - offset).round(4)
        axes, angle = None, self._number("beam_angle") or 25.0
        if by_beam:
            inverse = np.linalg.inv(self._matrix)
            axes = inverse[:, :3] + (self._make == "nortek") * inverse[:, 3:] * [0, 0, 1]
            angle = float(np.degrees(np.arctan2(np.hypot(*axes[0, :2]), abs(axes[0, 2]))))
            if self._has_fifth_beam(data):
                axes = np.vstack([axes, [0, 0, 1]])
        found = offset or None if upward else platform.height_by_bottom_track(data)
        return {
            "name": f"{keys['name']}, {self._count if axes is None else len(axes)} beams"
            + ", looking down" * (not upward),
            "ranges": ranges,
            "cell_size": self._number("cell_size") or float(np.ptp(ranges[:2])) or 1.0,
            "beam_angle": angle,
            "axes": axes,
            "upward": upward,
            "mount_height": found if keys["mount_height"] is None else keys["mount_height"],
            "submergence": None if upward else offset or None,
        }

    def _check_platform(self, data: xarray.Dataset, deep: float) -> None:
        if not self._is_profiler:
            return
        if self._up is False and not {"vel_bt", "latitude_gps"} & set(data.variables):
            self._notes.append(
                "The profiler looks down and has no bottom track or GPS. If it was on a moving "
                "boat, the boat's speed is in these results"
            )
        # TRDI's pressure sensor is optional, and reads zero where there is none.
        senses = self._make == "nortek" and self._labels.get("pressure_sensor") != "no"
        known = senses and "pressure" in data and np.isfinite(data["pressure"][:1000].values).any()
        if self._up and known and deep < _IN_AIR:
            said = f"its pressure stays under {_IN_AIR:g} dbar, so it seems to have been in air"
            if not (self._hints.depth or self._instrument.depth):
                raise InputError(f"{said}; if only the sensor is at fault, give --depth")
            self._notes.append(f"Check the record: {said}")

    def _has_fifth_beam(self, data: xarray.Dataset) -> bool:
        if "vel_b5" not in data:
            return False
        if not np.nan_to_num(data["vel_b5"][:, :: max(1, data.sizes["time"] // 20)]).any():
            self._notes.append("Beam 5 holds no data, so four beams are used")
            return False
        cells, samples = data["vel_b5"].shape[:2]
        return cells == data.sizes["range"] and samples >= data.sizes["time"] - 1

    def _blocks(self) -> Iterator[Block]:
        size = max(_BLOCK_SECONDS / self._step, _FEWEST_BLOCK_SAMPLES)
        size = min(size, _MOST_BLOCK_VALUES / 5 / self._instrument.ranges.size)
        with _opened(self._path) as data:
            total = data.sizes["time"]
            # Equal blocks, so that the last is never too short to filter.
            edges = np.linspace(0, total, max(1, round(total / size)) + 1).astype(int)
            for start, stop in pairwise(edges):
                times = dict.fromkeys(("time", "time_b5", "time_bt"), slice(start, stop))
                try:
                    block = self._block(data.isel(times, missing_dims="ignore"))
                except (OSError, RuntimeError) as error:
                    why = f"{self._name.name} is damaged ({error}); copy it again"
                    raise InputError(why) from None
                yield block[np.isfinite(block.time)]

    def _block(self, data: xarray.Dataset) -> Block:
        time, orientation, axes = _time(data), self._orientation(data), self._instrument.axes
        if self._moving:
            velocity = raw_instruments.corrected_for_motion(data, time, self._hints.head_offset)
        else:
            velocity = data["vel"].values
        velocity = velocity.astype(np.float32, copy=False).reshape(self._count, -1, time.size)
        bed = None if self._instrument.upward else platform.bottom_track(data)
        if bed is not None:
            velocity = velocity - bed[:, None]
        velocity, frame = self._unturned(data, velocity, orientation)
        shape, three = (-1, *velocity.shape[1:]), None
        if self._is_profiler and self._count == 3 and self._matrix is not None and self._oriented:
            three = np.einsum("bi,jit->bjt", np.linalg.inv(self._matrix), orientation)
        correlation = data["corr"].values.reshape(shape) if "corr" in data else None
        if axes is None:
            velocity = self._components(velocity, frame)
        elif frame != "beam":
            velocity = self._to_beams(velocity, orientation if frame == "earth" else None)
        if correlation is not None and (axes is None or frame != "beam"):
            correlation = correlation.min(axis=0, keepdims=True).repeat(len(velocity), axis=0)
        if axes is not None and len(axes) == 5:
            velocity = np.concatenate([velocity, _fifth(data, "vel_b5", velocity, np.nan)])
            if correlation is not None:
                correlation = np.concatenate([correlation, _fifth(data, "corr_b5", velocity, 255)])
        has_echo = self._is_profiler and "amp" in data
        return Block(
            time=time,
            velocity=velocity,
            orientation=None if axes is None and frame == "earth" else orientation,
            beam_axes=three,
            correlation=correlation,
            echo=data["amp"].values.mean(axis=0, dtype=np.float32) if has_echo else None,
            pressure=mounting.pressure_of(data),
            tilt=np.degrees(np.arccos(np.abs(orientation[2, 2]).clip(0, 1))),
            drift=self._drift(data, time, bed, orientation),
        )

    def _components(self, values: Floats, frame: str) -> Floats:
        if frame == "beam":
            values = np.einsum("ib,bct->ict", self._matrix.astype(np.float32), values)
        return values[:3]

    def _unturned(
        self, data: xarray.Dataset, values: Floats, orientation: Floats
    ) -> tuple[Floats, str]:
        """Values (row, cell, time) in beam, inst or true earth axes, and which of those."""
        if self._moving:
            return values, "earth"
        if self._frame in ("beam", "inst"):
            return values, self._frame
        values = values.copy()
        if self._frame == "principal":
            principal = self._number("principal_heading")
            back = beams.flow_to_earth(90.0 if principal is None else principal)[:2, :2]
            values[:2] = np.einsum("ij,jct->ict", back, values[:2])
        elif self._frame == "ship":
            # Its z is up, and it may have been levelled already.
            heading, pitch, roll = self._angles(data)
            tilted = self._labels.get("use_pitchroll") != "yes"
            turn = beams.to_earth("trdi", heading, pitch * tilted, roll * tilted, upward=False)
            values[:3] = np.einsum("tij,jct->ict", turn, values[:3])
        if self._count == 3 and "orientmat" in data and not _as_recorded(data["vel"].values):
            # MHKiT did the turning: perhaps upside down, or by a velocimeter's swinging compass.
            stored, sensed = (
                _stored_orientation(data),
                mounting.has_motion_sensor(data, self._labels),
            )
            if not (
                sensed
                or (self._is_profiler and np.array_equal(stored, orientation, equal_nan=True))
            ):
                return np.einsum("jit,jct->ict", stored, values), "inst"
        return values, "earth"

    def _drift(
        self, data: xarray.Dataset, time: Floats, bed: Floats | None, orientation: Floats
    ) -> Floats | None:
        if bed is not None:
            values, frame = self._unturned(data, bed[:, None], orientation)
            turn = None if frame == "earth" else orientation
            return platform.drift_by_bottom_track(self._components(values, frame)[:, 0], turn)
        if "latitude_gps" in data and "longitude_gps" in data:
            return platform.drift_by_gps(data, time, _time(data, str(data["latitude_gps"].dims[0])))
        return None

    def _angles(self, data: xarray.Dataset) -> tuple[Floats, ...]:
        east = 90.0 if self._make == "nortek" else 180.0 * (self._up is not False)
        return tuple(
            data[key].values if key in data else np.full(data.sizes["time"], level)
            for key, level in (("heading", east), ("pitch", 0.0), ("roll", 0.0))
        )

    def _orientation(self, data: xarray.Dataset) -> Floats:
        """(3, 3, time), from the instrument's axes to the earth's."""
        z_up = self._up == mounting.z_follows_transducers(data, self._labels)
        if "orientmat" not in data or (self._frame == "ship" and "heading" in data):
            upward = self._up is None or z_up == (self._make == "nortek")
            heading, pitch, roll = self._angles(data)
            return np.moveaxis(beams.to_earth(self._make, heading, pitch, roll, upward), 0, 2)
        matrix = _stored_orientation(data)
        if self._up is None or mounting.has_motion_sensor(data, self._labels):
            return matrix
        # MHKiT's matrix has every Vector's probe up, and every Nortek profiler looking up.
        half_roll = np.array([1, -1, -1] if self._make == "nortek" else [-1, 1, -1])[:, None]
        return np.where((matrix[2, 2] > 0) == z_up, matrix, matrix * half_roll)

    def _to_beams(self, velocity: Floats, orientation: Floats | None) -> Floats:
        """Undo the instrument's transforms, which lose nothing, to get at each beam's variance."""
        if orientation is not None:
            x, y, first, last = velocity
            # Nortek's last two rows are two estimates of the vertical; TRDI's last is an error.
            vertical = (first + last) / 2 if self._make == "nortek" else first
            x, y, z = np.einsum("jit,jct->ict", orientation, np.array([x, y, vertical]))
            if self._make == "nortek":
                upright = np.where(np.abs(orientation[2, 2]) > 0.1, orientation[2, 2], np.nan)
                half = (first - last) / 2 / upright
                z, last = z + half, z - half
            velocity = np.array([x, y, z, last])
        return np.einsum("bi,ict->bct", np.linalg.inv(self._matrix), velocity).astype(np.float32)


def _stored_orientation(data: xarray.Dataset) -> Floats:
    # Despite its dimensions' names, the stored matrix goes from earth to instrument.
    matrix = data["orientmat"].values.reshape(3, 3, -1).transpose(1, 0, 2)
    return np.broadcast_to(matrix, (3, 3, data.sizes["time"]))


def _as_recorded(velocity: Floats) -> bool:
    """Instruments count in tenths of a mm/s or more, and any later turning leaves fractions."""
    counts = 1e4 * velocity[np.isfinite(velocity)][:1000].astype(float)
    return bool(np.all(np.abs(counts - counts.round()) < 0.05))


def _fifth(data: xarray.Dataset, key: str, like: Floats, missing: float) -> Floats:
    values = np.full((1, *like.shape[1:]), missing, dtype=np.float32)
    if key in data:
        values[0, :, : data[key].shape[1]] = data[key].values
    return values


def beam_matrix(make: str, angle: float) -> Floats:
    """The maker's 4 x 4 matrix from beams to the instrument's axes."""
    axes = beams.beam_axes(make, angle, 4)
    if make == "nortek":
        pairs = np.array([[1, 0], [0, 1], [1, 0], [0, 1]]) * axes[:, 2:]
        return np.linalg.inv(np.hstack([axes[:, :2], pairs]))
    error = np.array([1, 1, -1, -1]) / (2 * np.sqrt(2) * axes[0, 0])
    return np.vstack([np.linalg.pinv(axes), error])
