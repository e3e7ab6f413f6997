"""``tidesynth init``."""

import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from tidesynth.cli.terminal import argument, option
from tidesynth.errors import InputError


def init(
    path: Annotated[
        Path | None, argument("[FILE]", "Where to write it.  [default: NAME.toml, or case.toml]")
    ] = None,
    example: Annotated[str | None, option("NAME", "Start from a shipped example.")] = None,
    list_examples: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
) -> None:
    """Write a commented case file to start from."""
    from tidesynth.io.common.staging import staged
    from tidesynth.schema.base import fold_name, suggest

    examples = {
        item.name.removesuffix(".toml"): item.read_text(encoding="utf-8")
        for item in sorted(files("tidesynth").joinpath("examples").iterdir(), key=str)
        if item.name.endswith(".toml")
    }
    if list_examples:
        for name, text in examples.items():
            typer.echo(f"{name:<16}{text.splitlines()[0].removeprefix('# ')}")
        return
    name = fold_name(example or "template")
    if name not in examples:
        hint = f"{suggest(name, examples)} (--list describes them)"
        raise InputError(f"--example: unknown example {example!r}; {hint}")
    path = path or Path(f"{name if example else 'case'}.toml")
    with staged(path) as staging:
        if path.exists():
            raise InputError(f"{path}: already exists; move it, or give another FILE")
        staging.write_text(path, examples[name])
    is_study = "base" in tomllib.loads(examples[name])
    command = f"batch {path} -o {path.stem}" if is_study else f"generate {path}"
    typer.echo(f"Wrote {path}. Edit it, then run: tidesynth {command}")
