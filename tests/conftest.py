import os
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROUNDING, SMALL
from host_builds import COMPILER
from hypothesis import HealthCheck, settings
from standin import StandIn

from tidesynth.machine import select_device
from tidesynth.validation.devices import TOLERANCE

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_report_header():
    return f"tidesynth's device: {select_device('auto').description}"


def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.shared)
        if {"turbsim", "inflowwind", "openfast"} & set(item.fixturenames):
            item.add_marker(pytest.mark.openfast)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data folder ../shared is absent")
    return SHARED


def _program(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} does not name an OpenFAST program")
    return str(Path(os.environ[variable]).resolve())


@pytest.fixture(scope="session")
def inflowwind():
    return _program("INFLOWWIND_DRIVER")


@pytest.fixture(scope="session")
def turbsim():
    return _program("TURBSIM")


@pytest.fixture(scope="session")
def openfast():
    return _program("OPENFAST")


@pytest.fixture
def stand_in(monkeypatch):
    """Call it to put a stand-in with so many bytes of memory in CuPy's place."""

    def install(memory=1 << 30, cards=1):
        if not COMPILER:
            pytest.skip("the stand-in for a GPU needs g++ or clang++")
        monkeypatch.setitem(sys.modules, "cupy", StandIn(memory, cards))
        return sys.modules["cupy"]

    return install


@pytest.fixture
def gpu(stand_in):
    """Use the real GPU, or else the stand-in. Gives the m/s within which it must match the CPU."""
    if select_device("auto").is_gpu:
        return TOLERANCE
    stand_in()
    return ROUNDING


@pytest.fixture
def case_file(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command line in this process, in a temporary folder."""
    from typer.testing import CliRunner

    from tidesynth.cli.commands import make_app

    def run(*words):
        words = [str(word) for word in words]
        return CliRunner().invoke(make_app(*words[:1]), words, catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def python(tmp_path):
    """Run Python in a process of its own, in a temporary folder."""

    def run(*words, **options):
        command = [sys.executable, *map(str, words)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)

    return run
