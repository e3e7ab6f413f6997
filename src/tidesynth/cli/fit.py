"""``tidesynth fit`` and ``tidesynth inspect``."""

from pathlib import Path
from typing import Annotated

import typer

from tidesynth.cli import terminal
from tidesynth.cli.terminal import JsonOption, ReportOption, argument, option
from tidesynth.errors import InputError

_Data = Annotated[list[Path], argument("DATA...", "NetCDF, instrument or CSV files.")]
_Depth = Annotated[float | None, option("M", "Mean water depth.")]
_MountHeight = Annotated[float | None, option("M", "The instrument's height above the bed.")]
_Orientation = Annotated[
    str | None, option("up|down", "Which way the transducers face.  [default: as the file says]")
]
_Declination = Annotated[float | None, option("DEG", "Magnetic north, east of true north.")]
_MinCorrelation = Annotated[
    float | None, option("N", "Drop values below this.  [default: 50 % or 64 counts]")
]
_Start = Annotated[str | None, option("TIME", "First time used, such as 2026-01-31T12:00.")]
_End = Annotated[str | None, option("TIME", "Time at which to stop.")]
_Columns = Annotated[
    list[str] | None, option("NAME=HEADING", "Say which column of a table is which.")
]


def fit(
    context: typer.Context,
    data: _Data,
    output: Annotated[Path, option("SITE.toml", "The site file to write.", "--output", "-o")],
    depth: _Depth = None,
    mount_height: _MountHeight = None,
    adv_height: Annotated[
        float | None, option("M", "A velocimeter's height, if it is fitted with a profiler.")
    ] = None,
    orientation: _Orientation = None,
    declination: _Declination = None,
    flood_direction: Annotated[
        float | None, option("DEG", "Compass direction towards which the flood runs.")
    ] = None,
    window: Annotated[float, option("S", "Length of each window.")] = 600.0,
    speed_bin: Annotated[float, option("M/S", "Width of the speed bins.")] = 0.5,
    min_speed: Annotated[float, option("M/S", "Slower flow gives only a mean profile.")] = 0.5,
    waves: Annotated[
        str, option("METHOD", "For windows with waves: pressure, coherence, exclude or keep.")
    ] = "pressure",
    tensor: Annotated[
        bool, typer.Option("--tensor/--no-tensor", help="Fit Mann's tensor too, which is slower.")
    ] = True,
    min_correlation: _MinCorrelation = None,
    start: _Start = None,
    end: _End = None,
    head_offset: Annotated[str | None, option("X,Y,Z", "An ADV's head from its IMU, in m.")] = None,
    column: _Columns = None,
    diameter: Annotated[
        float | None,
        option("M", "Bound the loads on this rotor.", "--diameter", "--rotor-diameter"),
    ] = None,
    hub_height: Annotated[float | None, option("M", "The rotor's hub, above the bed.")] = None,
    rpm: Annotated[float | None, option("N", "[default: a tip-speed ratio of 5]")] = None,
    wohler_exponent: Annotated[
        float | None, option("N", "Of the fatigue ranges.  [default: 12]")
    ] = None,
    json_path: JsonOption = None,
    report: ReportOption = None,
) -> None:
    """Turn measurements into a site file."""
    from tidesynth.fit import fit_files, fit_options
    from tidesynth.io.cases.site import check_replaceable, write_site
    from tidesynth.io.common.results import check_outputs, write_results

    check_outputs([output, json_path, report], inputs=data)
    check_replaceable(output)
    offset = None if head_offset is None else _three_numbers(head_offset)
    names = "diameter", "hub_height", "rpm", "wohler_exponent"
    rotor = {key: context.params[key] for key in names if context.params[key] is not None}
    columns, options = _columns(column or []), fit_options(context.params)
    given = list(dict.fromkeys(data))
    with terminal.activity("Fitting") as progress:
        site = fit_files(given, options, offset, columns, rotor, progress, for_report=bool(report))
    write_site(site, output)
    typer.echo(site)
    write_results(site, json_path, report)
    terminal.say_written(output, *filter(None, [json_path, report]))
    terminal.say("Next", 'Name it in a case, as site = { file = "...", tide = "flood" }')


def inspect(
    context: typer.Context,
    data: _Data,
    depth: _Depth = None,
    mount_height: _MountHeight = None,
    orientation: _Orientation = None,
    declination: _Declination = None,
    min_correlation: _MinCorrelation = None,
    start: _Start = None,
    end: _End = None,
    column: _Columns = None,
    json_path: JsonOption = None,
) -> None:
    """Say what measurement files hold, and what can be fitted to them."""
    from tidesynth.fit import fit_options, inspect_file
    from tidesynth.io.common.results import check_outputs, write_json
    from tidesynth.io.measurements.exports.reading import main_file
    from tidesynth.site.inspection import inspection_text

    check_outputs([json_path], inputs=data)
    options, columns = fit_options(context.params), _columns(column or [])
    found, problems = [], []
    for path in dict.fromkeys(map(main_file, data)):
        try:
            with terminal.activity(f"Reading {path.name}"):
                found.append({"file": str(path), **inspect_file(path, options, columns)})
        except InputError as error:
            problems.append(str(error))
        else:
            terminal.say("File", str(path))
            typer.echo(inspection_text(found[-1]) + "\n")
    if json_path and found:
        write_json({"files": found}, json_path)
    if problems:
        raise InputError("\n".join(problems))


def _three_numbers(text: str) -> list[float]:
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = []
    if len(values) != 3 or not all(abs(value) < 100 for value in values):
        raise InputError(
            f"--head-offset: {text!r} is not three lengths in m; write it as 0.48,-0.07,-0.27"
        )
    return values


def _columns(pairs: list[str]) -> dict[str, str]:
    if bad := next((pair for pair in pairs if "=" not in pair), None):
        raise InputError(f"--column: {bad!r} has no '='; write it as 'u=Vel X (cm/s)'")
    return {name: heading for name, _, heading in (pair.partition("=") for pair in pairs)}
