"""The design load cases of IEC TS 62600-2, as WEIS's marine generator has them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from tidesynth.batch.loadset.keys import LoadCase
from tidesynth.errors import InputError

_SURVIVAL = {"speeds": "peak-spring", "state": "idling"}
STANDARD: dict[str, dict[str, Any]] = {
    "1.1": {"sea": "operating", "time_share": 1.0},
    "1.2": {"sea": "cut-out", "wave_directions": tuple(map(float, range(0, 360, 30)))},
    "1.3": {"sea": "operating", "turbulence": "extreme"},
    "6.1a": _SURVIVAL | {"sea": "5-year"},
    "6.1b": _SURVIVAL | {"sea": "50-year"},
    "7.1": {"speeds": "mean-spring", "state": "idling", "turbulence": "extreme", "sea": "1-year"},
}
SEAS = tuple(dict.fromkeys(keys["sea"] for keys in STANDARD.values()))


def completed(load_cases: Sequence[LoadCase]) -> list[LoadCase]:
    """Each with what its standard load case supplies. 6.1 becomes 6.1a and 6.1b."""
    found = [each for given in load_cases for each in _completed(given)]
    names = [each.name.casefold() for each in found]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"load_cases: {twice} is there twice; give each its own name")
    return found


def _completed(given: LoadCase) -> Iterator[LoadCase]:
    like = re.sub(r"^dlc[-_ ]?", "", (given.like or given.name).lower())
    parts = [name for name in STANDARD if like in (name, name.rstrip("ab"))]
    if not parts:
        # A bare name would quietly give plain turbulence under a load case's number.
        if given.like or given.model_fields_set == {"name"}:
            raise InputError(
                f"load_cases: {given.like or given.name!r} is not one of {', '.join(STANDARD)}; "
                "use one of those, or describe it in a [[load_cases]] table"
            )
        yield given
    for part in parts:
        keys = {k: v for k, v in STANDARD[part].items() if k not in given.model_fields_set}
        yield given.model_copy(update=keys | {"name": given.name + part[len(like) :], "like": part})
