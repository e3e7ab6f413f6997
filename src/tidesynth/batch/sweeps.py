"""Sweeps: lists of changes to a case, each with a label."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tidesynth.errors import InputError
from tidesynth.schema.base import fold_key, fold_name
from tidesynth.schema.keys import apply_changes, dotted_keys

MOST_CASES = 20_000
# TOML has no null, so these words stand for a table that is left out.
_OPTIONAL_TABLES = ("waves", "turbulence.surface", "turbulence.intermittency")
_ABSENT: tuple[Any, ...] = ("none", "calm", "off", False, {})


@dataclass(frozen=True)
class Setting:
    label: str = ""
    """For the file's name."""
    keys: Mapping[str, Any] = field(default_factory=dict)
    """Changes to the case, by dotted key."""
    columns: Mapping[str, Any] = field(default_factory=dict)
    """For the summary table."""


def joined(settings: Sequence[Setting]) -> Setting:
    return Setting(
        "_".join(each.label for each in settings if each.label),
        {key: value for each in settings for key, value in each.keys.items()},
        {key: value for each in settings for key, value in each.columns.items()},
    )


def sweep_axes(sweeps: Iterable[Mapping[str, Any]]) -> list[list[Setting]]:
    """Lists of settings, to be crossed. All one-at-a-time sweeps together make one list."""
    axes, singly = [], list[Setting]()
    for number, sweep in enumerate(sweeps, 1):
        try:
            crossed, settings = _sweep(sweep)
        except InputError as error:
            raise InputError(f"sweep {number}: {error}") from None
        if crossed:
            axes.append(settings)
        else:
            singly += settings
    return axes + [singly] * bool(singly)


def check_apart(axes: Iterable[list[Setting]], changes: Mapping[str, Any]) -> None:
    taken = {".".join(map(fold_key, dotted.split("."))) for dotted in changes}
    for axis in axes:
        swept = {key for setting in axis for key in setting.keys}
        if twice := swept & taken:
            raise InputError(
                f"{min(twice)}: is set by two crossed sweeps, or by a sweep and --set; keep one"
            )
        taken |= swept


def changed(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The base with a setting's changes. Waves of no height are calm water."""
    absent = [key for key in _OPTIONAL_TABLES if fold_name(changes.get(key)) in _ABSENT]
    keys = apply_changes(apply_changes(base, changes), dict.fromkeys(absent))
    stated = dict(dotted_keys(keys))
    if "waves" not in absent and stated.get("waves.height") != 0:
        return keys
    calm: dict[str, Any] = {"waves": None}
    surface = {key.rpartition(".")[2] for key in stated if key.startswith("turbulence.surface.")}
    if surface and not surface & {"flux", "wave_height"}:
        calm["turbulence.surface"] = None
    return apply_changes(keys, calm)


def plain_label(value: Any) -> str:
    """Safe in a file name on any system."""
    return re.sub(r"[^\w.+-]+", "-", f"{value:g}" if isinstance(value, float) else str(value))


def _sweep(sweep: Mapping[str, Any]) -> tuple[bool, list[Setting]]:
    """Whether it is crossed, and its settings. Its keys move together."""
    lists = dict(dotted_keys(sweep))
    mode = fold_name(lists.pop("mode", "crossed"))
    name, labels = lists.pop("name", None), lists.pop("labels", None)
    if mode not in ("crossed", "one-at-a-time"):
        raise InputError(f'mode: is {mode!r}; use "crossed" or "one-at-a-time"')
    if "seed" in lists:
        raise InputError("seed: cannot be swept; use seeds")
    columns = [*lists.values(), *([labels] if labels is not None else [])]
    lengths = {len(column) if isinstance(column, list) else 0 for column in columns}
    if not lists or len(lengths) > 1 or 0 in lengths:
        raise InputError('give case keys as lists of one length, such as "flow.speed" = [1.5, 2.5]')
    first, crossed = next(iter(lists)), mode == "crossed"
    name = plain_label(name or first.removeprefix("turbulence.").removeprefix("flow."))
    settings = []
    for index, value in enumerate(lists[first]):
        keys = {key: values[index] for key, values in lists.items()}
        label = labels[index] if labels else index + 1 if isinstance(value, dict | list) else value
        shown = {key: each for key, each in keys.items() if not isinstance(each, dict | list)}
        shown |= {f"sweep.{name}": label} if crossed else {"sweep": name, "setting": label}
        settings.append(Setting(f"{name}-{plain_label(label)}", keys, shown))
    return crossed, settings
