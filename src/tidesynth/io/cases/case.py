"""Case files."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.io.common.text import read_text
from tidesynth.io.common.toml import about, read_toml, toml_text
from tidesynth.schema.base import fold_key, fold_name
from tidesynth.schema.keys import apply_changes, dotted_keys

# The column that a table's values are listed against, by the key that holds the table.
_AXES = {"spectrum": "frequency", "coherence": "reduced_frequency"}
_NAMED_MODELS = ("profile", "spectrum", "coherence")
_DEEPEST_TABLE = 8


def load_case(path: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case file or a TurbSim deck.

    Any tables, measured series and site that it names are read in, so the case stands alone.

    Parameters
    ----------
    path : str or path
        TOML or a TurbSim deck, whatever its name ends in.
    changes : mapping, optional
        Values by dotted key, which replace the file's. ``None`` removes a key.

    Returns
    -------
    Case

    Raises
    ------
    InputError
        If a file cannot be read, or a key is missing, unknown or out of range.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> tidesynth.load_case("case.toml", {"flow.speed": 3.0}).flow.speed
    3.0
    """
    path = Path(path)
    return case_from_keys(read_case_keys(path), path, changes or {})


def read_case_keys(path: Path) -> dict[str, Any]:
    """From TOML or from a TurbSim deck."""
    with suppress(InputError):
        return read_toml(path)
    if not is_deck(path):
        return read_toml(path)
    from tidesynth.io.turbsim.deck import Deck
    from tidesynth.io.turbsim.translate import deck_keys

    return deck_keys(Deck.read(path))


def is_deck(path: Path) -> bool:
    """By its content. Only a file that is neither TOML nor like a deck goes by its name."""
    text = read_text(path)
    with suppress(InputError):
        return not read_toml(path)
    from tidesynth.io.turbsim.deck import looks_like_deck

    # A converted case holds its deck.
    if re.search(r"^\[turbsim\]", text, re.MULTILINE):
        return False
    return looks_like_deck(text) or path.suffix.lower() in (".inp", ".in")


def case_text(case: Case) -> str:
    """A case file that stands alone, with every default spelt out."""
    return toml_text(case.to_dict())


def case_from_keys(keys: Mapping[str, Any], path: Path, changes: Mapping[str, Any]) -> Case:
    """The case in keys that were read from ``path``."""
    with about(path):
        # Only convert reads the deck that a case came from.
        keys = {key: value for key, value in keys.items() if fold_key(key) != "turbsim"}
        keys, notes = apply_changes(keys, changes), list[str]()
        stated = dict(dotted_keys(keys)).get("flow.depth")
        depth = stated if isinstance(stated, int | float) else None
        given = set(map(fold_key, keys))
        if "base" in given:
            raise InputError("is a study, not a case; run it with tidesynth batch")
        if "classes" in given:
            raise InputError(
                "is a site file, not a case; name it in a case, as [site] file = ... and tide = "
                "..., or give it to validate with --site"
            )
        keys = _with_tables(keys, path.parent, (), depth, notes)
        keys = _with_series(keys, path.parent, depth, notes)
        if "site" in given:
            from tidesynth.io.cases.site import with_site

            keys = with_site(keys, path.parent)
        name = path.stem[:200].encode(errors="replace").decode()
        return Case.from_dict(keys if "name" in given else {"name": name, **keys})


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """``key=value`` words as changes. Values are TOML or plain text; none removes the key."""
    changes: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"--set {setting}: write it as key=value, such as grid.ny=41")
        changes.pop(key, None)  # so that the last setting also comes last
        try:
            changes[key] = tomllib.loads(f"value = {text}")["value"] if text else None
        except (ValueError, RecursionError):
            if text[0] in "{[":
                raise InputError(
                    f"--set {key}: {text!r:.80} is not TOML; quote the whole setting for the "
                    """shell and names within it, as in 'flow.profile={model="uniform"}'"""
                ) from None
            changes[key] = text
    return changes


def _with_series(
    keys: Mapping[str, Any], folder: Path, depth: float | None, warnings: list[str]
) -> dict[str, Any]:
    """The keys with each constraint's file read in, and with the warnings from every file."""
    keys, duration = dict(keys), dict(dotted_keys(keys)).get("time.duration")
    for key, entries in keys.items():
        if fold_key(key) == "constraints" and isinstance(entries, list) and entries:
            from tidesynth.io.cases.constraints import with_series

            try:
                read = [with_series(each, folder, duration, depth, warnings) for each in entries]
            except InputError as error:
                raise InputError(f"constraints: {error}") from None
            keys[key] = [entry for entry, _ in read]
            begins = [time for _, time in read if time is not None]
            if begins and (apart := max(begins) - min(begins)) > 0.01:
                warnings += [
                    f"By their files' clocks the constraints begin up to {apart:.4g} s apart, yet "
                    "they are imposed together; if the clocks agree, line them up with start"
                ]
    if warnings and isinstance(earlier := keys.get("warnings", []), list):
        keys["warnings"] = [*earlier, *dict.fromkeys(warnings)]
    return keys


def _with_tables(
    keys: Mapping[str, Any],
    folder: Path,
    path: tuple[str, ...],
    depth: float | None,
    notes: list[str],
) -> dict[str, Any]:
    """The keys with each ``{file, column}`` replaced by the table that it names."""
    folded = {fold_key(key): value for key, value in keys.items()}
    if len(path) < 2 or "file" not in folded:
        return {
            key: _with_tables(value, folder, (*path, fold_key(key)), depth, notes)
            if isinstance(value, Mapping) and len(path) < _DEEPEST_TABLE
            else value
            for key, value in keys.items()
        }
    where, axis = ".".join(path), _AXES.get(path[-1], "z")
    file, column = folded.pop("file"), folded.pop("column", None)
    if not isinstance(file, str | PathLike) or not isinstance(column, str):
        raise InputError(f'{where}: write it as {{ file = "table.csv", column = "heading" }}')
    if folded.keys() & {axis, "y", "value"}:
        raise InputError(f"{where}: gives both a file and its own {axis} or value; keep one")
    from tidesynth.io.measurements.tables.case_tables import read_columns, read_plane

    try:
        source = folder / str(file).replace("\\", "/")
        if path[-1] == "profile" and fold_name(folded.get("model")) == "plane":
            return folded | read_plane(source, column, depth, notes)
        table = read_columns(source, axis, column, path[-1], depth, notes)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    model = {"model": "table"} if path[-1] in _NAMED_MODELS else {}
    return model | folded | {axis: table[0], "value": table[1]}
