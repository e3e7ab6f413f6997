"""Telling whether two receipts, of any release, stand for the same fields."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.schema.base import Schema
from tidesynth.schema.keys import dotted_keys

_MOST_NAMED = 4
_DESCRIPTIVE = ("name", "assumed", "warnings", "seed", "site")
_NOT_DECIDING = (*_DESCRIPTIVE, "format_version", "rotor")

# By a receipt's own fingerprint, since a batch has many receipts and few cases.
_current: dict[str, str] = {}


def fingerprint_of(case: Case, own_phases: bool) -> str:
    """Changes whenever anything that decides the field does, and only then.

    Keys at their defaults are left out, so a release that adds a key changes no fingerprint.
    """
    keys = _departures(case)
    for constraint in () if case.synthesis.like_turbsim else keys.get("constraints", ()):
        constraint.pop("reference", None)
    return _digest(keys, _NOT_DECIDING, own_phases)


def current_fingerprint(receipt: Mapping[str, Any]) -> str:
    """The fingerprint that this release gives to a receipt's case."""
    stored, keys = receipt["fingerprint"], receipt["resolved"]
    if stored not in _current:
        _current[stored], own_phases = stored, receipt["seed"] != receipt["number"]
        # Releases up to 0.2.0 hashed the resolved case, with its defaults and its rotor.
        if stored == _digest(keys, _DESCRIPTIVE, own_phases):
            with suppress(InputError):
                _current[stored] = fingerprint_of(Case.from_dict(keys), own_phases)
    return _current[stored]


def changes_since(receipt: Mapping[str, Any], case: Case, own_phases: bool) -> str:
    """The keys in which a case differs from a receipt's, in words."""
    before = receipt["resolved"]
    with suppress(InputError):
        # An earlier release left out the defaults that it did not know.
        before = Case.from_dict(before).to_dict()
    then, now = (
        dict(dotted_keys({k: v for k, v in keys.items() if k not in _NOT_DECIDING}))
        for keys in (before, case.to_dict())
    )
    then["phases"], now["phases"] = (
        "independent" if own else "common"
        for own in (receipt["seed"] != receipt["number"], own_phases)
    )
    said = [
        f"{key} has other values"
        if isinstance(then.get(key), list) or isinstance(now.get(key), list)
        else f"{key} was {then.get(key, 'not set')} and is {now.get(key, 'not set')}"
        for key in then | now
        if then.get(key) != now.get(key)
    ]
    more = [f"{len(said) - _MOST_NAMED} more"] * (len(said) > _MOST_NAMED)
    return ", ".join(said[:_MOST_NAMED] + more)


def _departures(value: Any) -> Any:
    """Plain data, without the keys that are at their defaults. A model keeps its name."""
    if isinstance(value, tuple):
        return [_departures(each) for each in value]
    if not isinstance(value, Schema):
        return value
    fields = type(value).model_fields
    given = {k: _departures(v) for k, v in value if k == "model" or v != fields[k].default}
    # An optional table decides something merely by being there.
    return {k: inner for k, inner in given.items() if inner != {} or fields[k].default is None}


def _digest(keys: Mapping[str, Any], without: tuple[str, ...], own_phases: bool) -> str:
    kept = {key: value for key, value in keys.items() if key not in without}
    return hashlib.sha256(json.dumps([kept, own_phases], sort_keys=True).encode()).hexdigest()[:16]
