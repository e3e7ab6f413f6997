"""The command line: parse, call the library, print. Nothing else in the package prints.

Commands import the library when they run, so that ``--help`` is quick and NumPy starts after
:func:`main` has limited its threads.
"""

import gc
import os
import signal
import sys
from typing import Annotated

import typer

from tidesynth._version import __version__
from tidesynth.cli.batch import batch, sbatch
from tidesynth.cli.fit import fit
from tidesynth.cli.generate import generate
from tidesynth.cli.init import init
from tidesynth.cli.sample import sample
from tidesynth.cli.turbsim import convert, turbsim
from tidesynth.cli.validate import validate

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(init)
app.command()(generate)
app.command()(validate)
app.command()(batch)
app.command()(sbatch)
app.command()(fit)
app.command()(sample)
app.command()(turbsim)
app.command()(convert)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tidesynth {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turbulent inflow for tidal turbine load runs.

    Exit status: 0 done, 1 validation or part of a batch failed, 2 bad input.
    """


def main() -> None:
    # The package runs its own threads; BLAS's would start at import and spin on other cores.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    # Imports make many objects and little garbage; looking for it slows start-up.
    gc.set_threshold(200_000)
    # A scheduler's SIGTERM should remove temporary files, as Ctrl-C does.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="tidesynth")
