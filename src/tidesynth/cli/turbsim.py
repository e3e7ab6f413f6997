"""``tidesynth turbsim`` and ``tidesynth convert``."""

from pathlib import Path
from typing import Annotated

import typer

from tidesynth.cli import terminal
from tidesynth.cli.terminal import DeviceOption, ThreadsOption, argument
from tidesynth.errors import InputError


def turbsim(
    path: Annotated[Path, argument("DECK", "A TurbSim input file.")],
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
) -> None:
    """Run a TurbSim deck, and write what it asks for beside it, under TurbSim's names."""
    from tidesynth.cli import destination
    from tidesynth.io.cases.case import case_from_keys
    from tidesynth.io.common.staging import check_destination
    from tidesynth.io.common.toml import about
    from tidesynth.io.fields.formats import FORMATS, disk_needed
    from tidesynth.io.turbsim import outputs
    from tidesynth.io.turbsim.deck import Deck
    from tidesynth.io.turbsim.translate import deck_keys
    from tidesynth.machine import select_device
    from tidesynth.synth.plan import Plan

    deck = Deck.read(path)
    case = case_from_keys(deck_keys(deck), path, {})
    outputs.check_outputs_asked(deck)
    endings = [FORMATS[name].suffix for name in outputs.formats_asked(deck)] + [".sum"]
    endings += [suffix for flag, (suffix, _) in outputs._OTHERS.items() if deck.flag(flag)]
    destination.check_not_inputs(map(path.with_suffix, endings), destination.deck_inputs(deck))
    destination.check_not_a_batchs(path.parent, path.stem)
    chosen = select_device(device, threads)
    with about(path), terminal.progress_bar("Generating") as progress:
        plan = Plan(case, chosen, factor_memory=0)
        # Text planes take eight bytes a value: twice what HAWC2 boxes do.
        sizes = outputs.formats_asked(deck) + ["hawc2"] * 2 * deck.flag("WrFMTFF")
        check_destination(path.parent, disk_needed(case, sizes))
        field = plan.sample(progress=progress)
    paths = outputs.write_outputs(deck, field, chosen)
    typer.echo(field.summary)
    terminal.say_written(*paths)


def convert(
    source: Annotated[Path, argument("IN", "A deck, a case or a field.")],
    target: Annotated[Path, argument("OUT", "A .toml case, or a field in another format.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
) -> None:
    """Turn a deck into a case with every default spelt out, or a field into another format."""
    from tidesynth.cli import destination
    from tidesynth.io.cases.case import case_text, load_case
    from tidesynth.io.common.staging import staged
    from tidesynth.io.fields import formats
    from tidesynth.machine import select_device

    if source.resolve() == target.resolve():
        raise InputError(f"{target}: is the input; choose another name")
    if destination.is_folder(target):
        raise InputError(f"{target}: is a folder; give a file name")
    if target.suffix.lower() == ".toml":
        is_field = source.name.lower().endswith(formats.SUFFIXES)
        if (case := formats.read_field(source).case if is_field else load_case(source)) is None:
            raise InputError(
                f"{source}: holds no case; convert it to another kind of field instead"
            )
        if not is_field:
            destination.check_not_inputs([target], destination.case_inputs(source, {}))
        with staged(target, replace=overwrite) as staging:
            staging.write_text(target, case_text(case))
        paths, warnings = [target], list(case.warnings)
    else:
        name, field = formats.format_of(target), formats.read_field(source)
        destination.check_not_a_batchs(target.parent, destination.stem_of(target))
        cpu = select_device("cpu")
        paths = destination.write_files(field, {name: target}, cpu, [source], replace=overwrite)
        warnings = list(formats.caveats(field, [name]))
        if field.tower is None and (tower := source.with_suffix(".twr")).exists():
            warnings.append(f"The tower points in {tower.name} are not carried over")
    terminal.say("Warning", *warnings)
    terminal.say_written(*paths)
