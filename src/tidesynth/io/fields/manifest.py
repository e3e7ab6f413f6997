"""Reading what a batch's manifest says of the fields beside it."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.io.common.text import reading
from tidesynth.schema.versions import check_version

MANIFEST, MANIFEST_VERSION = "manifest.json", 1


@dataclass(frozen=True, eq=False)
class Listed:
    """One file of one field."""

    path: Path
    checksums: dict[str, str]
    """By name, of this file and the others that its format has."""
    case_name: str
    case_keys: dict[str, Any]
    fingerprint: str
    folder: Path
    """The batch's."""

    @property
    def case(self) -> Case | None:
        """``None`` if it holds a Python model, which a file cannot."""
        try:
            return Case.from_dict(self.case_keys)
        except InputError:
            return None


def listed_files(folder: Path, field: dict[str, Any], case: dict[str, Any]) -> dict[str, Listed]:
    """By name, from a field's entry in a manifest, or its receipt."""
    listed = {}
    for file in field["files"]:
        same_format = (each for each in field["files"] if each["format"] == file["format"])
        alike = {Path(each["path"]).name: each["sha256"] for each in same_format}
        path = folder / file["path"]
        listed[path.name] = Listed(path, alike, field["case"], case, field["fingerprint"], folder)
    return listed


class Manifest:
    """Empty if the folder has none, or has someone else's file of that name."""

    def __init__(self, folder: Path) -> None:
        self.listed: dict[str, Listed] = {}
        self.unlisted: set[str] = set()
        """The names of files whose cases or seeds have been taken out of their study."""
        if not (path := folder / MANIFEST).is_file():
            return
        with reading(path, replaceable=True):
            text = path.read_bytes()
        try:
            keys = json.loads(text)
            check_version(keys["format_version"], MANIFEST_VERSION, f"{path}: ")
            for field in keys["fields"]:
                self.listed |= listed_files(folder, field, keys["cases"][field["fingerprint"]])
            self.unlisted = {Path(name).name for name in keys.get("unlisted", ())}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            if (folder / "cases").is_dir():
                raise InputError(f"{path}: is damaged; run the batch again to rewrite it") from None


def manifest_for(folder: Path) -> Manifest:
    """A folder's own, or for a load case's folder, its part of the batch's."""
    if (folder / MANIFEST).exists() or not ((here := folder.resolve()).parent / "cases").is_dir():
        return Manifest(folder)
    manifest = Manifest(here.parent)
    manifest.listed = {
        name: replace(each, path=folder / name)
        for name, each in manifest.listed.items()
        if each.path.parent == here
    }
    return manifest
