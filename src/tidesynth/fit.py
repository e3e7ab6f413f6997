"""Files to a site: the library's face of ``tidesynth fit``."""

import math
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from tidesynth.errors import InputError
from tidesynth.io.common.checksums import checksum
from tidesynth.io.common.toml import about
from tidesynth.io.measurements.exports.reading import files_of, main_file
from tidesynth.io.measurements.files import Source, by_instrument, parse_time, read_file
from tidesynth.io.measurements.hints import Hints
from tidesynth.schema.keys import checked
from tidesynth.site.description import PlacedRotor, SiteDescription
from tidesynth.site.fitting.combining import combine
from tidesynth.site.fitting.loads import with_loads
from tidesynth.site.fitting.options import FitOptions
from tidesynth.site.fitting.run import RecordFit, fit_record
from tidesynth.site.fitting.tides import describe_tides
from tidesynth.site.inspection import inspect_record, inspect_statistics
from tidesynth.site.provenance import Provenance
from tidesynth.site.records.record import Record
from tidesynth.site.result import Site

_Path = str | PathLike[str]


def fit_site(
    data: _Path | Iterable[_Path],
    *,
    depth: float | None = None,
    mount_height: float | None = None,
    adv_height: float | None = None,
    orientation: str | None = None,
    declination: float | None = None,
    flood_direction: float | None = None,
    window: float = 600.0,
    speed_bin: float = 0.5,
    min_speed: float = 0.5,
    min_correlation: float | None = None,
    waves: str = "pressure",
    tensor: bool = True,
    start: str | float | datetime | None = None,
    end: str | float | datetime | None = None,
    head_offset: Sequence[float] | None = None,
    columns: Mapping[str, str] | None = None,
    rotor: Mapping[str, float] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Site:
    """Fit profiles, spectra and coherence to measurements, for each tide and class of speed.

    The options are those of ``tidesynth fit``; docs/fitting.md describes the processing. Of the
    options, a table of statistics uses only ``depth``, ``mount_height`` and ``columns``.

    Parameters
    ----------
    data : path or iterable of paths
        The records of one site (NetCDF, Nortek or TRDI files and exports, or CSV time series), or
        else CSV tables of statistics. Records may be from one averaging instrument, one fast
        profiler and one velocimeter.
    depth : float, optional
        Mean water depth, m. By default, from the echo or the pressure.
    mount_height : float, optional
        The instrument's head above the bed, m. If one is assumed, the site says so.
    adv_height : float, optional
        A velocimeter's height above the bed, m, where ``mount_height`` is a profiler's.
    orientation : {"up", "down"}, optional
        Which way the transducers face. By default, as the file says.
    declination : float, optional
        Degrees by which magnetic north lies east of true north. Directions are then true.
    flood_direction : float, optional
        The compass direction towards which the flood runs, degrees. By default the flood is the
        tide that runs nearer north-east, or the only one.
    window : float, default 600
        The length of the pieces that are analysed, from 10 to 7200 s.
    speed_bin : float, default 0.5
        The width of a class of speed, m/s.
    min_speed : float, default 0.5
        In m/s. Slower flow gives only a mean profile and the noise.
    min_correlation : float, optional
        Values with a lower correlation are dropped. By default 50 % (Nortek) or 64 counts (TRDI).
    waves : {"pressure", "coherence", "exclude", "keep"}, default "pressure"
        For windows with waves: remove them by the pressure or by their coherence over the column,
        take no turbulence from those windows, or use them as they are.
    tensor : bool, default True
        Whether to fit Mann's tensor to the beams, which is most of the work. Without it the site
        has only separate spectra and coherences, and a ``rotor`` is refused.
    start, end : str, float or datetime, optional
        The part to use, on the record's own clock: a date and time, or seconds.
    head_offset : sequence of three floats, optional
        A velocimeter's head from its motion sensor, m.
    columns : dict, optional
        Which heading of a table holds which quantity, such as ``{"u": "Vel X (cm/s)"}``.
    rotor : dict, optional
        ``diameter`` and ``hub_height`` in m, and any other keys of a case's ``[rotor]``. Each class
        then gives the range of that rotor's load proxies that the record leaves open.
    progress : callable, optional
        Called with how far into the record the fit is, as text such as ``"1.5 h"``.

    Returns
    -------
    Site

    Raises
    ------
    InputError
        If a file cannot be read or fitted, an option is out of range, or records and tables of
        statistics are mixed.

    Examples
    --------
    >>> from pathlib import Path
    >>> import tidesynth
    >>> _ = Path("adcp.csv").write_text("z,mean,sigma_u\\n5,2.0,0.3\\n15,2.4,0.25\\n25,2.6,0.2")
    >>> site = tidesynth.fit_site("adcp.csv", depth=40)
    >>> round(site.to_dict()["classes"][0]["shear_exponent"], 2)
    0.16
    """
    if isinstance(data, Mapping):
        raise InputError("data: must be paths of files; save a Dataset with to_netcdf first")
    given = list(dict.fromkeys(map(Path, [data] if isinstance(data, str | PathLike) else data)))
    if not given:
        raise InputError("data: no files given")
    options = fit_options(locals())
    return fit_files(given, options, head_offset, columns, rotor, progress)


def fit_files(
    given: list[Path],
    options: FitOptions,
    head_offset: Sequence[float] | None,
    columns: Mapping[str, str] | None,
    rotor: Mapping[str, float] | None,
    progress: Callable[[str], None] | None,
    for_report: bool = True,
) -> Site:
    """Only a report shows the files' checksums, and they take a second reading."""
    import scipy.fft  # noqa: F401  # before the windows' threads race to load it

    if rotor and not options.tensor:
        raise InputError(
            "rotor: its load ranges come from the fit to the beams; leave out the rotor, or "
            "--no-tensor (tensor=False)"
        )
    placed = _placed(rotor, options.depth) if rotor else None
    hints, paths = _hints(options, head_offset, columns), dict.fromkeys(map(main_file, given))
    labels = {"name": given[0].stem, "files": tuple(path.name for path in given)}
    with tempfile.TemporaryDirectory(prefix="tidesynth-", ignore_cleanup_errors=True) as scratch:
        read = {path: read_file(path, Path(scratch, str(n)), hints) for n, path in enumerate(paths)}
        records = {path: each for path, each in read.items() if isinstance(each, Record)}
        tables = {path: each for path, each in read.items() if not isinstance(each, Record)}
        if tables and records:
            raise InputError(
                f"{next(iter(tables))}: has no time column, but other files are records; fit them "
                "separately"
            )
        if tables and placed:
            raise InputError(
                f"{given[0]}: a table of statistics says nothing of coherence, so it cannot bound "
                "the loads; leave the rotor out, or fit the record itself"
            )
        fits = _fit_sources(by_instrument(records), options, progress)
    site, evidence = combine(fits) if fits else (_from_statistics(list(tables.values())), [])
    if placed:
        with about(given[0]):
            site = with_loads(site, evidence, placed)
    files = [file for path in paths for file in files_of(path)] if for_report else []
    checksums = [(file.name, checksum(file)) for file in files]
    provenance = Provenance(checksums, options, [(fit.site.instrument, fit.tides) for fit in fits])
    return Site(site.model_copy(update=labels), evidence, provenance)


def fit_options(keys: Mapping[str, Any]) -> FitOptions:
    """From those of the keys that are options, with times as the user gives them."""
    keys = {key: keys[key] for key in FitOptions.model_fields if key in keys}
    return checked(
        FitOptions, keys | {key: parse_time(key, keys.get(key)) for key in ("start", "end")}
    )


def inspect_file(path: Path, options: FitOptions, columns: Mapping[str, str]) -> dict[str, Any]:
    """What the file holds, and what can be fitted to it."""
    with tempfile.TemporaryDirectory(prefix="tidesynth-", ignore_cleanup_errors=True) as scratch:
        found = read_file(path, Path(scratch, "0"), _hints(options, None, columns))
        with about(path):
            if isinstance(found, Record):
                return inspect_record(found, options)
            return inspect_statistics(found)


def _hints(
    options: FitOptions, head_offset: Sequence[float] | None, columns: Mapping[str, str] | None
) -> Hints:
    return Hints(
        depth=options.depth,
        mount_height=options.mount_height,
        orientation=options.orientation,
        head_offset=head_offset,
        columns=columns or {},
    )


def _fit_sources(
    sources: list[Source], options: FitOptions, progress: Callable[[str], None] | None
) -> list[RecordFit]:
    fits: list[RecordFit] = []

    def report(time: float) -> None:
        if progress:
            progress(f"{(time - sources[len(fits)].record.start) / 3600:.1f} h")

    mounted = sum(not source.record.instrument.ranges_are_heights for source in sources)
    for paths, record in sources:
        instrument, own = record.instrument, options
        with about(paths[0]):
            if mounted > 1 and instrument.is_point and not instrument.ranges_are_heights:
                if not (options.adv_height or instrument.mount_height):
                    raise InputError("give this instrument's height above the bed as --adv-height")
                own = options.model_copy(update={"mount_height": None})
            if fits and not own.depth and fits[0].site.depth:
                own = own.model_copy(update={"depth": fits[0].site.depth})
            fits.append(fit_record(record, own, report, fits[0].tides if fits else None))
    return fits


def _placed(keys: Mapping[str, float], depth: float | None) -> PlacedRotor:
    try:
        rotor = checked(PlacedRotor, keys)
    except InputError as error:
        raise InputError("\n".join(f"rotor.{line}" for line in str(error).split("\n"))) from None
    if not rotor.diameter / 2 <= rotor.hub_height <= (depth or math.inf) - rotor.diameter / 2:
        raise InputError(
            f"rotor: {rotor.diameter:g} m across at {rotor.hub_height:g} m does not fit between "
            "the bed and the surface; check --diameter and --hub-height, which is above the bed"
        )
    return rotor


def _from_statistics(tables: list[SiteDescription]) -> SiteDescription:
    classes = [flow for table in tables for flow in table.classes]
    said = {
        key: tuple(dict.fromkeys(text for table in tables for text in getattr(table, key)))
        for key in ("assumed", "notes")
    }
    tides = describe_tides(classes, [None] * len(classes))
    return tables[0].model_copy(update={**said, "tides": tides, "classes": tuple(classes)})
