"""What Windows refuses and other systems allow: some names, long paths, and moving an open file."""

import ctypes
import os
import re
import time
from pathlib import Path

from tidesynth.errors import InputError

IS_WINDOWS = os.name == "nt"
LONGEST_PATH = 259
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\..*)?", re.I | re.S)
# A colon would not even fail: it writes to a hidden stream of another file.
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
# Access denied, sharing violation and lock violation.
_IN_USE = (5, 32, 33)
# Seconds. Virus scanners, indexers and other shards let go of a file within these.
_PAUSES = (0.01, 0.04, 0.15, 0.3, 0.5, 1.0)


class FileInUse(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return (
            f"{self.path}: is open in another program, or is read-only; close it or make it "
            "writable, and run this again"
        )


def is_device_name(name: str) -> bool:
    return bool(_DEVICE.fullmatch(name))


def check_names(path: Path) -> None:
    """Refuse a path that Windows would reject, or would silently take for another."""
    for name in path.parts[bool(path.anchor) :] if IS_WINDOWS else ():
        if is_device_name(name):
            why = f"keeps the name {name.partition('.')[0]} for a device"
        elif found := _FORBIDDEN.search(name):
            why = f"allows no {found[0]!r} in a name"
        elif name != ".." and name.endswith((".", " ")):
            why = "drops a dot or a space from the end of a name"
        else:
            continue
        raise InputError(f"{path}: Windows {why}; choose another name")


def check_length(path: Path, added: int = 0) -> None:
    """``added`` is the characters by which the path grows while it is written."""
    if not IS_WINDOWS:
        return
    whole = os.path.abspath(path)  # noqa: PTH100
    excess = len(whole.encode("utf-16-le", "surrogatepass")) // 2 + added - LONGEST_PATH
    if excess > 0 and not whole.startswith("\\\\?\\") and not _allows_long_paths():
        raise InputError(
            f"{path}: is {excess} character(s) too long for Windows; shorten the folder or the "
            "names, or have LongPathsEnabled set in Windows"
        )


def check_movable(path: Path) -> None:
    if IS_WINDOWS and path.exists():
        if not os.access(path, os.W_OK):
            raise FileInUse(path)
        move(path, path, path)  # changes nothing, but needs the file to be free


def move(source: Path, target: Path, shown: Path) -> Path:
    """As ``Path.replace``, waiting a little for a file that is open. ``shown`` is for the user."""
    for pause in (*_PAUSES, 0):
        try:
            return source.replace(target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            time.sleep(pause)
    raise FileInUse(shown)


def _allows_long_paths() -> bool:
    try:
        asked = ctypes.CDLL("ntdll").RtlAreLongPathsEnabled
    except (OSError, AttributeError):
        return False
    asked.restype = ctypes.c_bool
    return asked()
