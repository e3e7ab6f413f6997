"""``tidesynth generate``."""

from pathlib import Path
from typing import Annotated

import typer

from tidesynth.cli import terminal
from tidesynth.cli.terminal import argument, option, say
from tidesynth.errors import InputError


def generate(
    case_path: Annotated[Path, argument("CASE", "A TOML case, or a TurbSim deck.")],
    output: Annotated[
        str, option("DIR|FILE", "A folder, or a file such as inflow.bts.", "--output", "-o")
    ] = ".",
    seed: Annotated[
        int | None, option("N", "For several, use batch. [default: the case's]")
    ] = None,
    format_lists: terminal.FormatsOption = None,
    device: terminal.DeviceOption = "auto",
    threads: terminal.ThreadsOption = None,
    settings: terminal.SettingsOption = None,
    tower: Annotated[
        bool, typer.Option("--tower", help="Add points below the grid, for bts, wnd and zarr.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show solver, memory and disk; write nothing.")
    ] = False,
    seeds: Annotated[str | None, typer.Option("--seeds", hidden=True)] = None,
) -> None:
    """Turn a case into inflow files named DIR/<case>_seed<N>, or into FILE."""
    from tidesynth.cli import destination
    from tidesynth.io.cases.case import load_case, parse_settings
    from tidesynth.io.common.inputs import check_not_input
    from tidesynth.io.common.staging import check_destination
    from tidesynth.io.common.toml import about
    from tidesynth.io.fields import formats
    from tidesynth.machine import available_memory, format_bytes, select_device
    from tidesynth.synth.memory import check_memory, memory_needed
    from tidesynth.synth.plan import Plan

    if seeds is not None:
        raise InputError("--seeds: generate makes one field; use --seed N, or tidesynth batch")
    file = destination.named_file(output)
    folder = file.parent if file else Path(output)
    names = destination.formats_for(file, format_lists)
    changes = parse_settings(settings or [])
    changes |= {} if seed is None else {"seed": seed}
    changes |= {"synthesis.tower": True} if tower else {}
    case = load_case(case_path, changes)
    chosen, disk = select_device(device, threads), formats.disk_needed(case, names)
    copies = formats.copies_needed(case, names)
    with about(case_path):
        check_memory(case, chosen, copies)
        free = check_destination(folder, disk)
        plan = Plan(case, chosen, factor_memory=0)
    if dry_run:
        needed = memory_needed(case, chosen, copies)
        typer.echo(plan.summary)
        memory = f"{format_bytes(needed)} of {format_bytes(available_memory())}"
        say("Memory", f"about {memory} available")
        room = f"{format_bytes(disk)} of {format_bytes(free)}"
        say("Disk", f"up to {room} free, for {', '.join(names)}")
        return
    stem = destination.stem_of(file) if file else f"{case_path.stem}_seed{case.seed}"
    files = {name: file or folder / (stem + formats.FORMATS[name].suffix) for name in names}
    for path in files.values():
        check_not_input(path)
    destination.check_not_a_batchs(folder, stem)
    with terminal.progress_bar("Generating") as progress:
        with about(case_path):
            field = plan._sample_held([case.seed], lambda share: progress(0.9 * share))[0]
        paths = destination.write_files(field, files, chosen)
    typer.echo(field.summary)
    say("Warning", *formats.caveats(field, names))
    if "bts" in names and not case.synthesis.tower:
        say("Note", "For OpenFAST's marine runs add --tower, or it distorts the inertia loads")
    terminal.say_written(*paths)
