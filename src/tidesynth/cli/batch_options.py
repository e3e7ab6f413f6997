"""The options that ``batch`` and ``sbatch`` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tidesynth.cli import terminal
from tidesynth.cli.terminal import option

if TYPE_CHECKING:
    from tidesynth.batch.queues import Resources

Study = Annotated[Path, terminal.argument("CASE_OR_STUDY", "A case or a study file.")]
Folder = Annotated[Path, option("DIR", "Where to write the fields.", "--output", "-o")]
Seeds = Annotated[str | None, option("LIST", "Such as 1-30 or 1,5,10-12.  [default: the file's]")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files of a changed case.")]
Memory = Annotated[
    str | None,
    option("SIZE", "For each process, such as 8G.  [default: the allocation; 4G in a queue]"),
]
Tower = Annotated[
    bool,
    typer.Option("--tower", help="Add points down to the bed, as OpenFAST's marine runs need."),
]
Folders = Annotated[bool, typer.Option("--folders", help="Give each load case its own folder.")]
Walltime = Annotated[
    str | None, option("H:MM:SS", "For each job in a queue.  [default: the site's, or an hour]")
]
Queue = Annotated[str | None, option("NAME", "The queue to submit to.", "--queue", "--partition")]
Account = Annotated[str | None, option("NAME", "The account to charge.")]


def resources(
    threads: int | None,
    memory: str | None,
    walltime: str | None,
    queue: str | None,
    account: str | None,
) -> "Resources":
    from tidesynth.batch.queues import Resources, parse_bytes
    from tidesynth.schema.keys import checked

    keys = {"cores": threads or 2, "memory_bytes": parse_bytes(memory or "4G")}
    walltime = walltime or "01:00:00"
    return checked(Resources, keys | {"walltime": walltime, "queue": queue, "account": account})
