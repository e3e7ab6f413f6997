"""``tidesynth turbsim`` and ``tidesynth convert``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tidesynth.cli import terminal
from tidesynth.cli.terminal import DeviceOption, ThreadsOption, argument
from tidesynth.errors import InputError

if TYPE_CHECKING:
    from tidesynth.case.case import Case
    from tidesynth.io.turbsim.deck import Deck

LikeTurbSim = Annotated[
    bool,
    typer.Option(
        "--like-turbsim", help="Give TurbSim's statistics, faults included, for comparing."
    ),
]
_DECK_ENDINGS = (".inp", ".in", ".dat", ".txt", ".ipt")


def turbsim(
    path: Annotated[Path, argument("DECK", "A TurbSim input file.")],
    like_turbsim: LikeTurbSim = False,
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
) -> None:
    """Run a TurbSim deck, and write what it asks for beside it, under TurbSim's names."""
    from tidesynth.cli import destination
    from tidesynth.io.cases.case import is_deck
    from tidesynth.io.common.inputs import check_not_input
    from tidesynth.io.common.staging import check_destination
    from tidesynth.io.common.toml import about
    from tidesynth.io.fields.formats import disk_needed
    from tidesynth.io.turbsim import outputs
    from tidesynth.io.turbsim.deck import Deck
    from tidesynth.machine import select_device
    from tidesynth.synth.plan import Plan

    if path.suffix.lower() == ".toml" and not is_deck(path):
        raise InputError(f"{path}: is not a TurbSim deck; run a case with tidesynth generate")
    deck = Deck.read(path)
    case = _case_of(deck, like_turbsim)
    outputs.check_outputs_asked(deck)
    for output in outputs.output_paths(deck).values():
        check_not_input(output)
    destination.check_not_a_batchs(path.parent, path.stem)
    chosen, formats = select_device(device, threads), outputs.formats_asked(deck)
    with about(path), terminal.progress_bar("Generating") as progress:
        plan = Plan(case, chosen, factor_memory=0)
        # Text planes take eight bytes a value: twice what HAWC2 boxes do.
        disk = disk_needed(case, formats + ["hawc2"] * 2 * deck.flag("WrFMTFF"))
        uncut = (
            outputs.whole_record(case) if "hawc2" in formats and not case.time.periodic else None
        )
        check_destination(path.parent, disk + (disk_needed(uncut, ["hawc2"]) if uncut else 0))
        field = plan.sample(progress=progress)
        whole = Plan(uncut, chosen, factor_memory=0).sample() if uncut else field
    paths = outputs.write_outputs(deck, field, whole, chosen)
    typer.echo(field.summary)
    terminal.say("Warning", *outputs.renamings(deck))
    terminal.say_written(*paths)


def _case_of(deck: "Deck", like_turbsim: bool) -> "Case":
    from tidesynth.io.cases.case import case_from_keys
    from tidesynth.io.turbsim.translate import deck_keys

    changes = {"synthesis.like_turbsim": deck.version} if like_turbsim else {}
    return case_from_keys(deck_keys(deck), deck.path, changes)


def convert(
    source: Annotated[Path, argument("IN", "A deck, a case or a field.")],
    target: Annotated[Path, argument("OUT", "A .toml case, a deck, or a field in another format.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
    like_turbsim: LikeTurbSim = False,
) -> None:
    """Turn a deck into a case and back, or a field into another format."""
    from tidesynth.cli import destination
    from tidesynth.io.cases.case import case_text, is_deck, load_case
    from tidesynth.io.common.staging import staged
    from tidesynth.io.common.toml import read_toml
    from tidesynth.io.fields import formats
    from tidesynth.machine import select_device

    if source.resolve() == target.resolve():
        raise InputError(f"{target}: is the input; choose another name")
    if destination.is_folder(target):
        raise InputError(f"{target}: is a folder; give a file name")
    is_field, ending = source.name.lower().endswith(formats.SUFFIXES), target.suffix.lower()
    from_deck = not is_field and is_deck(source)
    if like_turbsim and not (from_deck and ending == ".toml"):
        raise InputError("--like-turbsim: is for turning a deck into a case; leave it out")
    if not is_field and ending not in (".toml", *_DECK_ENDINGS * (not from_deck)):
        raise InputError(
            f"{target}: a deck becomes a .toml, and a case a .toml or an .inp; for a field, use "
            "tidesynth generate"
        )
    if is_field and ending != ".toml":
        name, field = formats.format_of(target), formats.read_field(source)
        destination.check_not_a_batchs(target.parent, destination.stem_of(target))
        paths = destination.write_files(field, {name: target}, select_device("cpu"), overwrite)
        terminal.say("Warning", *formats.caveats(field, [name]))
        return terminal.say_written(*paths)

    from tidesynth.io.turbsim.deck import Deck
    from tidesynth.io.turbsim.round_trip import kept_deck, write_deck

    if deck := Deck.read(source) if from_deck else None:
        case: Case | None = _case_of(deck, like_turbsim)
    else:
        case = formats.read_field(source).case if is_field else load_case(source)
    if case is None:
        raise InputError(f"{source}: holds no case; convert it to another kind of field instead")
    with staged(target, replace=overwrite) as staging:
        if ending == ".toml":
            staging.write_text(target, case_text(case) + (kept_deck(deck) if deck else ""))
        else:
            write_deck(case, read_toml(source).get("turbsim"), source, target, staging)
    terminal.say("Warning", *case.warnings)
    return terminal.say_written(*staging.paths)
