"""What the commands share: options, errors and the progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tidesynth.errors import InputError

if TYPE_CHECKING:
    from tidesynth.io.common.results import Result

FAILED, BAD_INPUT = 1, 2


def option(metavar: str, text: str, *flags: str) -> Any:
    """Without ``flags``, it is named for its parameter."""
    return typer.Option(*flags, metavar=metavar, help=text)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text)


SettingsOption = Annotated[
    list[str] | None, option("KEY=VALUE", "Change a case key, such as grid.ny=41.", "--set")
]
FormatsOption = Annotated[
    list[str] | None,
    option("LIST", "Any of bts, wnd, bladed, hawc2, zarr.  [default: bts]", "--format"),
]
JsonOption = Annotated[Path | None, option("FILE", "Write every result as JSON.", "--json")]
ReportOption = Annotated[Path | None, option("FILE.html", "Write a one-page report.", "--report")]
SiteOption = Annotated[Path | None, option("SITE", "Measurements to compare with.", "--site")]
ToleranceOption = Annotated[
    float | None, option("SHARE", "How far mean and sigma may be from the site's, such as 0.05.")
]
SchedulerOption = Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler.")]
DeviceOption = Annotated[str, option("auto|cpu|gpu", "Where to compute.")]
ThreadsOption = Annotated[int | None, option("N", "CPU threads.  [default: the allocation]")]


def say(label: str, *texts: str) -> None:
    """A summary line for each text."""
    from tidesynth.reporting.plain import labelled

    for text in texts:
        typer.echo(labelled(label, text))


def show_verdict(result: object) -> None:
    for line in str(result).split("\n"):
        typer.secho(line, fg="red" if "FAIL" in line else None, bold="FAIL" in line or None)


def deliver_verdict(result: "Result", json_path: Path | None, report: Path | None) -> None:
    """The verdict stays the last line, for scripts, and is shown even if a file fails."""
    from tidesynth.io.common.results import write_results

    try:
        write_results(result, json_path, report)
        say_written(*filter(None, [json_path, report]))
    finally:
        show_verdict(result)


def say_written(*paths: Path) -> None:
    """Never wrapped, so that a path can be copied."""
    for path in paths:
        typer.echo(f"{'Wrote':<10}{path}")


@contextmanager
def activity(label: str) -> Iterator[Callable[[str], None]]:
    """For work of unknown length: a function that takes how far it is. Only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda state: None
        return
    from rich.console import Console

    with Console(stderr=True).status(label) as status:
        yield lambda state: status.update(f"{label}: {state}")


@contextmanager
def bad_input_exits() -> Iterator[None]:
    """Print bad input as a message, not a traceback."""
    try:
        yield
    except InputError as error:
        for line in str(error).split("\n"):
            typer.echo(f"Error: {''.join(c if c.isprintable() else '?' for c in line)}", err=True)
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError as error:
        cause = f" ({error})" if str(error) else ""
        remedy = "use fewer points, steps or threads, or --device cpu"
        typer.echo(f"Error: out of memory{cause}; {remedy}", err=True)
        raise typer.Exit(BAD_INPUT) from None


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A function that takes the share done. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)
