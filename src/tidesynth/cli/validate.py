"""``tidesynth validate``."""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from tidesynth.cli import terminal
from tidesynth.cli.terminal import FAILED, JsonOption, ReportOption, ThreadsOption, argument, option


def validate(
    paths: Annotated[
        list[Path], argument("FIELD...", "Seeds of one case, or the folder of a batch or study.")
    ],
    case: Annotated[
        Path | None, option("CASE", "The target.  [default: the stored case]", "--case")
    ] = None,
    site: terminal.SiteOption = None,
    tide: Annotated[str | None, option("flood|ebb", "[default: the case's]")] = None,
    json_path: JsonOption = None,
    report: ReportOption = None,
    diameter: Annotated[
        float | None, option("M", "The rotor's diameter.", "--diameter", "--rotor-diameter")
    ] = None,
    rpm: Annotated[float | None, option("N", "The rotor's turns a minute.")] = None,
    tolerance: terminal.ToleranceOption = None,
    allow_other_grid: Annotated[
        bool,
        typer.Option("--allow-other-grid", help="Accept a grid or clock that is not the case's."),
    ] = False,
    threads: ThreadsOption = None,
    scheduler: terminal.SchedulerOption = None,
) -> None:
    """Re-measure fields and compare them with their target."""
    from tidesynth.io.common.results import check_outputs
    from tidesynth.validation import run
    from tidesynth.validation.sources import field_paths

    given = {"diameter": diameter, "rpm": rpm}
    rotor = {key: value for key, value in given.items() if value is not None}
    files = [file for path in paths for file in field_paths(path)]
    check_outputs([json_path, report], inputs=[*files, case, site])
    with terminal.progress_bar("Measuring") as progress:
        done = count(1)
        result = run.validate(
            paths,
            case,
            site=site,
            tide=tide,
            rotor=rotor,
            tolerance=tolerance,
            allow_other_grid=allow_other_grid,
            threads=threads,
            scheduler=scheduler,
            progress=lambda _: progress(next(done) / len(files)),
        )
    terminal.deliver_verdict(result, json_path, report)
    if not result.passed:
        raise typer.Exit(FAILED)
