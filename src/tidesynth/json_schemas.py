"""JSON Schemas of case, study and site files, with which an editor completes and checks them.

They describe what a file may hold before it is resolved, so nothing is required that a site, a
study or a sweep could supply. Limits that involve several keys are left to tidesynth.
"""

from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from tidesynth import models
from tidesynth.batch.loadset.keys import Listed, StudyFile
from tidesynth.case.case import Case
from tidesynth.case.constraint import Constraint
from tidesynth.case.forms import built_in
from tidesynth.schema.base import Schema
from tidesynth.schema.meanings import meaning_of
from tidesynth.site.description import SiteDescription

Json = dict[str, Any]

FILES: dict[str, type[Schema]] = {"case": Case, "study": StudyFile, "site": SiteDescription}
_PLAIN = {bool: "boolean", int: "integer", float: "number", str: "string"}
_LIMITS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
# Wider limits than this only keep formulas from overflowing.
_NO_LIMIT = 1e9
_TEXT, _NUMBER = {"type": "string"}, {"type": "number"}
_FROM_FILE = {
    "file": _TEXT | {"description": "A CSV table to take the values from, relative to the case."},
    "column": _TEXT | {"description": "The heading of the column that holds them."},
}
# Keys that are replaced as a file is read.
_READ_FIRST: dict[type, Json] = {
    Case: {"turbsim": {"type": "object", "description": "The deck that convert made this from."}},
    Constraint: {
        "file": _TEXT | {"description": "A CSV time series, relative to the case."},
        "start": _NUMBER | {"description": "The seconds into the file at which the field starts."},
    },
    models.HeightTable: _FROM_FILE,
}


def json_schema(kind: str) -> Json:
    tables: dict[str, Json] = {}
    top = _table(FILES[kind], tables)
    heading = {"$schema": "http://json-schema.org/draft-07/schema#", "title": f"A tidesynth {kind}"}
    return heading | top | {"definitions": tables}


def _table(table: type[Schema], tables: dict[str, Json]) -> Json:
    keys = {}
    for key, field in table.model_fields.items():
        if not (entry := _value(field.annotation, field.metadata, tables)):
            continue
        entry = _shorthand(table, key, entry, tables)
        if isinstance(field.default, str | int | float) and field.default == field.default != "":
            entry |= {"default": field.default}
        # Draft 7 ignores whatever stands beside a reference.
        entry = {"allOf": [entry]} if "$ref" in entry else entry
        keys[key] = entry | ({"description": said} if (said := meaning_of(table, key)) else {})
    tabulated = "model" in keys and "value" in keys and table.__module__.startswith(models.__name__)
    keys |= _READ_FIRST.get(table, _FROM_FILE if tabulated else {})
    return {"type": "object", "properties": keys, "additionalProperties": False}


def _shorthand(table: type[Schema], key: str, entry: Json, tables: dict[str, Json]) -> Json:
    """With the other ways in which a study may write a key."""
    if table is StudyFile and key == "base":
        return {"anyOf": [_TEXT, _reference(Case, tables)]}
    if table is StudyFile and key == "hours":
        return {"anyOf": [_TEXT, entry]}
    if table is StudyFile and key == "load_cases":
        return {"type": "array", "items": {"anyOf": [entry["anyOf"][1], _TEXT, _NUMBER]}}
    return entry


def _reference(table: type[Schema], tables: dict[str, Json]) -> Json:
    if (name := table.__name__) not in tables:
        tables[name] = _table(table, tables)
    return {"$ref": f"#/definitions/{name}"}


def _value(kind: Any, notes: list[Any], tables: dict[str, Json]) -> Json:
    """Empty for what only Python can give."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _value(parts[0], [*parts[1:], *notes], tables)
    if origin in (Union, UnionType):
        options = [
            v for part in parts if part is not NoneType and (v := _value(part, notes, tables))
        ]
        return {"anyOf": options} if len(options) > 1 else options[0] if options else {}
    if origin is Literal:
        return {"enum": list(parts)}
    if origin is tuple:
        if not (item := _value(parts[0], [], tables)):
            return {}
        listed = {"type": "array", "items": item}
        return {"anyOf": [listed, item]} if Listed in notes else listed
    if origin is dict:
        return {"type": "object", "additionalProperties": _value(parts[1], [], tables) or True}
    if kind in _PLAIN:
        return {"type": _PLAIN[kind]} | _limits(notes)
    if kind is models.HeightFunction:
        return _reference(models.HeightTable, tables)
    if kind in (models.Profile, models.Spectrum, models.Coherence):
        named = built_in(kind)
        return {"anyOf": [{"enum": list(named)}, *(_reference(m, tables) for m in named.values())]}
    return _reference(kind, tables) if isinstance(kind, type) and issubclass(kind, Schema) else {}


def _limits(notes: list[Any]) -> Json:
    flat = [
        part
        for note in notes
        for part in (note.metadata if isinstance(note, FieldInfo) else [note])
    ]
    found = {
        word: getattr(n, name) for n in flat for name, word in _LIMITS.items() if hasattr(n, name)
    }
    if "minimum" in found:
        found.pop("exclusiveMinimum", None)
    return {word: limit for word, limit in found.items() if abs(limit) < _NO_LIMIT}
