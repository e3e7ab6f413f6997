"""Keeping a deck inside the case that is made from it, so that it can be written again."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.io.common.staging import Staging
from tidesynth.io.common.text import read_text
from tidesynth.io.turbsim.deck import Deck
from tidesynth.io.turbsim.flow import DeckFlow
from tidesynth.io.turbsim.translate import deck_keys
from tidesynth.schema.keys import dotted_keys

_HEADING = "\n# Only tidesynth convert reads this, to write the deck again. It may be deleted.\n"
_NOT_IN_A_DECK = ("name", "assumed", "warnings", "rotor", "flow.depth", "synthesis.like_turbsim")
_LINES = {
    "grid.ny": "NumGrid_Y",
    "grid.nz": "NumGrid_Z",
    "grid.width": "GridWidth",
    "grid.height": "GridHeight",
    "grid.hub_height": "HubHt",
    "time.step": "TimeStep",
    "flow.yaw": "HFlowAng",
    "flow.upflow": "VFlowAng",
    "flow.profile.exponent": "PLExp",
    "synthesis.tower": "WrADTWR",
}


def kept_deck(deck: Deck) -> str:
    """The ``[turbsim]`` table: the deck and the files that it uses, as text."""
    import tomlkit

    flow, texts = DeckFlow(deck), {"deck": deck.source}
    if flow.model in ("USRINP", "TIMESR"):
        texts["UserFile"] = read_text(deck.file("UserFile"))
    if flow.profile_kind == "USR" and "ProfileFile" in deck.lines:
        texts["ProfileFile"] = read_text(deck.file("ProfileFile"))
    table = {key: tomlkit.string(text, multiline=True) for key, text in texts.items()}
    return _HEADING + tomlkit.dumps({"turbsim": table})


def write_deck(case: Case, kept: Any, source: Path, target: Path, staging: Staging) -> None:
    """The deck that ``source`` was made from, with the changes that have been made to it since."""
    if not isinstance(kept, Mapping) or not all(
        isinstance(t, str) for t in (kept.get("deck"), *kept.values())
    ):
        raise InputError(
            f"{source}: was not converted from a deck, and a deck cannot say all that a case can; "
            "run it with tidesynth generate"
        )
    with tempfile.TemporaryDirectory() as scratch:
        deck, files = Deck.parse(Path(scratch, source.name), kept["deck"]), {}
        for key in {"UserFile", "ProfileFile"} & kept.keys():
            name = f"{target.stem}_{key}.txt" if key in deck.lines else "UsrSpec.inp"
            deck, files[name] = (
                deck.changed({key: f'"{name}"'} if key in deck.lines else {}),
                kept[key],
            )
            Path(scratch, name).write_text(kept[key], encoding="utf-8")
        deck = deck.changed(_edits(case, deck))
        if left := _differences(case, Case.from_dict(deck_keys(deck))):
            raise InputError(
                f"{source}: {', '.join(list(left)[:4])}: its deck cannot be made to give this; "
                "undo that change, convert, and edit the deck"
            )
    staging.write_text(target, deck.source.rstrip("\n") + "\n")
    for name, text in files.items():
        staging.write_text(target.with_name(name), text)


def _differences(case: Case, other: Case) -> dict[str, Any]:
    """The case's values where the other's are not the same."""
    own, theirs = (dict(dotted_keys(each.to_dict())) for each in (case, other))
    return {
        key: own.get(key)
        for key in own | theirs
        if own.get(key) != theirs.get(key)
        and not f"{key}.".startswith(tuple(f"{n}." for n in _NOT_IN_A_DECK))
    }


def _edits(case: Case, deck: Deck) -> dict[str, Any]:
    changed = _differences(case, Case.from_dict(deck_keys(deck)))
    edits = {line: changed[key] for key, line in _LINES.items() if changed.get(key) is not None}
    if "seed" in changed:
        upper, lower = divmod(case.seed, 2**32)
        edits["RandSeed1"] = lower - 2**32 * (lower >= 2**31)
        if upper or deck.word("RandSeed2") not in ("RANLUX", "RNSNLW"):
            edits["RandSeed2"] = upper
    if "turbulence.scaling" in changed:
        edits["ScaleIEC"] = {"hub": 1, "exact": 2}.get(case.turbulence.scaling, 0)
    if "time.duration" in changed and case.time.periodic:
        edits |= {"AnalysisTime": case.time.duration, "UsableTime": '"ALL"'}
    return edits
