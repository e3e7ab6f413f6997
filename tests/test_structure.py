import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import tidesynth

ROOT = Path(tidesynth.__file__).parent
BASICS = {"errors", "_version", "arrays"}
LEAVES = {"schema", "kernels", "analysis", "reporting"}
# Each may import those before it.
FLOORS = (
    "models machine remote case target summary field synth site io fit validation batch "
    "json_schemas viewing"
)
MAY_IMPORT = (
    dict.fromkeys(sorted(BASICS), frozenset())
    | dict.fromkeys(sorted(LEAVES), BASICS)
    | {name: {*BASICS, *LEAVES, *FLOORS.split()[:n]} for n, name in enumerate(FLOORS.split())}
    | {"models": {*BASICS, "schema"}, "analysis": {*BASICS, "kernels"}}
)
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}


@cache
def syntax_of(module):
    return list(ast.walk(ast.parse(SOURCES[module])))


def imported_by(module):
    """Wherever in the module the import stands."""
    for node in syntax_of(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules_of(package):
    return [module for module in SOURCES if module.split(".")[1:2] == [package]]


def test_every_package_has_a_rule():
    found = {module.split(".")[1] for module in SOURCES if "." in module}
    assert found == {*MAY_IMPORT, "cli", "__main__"}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way_and_only_the_command_line_prints(package):
    names = {name for module in modules_of(package) for name in imported_by(module)}
    ours = {name.split(".")[1] for name in names if name.startswith("tidesynth.")}
    assert ours <= {package, *MAY_IMPORT[package]}
    assert not any(name.startswith(("typer", "rich")) for name in names)


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {n if n in SOURCES else n.rpartition(".")[0] for n in imported_by(module)}
        for module in SOURCES
    }
    assert set(SOURCES) <= set(TopologicalSorter(graph).static_order())


def test_only_the_device_module_loads_cupy():
    loading = re.compile(r"""(import|from) cupy|import_module\(["']cupy""")
    assert [m for m, text in SOURCES.items() if loading.search(text)] == [
        "tidesynth.kernels.device"
    ]


@pytest.mark.parametrize("package", ["models", "kernels", "analysis"])
def test_the_numerical_packages_touch_no_file(package):
    for module in modules_of(package):
        assert not {n.split(".")[0] for n in imported_by(module)} & {
            "pathlib",
            "os",
            "io",
            "shutil",
        }
        assert not re.search(r"\bopen\(|\.(tofile|fromfile|save|load)\(", SOURCES[module]), module


def test_the_public_names_are_the_released_ones_and_load():
    released = """Case Field Grid InputError InputWarning Plan Site Summary Validation __version__
    fit_site generate load_case load_site open_seeds prepare read_field validate
    write_field write_site"""
    assert tidesynth.__all__ == released.split()
    assert all(hasattr(tidesynth, name) for name in tidesynth.__all__)
