"""``tidesynth info``, ``tidesynth plot`` and ``tidesynth schema``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from tidesynth.cli import terminal
from tidesynth.cli.terminal import argument, option
from tidesynth.errors import InputError

FieldArgument = Annotated[
    Path, argument("FIELD", "A .bts, .wnd, .hawc or .zarr, ours or TurbSim's.")
]


def info(path: FieldArgument, json_path: terminal.JsonOption = None) -> None:
    """Print what a field file holds: its grid, record, mean flow and sigma."""
    from tidesynth.io.common.results import check_outputs, write_json
    from tidesynth.io.fields.formats import format_of, read_field
    from tidesynth.viewing.description import description_of, facts_of

    check_outputs([json_path], inputs=[path])
    facts = facts_of(field := read_field(path))
    terminal.say("File", f"{path}, in the {format_of(path)} format")
    typer.echo(description_of(field, facts))
    if json_path:
        write_json(facts, json_path)


def plot(
    path: FieldArgument,
    output: Annotated[
        Path | None,
        option(
            "FILE",
            "A .png, .pdf or .svg, or a .gif to animate.  [default: FIELD.png]",
            "--output",
            "-o",
        ),
    ] = None,
    animate: Annotated[
        bool, typer.Option("--animate", help="Animate the plane, as a .gif.")
    ] = False,
    time: Annotated[
        float, option("S", "The time of the plane, or where its animation starts.")
    ] = 0.0,
    component: Annotated[str, option("u|v|w", "What the plane shows.")] = "u",
) -> None:
    """Draw a field's rotor plane, hub series, profiles and spectra."""
    from tidesynth.io.common.results import check_outputs
    from tidesynth.io.fields.formats import read_field
    from tidesynth.viewing.figures import ANIMATION, STILLS, draw

    if component.lower() not in ("u", "v", "w"):
        raise InputError(f"--component: is {component!r}; use u, v or w")
    field = read_field(path)
    output = output or path.with_suffix(ANIMATION if animate else STILLS[0])
    endings = (ANIMATION,) if animate else (*STILLS, ANIMATION)
    if output.suffix.lower() not in endings:
        raise InputError(
            f"{output}: cannot be drawn; give a name that ends in {', '.join(endings)}"
        )
    check_outputs([output], inputs=[path])
    draw(field, output, path.name, component.lower(), time)
    terminal.say_written(output)


def schema(
    kind: Annotated[str, argument("case|study|site", "The kind of file.")],
    output: Annotated[Path | None, option("FILE", "[default: print it]", "--output", "-o")] = None,
) -> None:
    """Give the JSON Schema with which an editor completes and checks a file."""
    from tidesynth.io.common.staging import staged
    from tidesynth.json_schemas import FILES, json_schema

    if kind.lower() not in FILES:
        raise InputError(f"{kind!r} is not a kind of file; use one of: {', '.join(FILES)}")
    if output and output.suffix.lower() != ".json":
        raise InputError(f"{output}: the schema is JSON; give a name that ends in .json")
    text = json.dumps(json_schema(kind.lower()), indent=1) + "\n"
    if not output:
        return typer.echo(text, nl=False)
    with staged(output) as staging:
        staging.write_text(output, text)
    return terminal.say_written(output)
