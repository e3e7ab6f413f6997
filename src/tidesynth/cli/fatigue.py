"""``tidesynth fatigue``."""

from pathlib import Path
from typing import Annotated

import typer

from tidesynth.cli import terminal
from tidesynth.cli.terminal import argument, option
from tidesynth.errors import InputError


def fatigue(
    folder: Annotated[Path, argument("DIR", "The folder of a load set.")],
    channels: Annotated[
        list[str] | None,
        option("NAME", "An OpenFAST output.  [default: blade root and thrust]", "--channel"),
    ] = None,
    exponents: Annotated[
        list[float] | None, option("M", "A Wohler exponent.  [default: 4 and 10]", "--exponent")
    ] = None,
    proxies: Annotated[
        bool, typer.Option("--proxies", help="Give the fields' proxies, not OpenFAST's loads.")
    ] = False,
    json_path: terminal.JsonOption = None,
) -> None:
    """Give a load set's lifetime damage-equivalent loads, weighted by its hours."""
    from tidesynth.batch.ledger import Ledger
    from tidesynth.batch.loadset.fatigue import openfast_fatigue, proxy_fatigue, with_hours
    from tidesynth.batch.tables import load_case_rows
    from tidesynth.io.common.results import check_outputs, write_json
    from tidesynth.io.common.toml import about
    from tidesynth.io.fields.manifest import MANIFEST

    if not all(1 <= exponent <= 30 for exponent in exponents or ()):
        raise InputError("--exponent: must be from 1 to 30; steel has 3 to 5, composites 10 to 14")
    check_outputs([json_path], inputs=[folder / MANIFEST])
    ledger = Ledger(folder)
    with about(folder):
        if not (roster := ledger.roster).studies:
            raise InputError(
                "holds no load set; give the folder, with its .receipts, that tidesynth batch "
                "wrote for a study with load_cases and hours"
            )
        timed = with_hours(load_case_rows(ledger.finished(), roster), roster)
    if not proxies and all("openfast_run" in row for row, _ in timed):
        duties = roster.cases
        for row, receipt in timed:
            if not ledger.has_current_run(duties[row["case"]], receipt):
                raise InputError(
                    f"{folder / row['openfast_run']}: is not written for its present field, sea "
                    "and model; run the batch again, and then OpenFAST"
                )
        names = channels and [name.strip() for text in channels for name in text.split(",")]
        with terminal.progress_bar("Counting cycles") as progress:
            result = openfast_fatigue(folder, timed, names or None, exponents, progress)
    elif channels or exponents:
        raise InputError(
            "--channel and --exponent: are for OpenFAST's loads, which need [openfast] in the "
            "study; the proxies' exponent is the base's rotor.wohler_exponent"
        )
    elif not (result := proxy_fatigue(timed)).loads:
        raise InputError(
            f"{folder}: its fields have no proxies for one rotor; give the base a [rotor] that "
            "fits the grid, and run the batch again"
        )
    typer.echo(result)
    if json_path:
        write_json(result.to_dict(), json_path)
