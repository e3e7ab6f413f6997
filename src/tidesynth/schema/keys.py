"""Nested keys: changing them by dotted name, and explaining what is wrong with them."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from tidesynth.errors import InputError
from tidesynth.schema.base import KeyProblem, Schema, fold_key, suggest

_Section = TypeVar("_Section", bound=Schema)

_MOST_PROBLEMS = 8
# Setting one of a pair replaces the other.
_RIVALS = {"sigma": "intensity", "intensity": "sigma", "veer": "veer_rate", "veer_rate": "veer"}
_LISTS_OF_TABLES = ("constraints", "events", "wakes")


def checked(schema: type[_Section], keys: Mapping[str, Any]) -> _Section:
    """The keys as ``schema``, or an ``InputError`` with a line for each key at fault."""
    try:
        return schema.model_validate(keys)
    except ValidationError as error:
        details = error.errors()
        # A list whose only entry is faulty also counts as empty.
        real = [each for each in details if not (each["type"] == "too_short" and each["input"])]
        problems = [_explain(schema, detail) for detail in real or details]
        raise InputError("\n".join(problems[:_MOST_PROBLEMS])) from None


def given_keys(section: Schema) -> dict[str, Any]:
    """The keys that were given, nested, with any Python models left as they are."""
    keys = {}
    for key, value in section:
        if key in section.model_fields_set or key == "model":
            ours = isinstance(value, Schema) and type(value).__module__.startswith("tidesynth.")
            keys[key] = given_keys(value) if ours else value
    return keys


def dotted_keys(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from dotted_keys(value, f"{prefix}{fold_key(key)}.")
        else:
            yield prefix + fold_key(key), value


def apply_changes(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the nested keys with each dotted key set, or removed if its value is ``None``."""
    changed = dict(keys)
    for dotted, value in changes.items():
        _change(changed, [fold_key(part) for part in dotted.split(".")], value, dotted)
    return changed


def _change(table: dict[str, Any], path: list[str], value: Any, dotted: str) -> None:
    key, *rest = path
    inner = _pop(table, key)
    if not rest:
        if inner is None and value is None and key not in _known_keys():
            raise InputError(f"{dotted}: unknown key; {suggest(key, _known_keys())}")
        if value is not None:
            _pop(table, _RIVALS.get(key, key))
            table[key] = value
    elif key in _LISTS_OF_TABLES and isinstance(inner, list | tuple | None):
        table[key] = _changed_entries(list(inner or ()), path, value, dotted)
    elif isinstance(inner, str | Mapping | None):
        table[key] = {"model": inner} if isinstance(inner, str) else dict(inner or {})
        _change(table[key], rest, value, dotted)
    else:
        raise InputError(f"{dotted}: {key} is not a table; set {key} as a whole")


def _changed_entries(entries: list[Any], path: list[str], value: Any, dotted: str) -> list[Any]:
    """Entries count from 1, as in messages. The number after the last adds one."""
    key, number, *rest = path
    if number not in map(str, range(1, len(entries) + 1 + (value is not None))):
        example = ".".join([key, "1", *(rest if number.isdecimal() else path[1:])])
        raise InputError(
            f"{dotted}: {key} is a list of {len(entries)}; name an entry by its number from 1, as "
            f"in {example}, or set {key} as a whole"
        )
    index = int(number) - 1
    if rest:
        entry = entries[index] if index < len(entries) else {}
        entry = given_keys(entry) if isinstance(entry, Schema) else entry
        if not isinstance(entry, Mapping):
            raise InputError(f"{dotted}: entry {number} is not a table; set {key} as a whole")
        entry = dict(entry)
        _change(entry, rest, value, dotted)
        value = entry
    entries[index : index + 1] = [] if value is None else [value]
    return entries


def _kinds_of_table(base: type[Schema] = Schema) -> Iterator[type[Schema]]:
    for kind in base.__subclasses__():
        yield from (kind, *_kinds_of_table(kind))


def _known_keys() -> list[str]:
    return sorted({key for kind in _kinds_of_table() for key in kind.model_fields})


def _pop(table: dict[str, Any], key: str) -> Any:
    return table.pop(next((given for given in table if fold_key(given) == key), key), None)


def _explain(schema: type[Schema], detail: ErrorDetails) -> str:
    path = [part for part in detail["loc"] if isinstance(part, str)]
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        path.append(cause.key)
        problem = cause.problem
    elif cause is not None:
        problem = str(cause)
    elif detail["type"] == "missing" and isinstance(detail["loc"][-1], str):
        hint = _hint(schema, path, detail["input"])
        problem = f"missing; give {hint}" if hint else "missing; add it"
    elif detail["type"] == "too_long":
        most, count = detail["ctx"]["max_length"], detail["ctx"].get("actual_length")
        problem = f"has {count or 'too many'} entries; give {most} at most"
    elif detail["type"] == "missing":
        problem = "has too few entries"
    else:
        return f"{'.'.join(path)}: {_requirement(detail)}" if path else _requirement(detail)
    if path and path[0] in _LISTS_OF_TABLES:
        problem += "".join(f" (entry {n + 1})" for n in detail["loc"][1:2] if isinstance(n, int))
    return f"{'.'.join(path)}: {problem}" if path else problem


def _requirement(detail: ErrorDetails) -> str:
    wording = {"model_type": "must be a table of keys", "tuple_type": "must be a list in [ ]"}
    text = wording.get(detail["type"]) or detail["msg"].replace("Input should", "must")
    if detail["loc"] and detail["loc"][-1] in _LISTS_OF_TABLES and detail["type"] == "tuple_type":
        text = f"must be tables headed [[{detail['loc'][-1]}]]"
    text = text.split(", unable to")[0].split(", got a")[0]
    text = "must be a finite number" if detail["input"] != detail["input"] else text
    entry = "".join(f"entry {part + 1} " for part in detail["loc"] if isinstance(part, int))
    given = detail["input"]
    remedy = "; write decimals with a point" if isinstance(given, str) and "," in given else ""
    return f"{entry}{text}, not {given!r:.60}{remedy}"


def _hint(schema: type[Schema], path: list[str], siblings: Mapping[str, Any]) -> str | None:
    """The description of the missing key at ``path``."""
    candidates: list[Any] = [schema]
    if "model" in siblings:
        named = (kind for kind in _kinds_of_table() if "model" in kind.model_fields)
        if alike := [c for c in named if c.model_fields["model"].default == siblings["model"]]:
            candidates, path = alike, path[-1:]
    description = None
    for key in path:
        fields = [c.model_fields[key] for c in candidates if key in getattr(c, "model_fields", ())]
        if not fields:
            return None
        description = fields[0].description if len({f.description for f in fields}) == 1 else None
        candidates = [fields[0].annotation, *get_args(fields[0].annotation)]
    return description
