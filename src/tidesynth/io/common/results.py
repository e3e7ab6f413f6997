"""Writing a result as JSON and as a report."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

from tidesynth.errors import InputError
from tidesynth.io.common.staging import check_destination, check_path, staged
from tidesynth.io.common.windows import check_names


class Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...
    def to_html(self) -> str: ...


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before the work, an output that cannot be written or would replace an input."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        check_names(path)
        if path.resolve() in taken:
            raise InputError(f"{path}: is also an input or another output; choose another name")
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give a file name")
        check_path(path)
        check_destination(path.parent, 0)
        taken.add(path.resolve())


def write_results(result: Result, json_path: Path | None, report: Path | None) -> None:
    if json_path:
        write_json(result.to_dict(), json_path)
    if report:
        with staged(report) as staging:
            staging.write_text(report, result.to_html())


def write_json(data: dict[str, Any], path: Path) -> None:
    with staged(path) as staging:
        staging.write_text(path, json.dumps(data, allow_nan=False) + "\n")
