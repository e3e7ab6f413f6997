"""Fitting a site from files of any kind."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

from tidesynth.errors import InputError
from tidesynth.io import raw_instruments
from tidesynth.io.instruments import read_netcdf
from tidesynth.io.series_table import HEIGHT_NAMES, TIME_NAMES, read_series
from tidesynth.io.statistics_table import ASSUMED_ERRORS, read_statistics
from tidesynth.io.tables import Table
from tidesynth.io.toml import about
from tidesynth.site.description import SiteDescription
from tidesynth.site.fitting import FitOptions, describe_tides, fit_record
from tidesynth.site.record import Block, Record
from tidesynth.site.result import Site
from tidesynth.synth.keys import checked

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_NETCDF_MARKS = (b"CDF", b"\x89HDF")
_EXPORTS = {".mat": "a MATLAB export", ".xlsx": "a spreadsheet", ".xls": "a spreadsheet"}

_Path = str | PathLike[str]


def fit_site(
    data: _Path | Iterable[_Path],
    *,
    depth: float | None = None,
    mount_height: float | None = None,
    flood_direction: float | None = None,
    window: float = 600.0,
    speed_bin: float = 0.5,
    min_speed: float = 0.5,
    waves: str = "pressure",
    start: str | float | datetime | None = None,
    end: str | float | datetime | None = None,
    head_offset: Sequence[float] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Site:
    """Fit a site to the files of one deployment, or to tables of statistics.

    The options are those of ``tidesynth fit``; see docs/fitting.md.
    """
    if isinstance(data, Mapping):
        raise InputError("data: must be paths of files; save a Dataset with to_netcdf first")
    paths = list(dict.fromkeys(map(Path, [data] if isinstance(data, str | PathLike) else data)))
    if not paths:
        raise InputError("data: no files given")
    keys: dict[str, Any] = {
        "depth": depth,
        "mount_height": mount_height,
        "flood_direction": flood_direction,
    }
    keys |= {"window": window, "speed_bin": speed_bin, "min_speed": min_speed, "waves": waves}
    options = checked(
        FitOptions, keys | {"start": parse_time("start", start), "end": parse_time("end", end)}
    )
    tables = {path: _table(path) for path in paths}
    summaries = [table for table in tables.values() if table and not table.find(*TIME_NAMES)]
    labels = {"name": paths[0].stem, "files": tuple(path.name for path in paths)}
    if summaries and len(summaries) < len(paths):
        raise InputError(
            f"{summaries[0].path}: has no time column, but other files are records; fit them "
            "separately"
        )
    if summaries:
        return Site(_from_statistics(summaries, options).model_copy(update=labels))

    def report(time: float) -> None:
        if progress:
            progress(f"{(time - record.start) / 3600:.1f} h")

    with tempfile.TemporaryDirectory(prefix="tidesynth-") as scratch:
        records = {
            path: _record(path, tables[path], Path(scratch, str(n)), head_offset)
            for n, path in enumerate(paths)
        }
        record = _joined(records)
        with about(paths[0]):
            site, evidence = fit_record(record, options, report)
    return Site(site.model_copy(update=labels), evidence)


def parse_time(key: str, given: str | float | datetime | None) -> float | None:
    """Seconds since 1970 on the record's own clock; a plain number is already in seconds."""
    if given is None:
        return None
    if not isinstance(given, datetime):
        try:
            return float(given)
        except ValueError:
            try:
                given = datetime.fromisoformat(str(given))
            except ValueError:
                raise InputError(
                    f"{key}: {given!r} is not a time; write it as 2026-01-31T12:00, or in seconds"
                ) from None
    return (given if given.tzinfo else given.replace(tzinfo=UTC)).timestamp()


def _table(path: Path) -> Table | None:
    if not path.is_file():
        problem = (
            "is a folder; name the files in it" if path.is_dir() else "no such file; check the name"
        )
        raise InputError(f"{path}: {problem}")
    if kind := _EXPORTS.get(path.suffix.lower()):
        raise InputError(
            f"{path}: is {kind}, whose layout and axes are not standard; give the "
            "instrument's original file, DOLfYN NetCDF, or CSV"
        )
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        return None
    return Table.open(path, [(*TIME_NAMES, *HEIGHT_NAMES)])


def _record(path: Path, table: Table | None, scratch: Path, head_offset: Any) -> Record:
    try:
        if table:
            return read_series(table, scratch)
        with path.open("rb") as file:
            is_netcdf = file.read(4).startswith(_NETCDF_MARKS) or path.suffix.lower() == ".nc"
        converted, notes = (path, []) if is_netcdf else raw_instruments.to_netcdf(path, scratch)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read, or the temporary folder is full: {error.strerror}"
        ) from None
    record = read_netcdf(converted, path, head_offset)
    return replace(record, notes=notes + record.notes)


def _joined(records: dict[Path, Record]) -> Record:
    (first_path, first), *_ = ordered = sorted(records.items(), key=lambda item: item[1].start)
    for path, record in ordered:
        if record.instrument.outline() != first.instrument.outline():
            raise InputError(
                f"{path}: is from another instrument or set-up ({record.instrument.outline()}) "
                f"than {first_path} ({first.instrument.outline()}); fit them separately"
            )
    starts = [record.start for _, record in ordered]
    if len(set(starts)) < len(starts):
        raise InputError(
            f"{first_path}: two of the files start at the same time; give each once, on one clock"
        )

    def blocks() -> Iterator[Block]:
        for _, record in ordered:
            yield from record.blocks()

    return replace(
        first,
        blocks=blocks,
        deep_pressure=max(record.deep_pressure for record in records.values()),
        notes=list(dict.fromkeys(note for _, record in ordered for note in record.notes)),
    )


def _from_statistics(tables: list[Table], options: FitOptions) -> SiteDescription:
    read = [read_statistics(table) for table in tables]
    classes = [flow for found, _ in read for flow in found]
    if options.depth and (top := max(flow.z[-1] for flow in classes)) > options.depth:
        raise InputError(f"{tables[0].path}: z = {top:g} m is above the surface; check --depth")
    errors = ", ".join(f"{share:.0%} of {kind}" for kind, share in ASSUMED_ERRORS.items())
    assumed = [f"Where the table gives no standard errors they are {errors}"]
    if not all(table.find("tide") for table in tables):
        assumed.append("A table with no tide column is called the flood")
    return SiteDescription(
        instrument="Table of statistics",
        depth=options.depth,
        assumed=tuple(assumed),
        notes=tuple(dict.fromkeys(note for _, notes in read for note in notes)),
        tides=describe_tides(classes, [None] * len(classes)),
        classes=tuple(classes),
    )
