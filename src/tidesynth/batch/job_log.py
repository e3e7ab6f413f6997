"""A queued job's log, which also tells that the job has ended when the queue will not."""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from tidesynth.io.common.staging import remove

_LAST_WORDS = "tidesynth: the job ended with status"
_TAIL_BYTES, _TAIL_LINES = 4000, 12


@dataclass(frozen=True)
class JobLog:
    path: Path

    def prologue(self, shebang: str, sites: list[str]) -> list[str]:
        """The site's prologue, made to write here. A C shell has no way to say this."""
        if not re.search(r"\b(ba|da|k|z)?sh\b", shebang):
            return sites
        # A queue reads directives only as far as the first command.
        comments = list(takewhile(lambda line: line.startswith("#"), sites))
        return [
            *comments,
            f"exec >>{shlex.quote(str(self.path))} 2>&1 || exit 1",
            f"trap 'echo \"{_LAST_WORDS} $?\"' EXIT",
            "trap 'exit 143' TERM",
            *sites[len(comments) :],
        ]

    @property
    def has_ended(self) -> bool:
        return any(_LAST_WORDS in line for line in _tail(self.path))

    def quoted(self, job_id: str) -> list[str]:
        """The end of this log, and of the queue's own in the places where queues put them."""
        number, paths = job_id.split(".")[0], [self.path]
        named = re.compile(rf".*-{number}\.(out|err)|.*\.[oe]{number}|{number}\..*\.(OU|ER)")
        for folder in dict.fromkeys([self.path.parent, Path.cwd()]):
            with suppress(OSError):
                paths += sorted(path for path in folder.iterdir() if named.fullmatch(path.name))
        lines = []
        for path in dict.fromkeys(paths):
            if tail := _tail(path):
                lines += [f"{path} ends:", *(f"  {line}" for line in tail)]
        return lines or ["It left no log."]

    def discard(self) -> None:
        remove(self.path)


def _tail(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, 2) - _TAIL_BYTES, 0))
            text = file.read().decode(errors="replace")
    except OSError:
        return []
    return [line for line in text.splitlines() if line.strip()][-_TAIL_LINES:]
