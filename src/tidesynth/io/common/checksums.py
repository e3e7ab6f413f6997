"""SHA-256 of a file, or of a Zarr store."""

import hashlib
from pathlib import Path

from tidesynth.io.common.text import reading


def parts_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted((part for part in path.rglob("*") if part.is_file()), key=Path.as_posix)


def checksum(path: Path) -> str:
    """A store's is that of its files, in order of their names."""
    digest = hashlib.sha256()
    for part in parts_of(path):
        with reading(part, replaceable=True), part.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()
