"""Writing so that a file under its final name is always whole."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tidesynth.errors import InputError
from tidesynth.io.common.inputs import check_not_input
from tidesynth.io.common.windows import check_length, check_movable, check_names, move
from tidesynth.machine import format_bytes

PARTIAL_SUFFIX = ".partial"


class DiskFull(InputError):
    """Nothing more can be written until space is freed."""


class Staging:
    """Hands out temporary paths beside the final ones; see :func:`staged`."""

    def __init__(self, replace: bool = True) -> None:
        self._replace = replace
        self._temporary: dict[Path, Path] = {}
        self._retired: list[Path] = []

    @property
    def paths(self) -> list[Path]:
        return list(self._temporary)

    @property
    def affected(self) -> list[Path]:
        """Every path that a commit would write or remove."""
        return [*self._temporary, *self._retired]

    def path_for(self, final: Path) -> Path:
        """Where to write the file or Zarr store that will become ``final``."""
        check_path(final)
        if final.is_dir() and not _is_zarr_store(final) and any(final.iterdir()):
            raise InputError(f"{final}: is a folder in use; move it or choose another name")
        check_not_input(final)
        final.parent.mkdir(parents=True, exist_ok=True)
        self._temporary[final] = _hidden_beside(final)
        return self._temporary[final]

    def temporary(self, final: Path) -> Path:
        return self._temporary[final]

    def write_text(self, final: Path, text: str) -> None:
        """The same bytes on every system, and so the same checksum."""
        self.path_for(final).write_text(text, "utf-8", "backslashreplace", newline="\n")

    def retire(self, final: Path) -> None:
        """Remove an earlier run's file before any new one is renamed into place."""
        check_not_input(final)
        self._retired.append(final)

    def commit(self) -> None:
        if not self._replace and (taken := [path for path in self.affected if path.exists()]):
            raise InputError(f"{taken[0]}: already exists; choose another name, or --overwrite")
        # All are tried first, lest a new file be left beside an old companion that was open.
        for path in dict.fromkeys(self.affected):
            check_movable(path)
        for stale in self._retired:
            if stale.exists():
                # Renamed first, since a folder is not removed in one step.
                remove(move(stale, _hidden_beside(stale), stale))
        for final, temporary in self._temporary.items():
            if final.is_dir() or (temporary.is_dir() and final.exists()):
                # A folder cannot be replaced in one step, so the old one steps aside first.
                old = move(final, _hidden_beside(final), final)
                move(temporary, final, final)
                remove(old)
            else:
                move(temporary, final, final)

    def discard(self) -> None:
        for temporary in self._temporary.values():
            remove(temporary)


@contextmanager
def staged(destination: Path, replace: bool = True) -> Iterator[Staging]:
    """Rename everything written into place at the end, or nothing if anything fails.

    Without ``replace``, it is a failure to replace or retire a file that exists.
    """
    staging = Staging(replace)
    try:
        yield staging
        staging.commit()
    except OSError as error:
        if isinstance(error.filename, str):  # it may lie deep in a store
            check_length(Path(error.filename))
        kind = DiskFull if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        denied = isinstance(error, PermissionError)
        remedy = (
            "check its permissions and that no program has it open,"
            if denied
            else "free some space"
        )
        raise kind(
            f"{destination}: cannot be written: {error.strerror or error}; "
            f"{remedy} or choose another place"
        ) from None
    finally:
        staging.discard()


def remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def check_path(final: Path) -> None:
    """Refuse a name that this system cannot take."""
    check_names(final)
    check_length(final, added=len(f"..01234567{PARTIAL_SUFFIX}"))


def check_destination(folder: Path, needed: int) -> int:
    """Refuse a folder that cannot take ``needed`` bytes. Returns the bytes free."""
    check_names(folder)
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: is a file, not a folder; choose another output folder")
        free = shutil.disk_usage(existing).free
    except OSError as error:
        raise InputError(f"{folder}: cannot be used: {error.strerror}; choose another") from None
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing}: is not writable; choose another output folder")
    if needed > free:
        raise InputError(
            f"{folder}: the files need {format_bytes(needed)} of disk, and {format_bytes(free)} "
            "is free; free some space, choose another folder, or reduce --format, grid.ny, "
            "grid.nz or time.duration"
        )
    return free


def _hidden_beside(final: Path) -> Path:
    # Random rather than the process id, which two hosts on one file system can share.
    return final.with_name(f".{final.name[:220]}.{os.urandom(4).hex()}{PARTIAL_SUFFIX}")


def _is_zarr_store(path: Path) -> bool:
    return (path / "zarr.json").exists() or (path / ".zgroup").exists()
