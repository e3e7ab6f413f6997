"""What needs MHKiT: the makers' own files, and motion correction."""

import contextlib
import errno
import io
import logging
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.errors import InputError
from tidesynth.io.common.staging import remove
from tidesynth.io.measurements.frames import framing_of

_INSTALL = "install the mhkit extra: pip install '.[mhkit]' in the checkout, or pip install mhkit"
# Hz. Below this an IMU's integrated acceleration is mostly drift.
_MOTION_CUTOFF = 0.03
# Seconds. In less, the filter cannot tell sway from drift, and would shift the mean.
_SHORTEST_TO_CORRECT = 3 / _MOTION_CUTOFF
# The variables that motion correction needs.
_TURNING = ("vel", "accel", "angrt")
_GEOMETRY = ("orientmat", "beam2inst_orientmat", "beam", "inst2head_rotmat")


@contextlib.contextmanager
def _quiet() -> Iterator[Any]:
    """DOLfYN, which otherwise prints, logs and warns as it reads."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from mhkit import dolfyn

            yield dolfyn
    finally:
        logging.disable(before)


def to_netcdf(path: Path, folder: Path) -> tuple[list[Path], list[str]]:
    """Convert a Nortek or TRDI file a piece at a time, in a folder of its own. With any notes."""
    if not (framing := framing_of(path)):
        raise InputError(
            f"{path}: is not NetCDF or CSV, and holds no whole Nortek or TRDI ensembles; give the "
            "instrument's original file"
        )
    if not find_spec("mhkit"):
        raise InputError(f"{path}: is a {framing.name} file; to read it, {_INSTALL}")
    folder.mkdir()
    converted, problems = [], []
    for number, (piece, samples) in enumerate(framing.pieces()):
        # The reader writes an index beside its input, and would use that of an earlier piece.
        raw = folder / f"{number}{framing.suffix}"
        raw.write_bytes(piece)
        try:
            _convert(raw, samples)
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            problems.append(str(error))
        except Exception as error:  # its readers fail in many ways
            problems.append(f"{type(error).__name__}: {error}")
        else:
            converted.append(raw.with_suffix(".nc"))
        remove(raw)  # a reader that failed may still have it open
    if not converted:
        why = " ".join("".join(problems[:1]).replace(str(folder), "").split())[:150]
        raise InputError(
            f"{path}: is a valid {framing.name} file, but "
            + (f"MHKiT's reader fails on it ({why})" if why else "holds no velocities")
            + f"; export {framing.export}"
        )
    notes = []
    if problems:
        notes.append(
            f"MHKiT's reader fails on {len(problems)} of {number + 1} parts of {path.name}"
        )
    if share := framing.skipped / path.stat().st_size:
        notes.append(f"{100 * share:.2g} % of {path.name} is damaged or is not velocity data")
    if framing.other_set_ups:
        notes.append(
            f"{framing.other_set_ups} ensemble(s) of {path.name} have another set-up or "
            "orientation than the rest, and are left out"
        )
    return converted, notes


def _convert(raw: Path, samples: int) -> None:
    with _quiet() as dolfyn:
        # MHKiT's own guess at a Vector's samples can be too few, and it pads any that is too many.
        data = dolfyn.read(str(raw), userdata=False, nens=samples + 2 if samples else None)
        data = data[0] if isinstance(data, tuple) else data
        data = data.isel(time=slice(samples)) if samples else data
        dolfyn.save(data, str(raw.with_suffix(".nc")))


def can_correct_motion(attributes: dict[Any, Any], head_offset: Any) -> tuple[bool, str]:
    """Whether an ADV's IMU can be used, and a note on it."""
    if not find_spec("mhkit"):
        return False, f"The mooring's motion was NOT removed; to use the IMU, {_INSTALL}"
    if head_offset is None and "inst2head_vec" not in attributes:
        return True, (
            "Motion was removed with the IMU, but with the head taken to be at the body, so "
            "rotation is left in; give --head-offset"
        )
    return True, "Motion was removed with the IMU"


def corrected_for_motion(data: Any, time: Floats, head_offset: Any) -> Floats:
    """Velocity (3, time) in earth axes. Each burst is filtered on its own."""
    velocity = np.full(data["vel"].shape, np.nan)
    kept = [key for key in (*_TURNING, *_GEOMETRY) if key in data]
    offset = data.attrs.get("inst2head_vec", (0, 0, 0)) if head_offset is None else head_offset
    breaks = np.flatnonzero(~(np.diff(time) < 1 / _MOTION_CUTOFF / 10)) + 1
    with _quiet() as dolfyn:
        from mhkit.dolfyn.adv.api import correct_motion

        for run in np.split(np.arange(time.size), breaks):
            burst = data[kept].isel(time=slice(run[0], run[-1] + 1)).load().copy(deep=True)
            axes = {name: burst[name].values for name in burst.dims if name in burst.coords}
            missing = ~np.isfinite(burst["vel"].values)
            burst = burst.assign_coords(axes).fillna(0)
            burst.attrs |= {"rotate_vars": list(_TURNING), "inst2head_vec": np.array(offset, float)}
            try:
                if "inst2head_rotmat" not in burst:
                    dolfyn.set_inst2head_rotmat(burst, np.eye(3))
                if burst.attrs["coord_sys"] != "inst":
                    dolfyn.rotate2(burst, "inst")
                if np.ptp(time[run]) > _SHORTEST_TO_CORRECT:
                    burst = correct_motion(burst, accel_filtfreq=_MOTION_CUTOFF)
                else:
                    dolfyn.rotate2(burst, "earth")
            except Exception as error:  # MHKiT raises plain exceptions
                raise InputError(
                    f"MHKiT's motion correction failed ({error}); correct the record first, or "
                    "drop its accel"
                ) from None
            velocity[:, run] = np.where(missing.any(axis=0), np.nan, burst["vel"].values)
    return velocity
