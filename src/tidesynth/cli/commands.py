"""The list of commands."""

from importlib import import_module
from typing import Annotated

import typer

from tidesynth._version import __version__
from tidesynth.cli.terminal import bad_input_exits
from tidesynth.io.common.inputs import inputs_guarded

# Each is the function of that name in this module of the package.
_HOMES = {
    "init": "init",
    "generate": "generate",
    "info": "show",
    "plot": "show",
    "validate": "validate",
    "batch": "batch",
    "sbatch": "sbatch",
    "fatigue": "fatigue",
    "inspect": "fit",
    "fit": "fit",
    "sample": "sample",
    "turbsim": "turbsim",
    "convert": "turbsim",
    "schema": "show",
    "doctor": "doctor",
}


def make_app(first_word: str = "") -> typer.Typer:
    """With the one command that ``first_word`` names, or else with all of them."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in [first_word] if first_word in _HOMES else _HOMES:
        command = getattr(import_module(f"tidesynth.cli.{_HOMES[name]}"), name)
        app.command()(bad_input_exits()(inputs_guarded()(command)))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tidesynth {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turbulent inflow for tidal turbine load runs.

    Exit status: 0 done, 1 a check or part of a batch failed, 2 bad input.
    """
