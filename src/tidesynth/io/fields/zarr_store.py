"""Zarr: unquantised total velocity that ``xarray.open_zarr`` opens, with its case and seed."""

import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.staging import Staging
from tidesynth.io.fields import binary
from tidesynth.io.fields.provenance import origin_of
from tidesynth.io.fields.written import finite_extremes
from tidesynth.kernels.device import Device

_CHUNK_BYTES = 4 << 20
# Zarr's settings and the warning filters belong to the process, and a batch writes on threads.
_WRITING = threading.Lock()


def write(field: Field, path: Path, staging: Staging, device: Device) -> None:
    import zarr
    from numcodecs import blosc
    from zarr.codecs import BloscCodec

    field = field._on_host(device)
    for velocity in (field.velocity, field.tower):
        if velocity is not None:
            finite_extremes(path, velocity, device)
    variables, attributes = field._labelled_arrays()
    compressor = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
    # Chunks are the unit of parallel work, so that --threads holds.
    blosc.use_threads = False
    with (
        _WRITING,
        zarr.config.set({"async.concurrency": device.threads}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Consolidated metadata")
        store = staging.path_for(path)
        group = zarr.create_group(store, attributes=attributes, zarr_format=3)
        for name, (dimensions, values, labels) in variables.items():
            length = min(len(values), max(1, _CHUNK_BYTES // values[0].nbytes))
            array = group.create_array(
                name,
                shape=values.shape,
                dtype=values.dtype,
                chunks=(length, *values.shape[1:]),
                compressors=compressor,
                fill_value=np.nan,  # so that a lost chunk shows
                dimension_names=dimensions,
                attributes=labels,
            )
            array[...] = values
        zarr.consolidate_metadata(store)


def read(path: Path) -> Field:
    import zarr

    try:
        group = zarr.open_group(path, mode="r")
        if "format_version" not in group.attrs:
            raise InputError(f"{path}: is not a tidesynth store; check that it is the right one")
        return _field_in(path, group)
    except InputError:
        raise
    except Exception as error:  # the codecs and the metadata parser each have their own
        raise InputError(
            f"{path}: is not a whole tidesynth Zarr store ({type(error).__name__}: {error}); "
            "copy or write it again"
        ) from None


def _field_in(path: Path, group: Any) -> Field:
    attributes = dict(group.attrs)
    origin = origin_of(path, attributes)
    velocity = _components(path, group, "")
    _, _, nz, ny = velocity.shape
    y, z, time = (group[name][:2].tolist() for name in ("y", "z", "time"))
    dy, dz = (float(f"{second - first:.12g}") for first, second in (y, z))
    step, speed = time[1] - time[0], attributes["hub_speed"]
    binary.require_positive(path, dt=step, speed=speed)
    hub_height = attributes["hub_height"]
    return Field(
        velocity=velocity,
        tower=_components(path, group, "_tower") if "u_tower" in group else None,
        grid=binary.stored_grid(path, ny, nz, dy, dz, hub_height=hub_height, bottom=z[0]),
        step=step,
        speed=speed,
        periodic=bool(attributes["periodic"]),
        **origin,
    )


def _components(path: Path, group: Any, suffix: str) -> Any:
    arrays = [group[name + suffix] for name in COMPONENTS]
    incomplete = InputError(f"{path}: has missing chunks or NaN values; copy or write it again")
    if any(array.nchunks_initialized < array.nchunks for array in arrays):
        raise incomplete
    velocity = binary.new_velocity(path, arrays[0].shape, arrays[0].dtype)
    for component, array in zip(velocity, arrays, strict=True):
        component[...] = array[...]
        if not np.isfinite(component).all():
            raise incomplete
    return velocity
