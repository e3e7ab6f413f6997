import ast
from pathlib import Path

import pytest

import tidesynth

ROOT = Path(tidesynth.__file__).parent
SUPPORT = {"errors", "machine", "_version"}
LEAVES = {"models", "kernels", "analysis", "reporting"}
MAY_IMPORT = {
    "models": set(),
    "kernels": set(),
    "analysis": set(),
    "reporting": set(),
    "synth": {*LEAVES, *SUPPORT},
    "site": {*LEAVES, "synth", *SUPPORT},
    "batch": {*LEAVES, "synth", "site", "io", "validation", *SUPPORT},
    "validation": {*LEAVES, "synth", "site", "io", *SUPPORT},
    "io": {*LEAVES, "synth", "site", *SUPPORT},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    names = {name for path in (ROOT / package).rglob("*.py") for name in imported_by(path)}
    assert {n.split(".")[1] for n in names if n.startswith("tidesynth.")} <= {
        package,
        *MAY_IMPORT[package],
    }
    assert names and not any(name.startswith(("cupy", "typer", "rich")) for name in names)


def test_every_public_name_loads():
    assert all(hasattr(tidesynth, name) for name in tidesynth.__all__)
