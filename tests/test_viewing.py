"""``info``, ``plot`` and the JSON Schemas."""

import json
import tomllib
from importlib.resources import files
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from cases import SMALL
from PIL import Image

from tidesynth import Field, Grid, load_case, write_field
from tidesynth.json_schemas import json_schema

RELEASED = sorted(Path(__file__).with_name("released").glob("*/*.toml"))


def known_field():
    """Faster on the left, with a sine of amplitude 0.2 in u."""
    grid, velocity = (
        Grid(ny=5, nz=3, width=8, height=8, hub_height=10),
        np.zeros((3, 40, 3, 5), "f4"),
    )
    sine = 0.2 * np.sin(np.arange(40) * np.pi / 4)[:, None, None]
    velocity[0] = 2 * (grid.z[:, None] / 10) ** 0.2 + 0.2 * grid.y + sine
    return Field(velocity=velocity, grid=grid, step=0.5, speed=2.0, periodic=True)


@pytest.mark.parametrize("ending", ["bts", "wnd", "bladed.wnd", "hawc", "zarr"])
def test_info_gives_a_known_fields_figures_from_any_format(cli, ending):
    write_field(known_field(), f"f.{ending}")
    result = cli("info", f"f.{ending}", "--json", "f.json")
    assert "5 x 3 points over 8 x 8 m" in result.stdout and "40 steps of 0.5 s" in result.stdout
    facts = json.loads(Path("f.json").read_text())
    np.testing.assert_allclose(facts["sigma"]["u"], 0.2 / 2**0.5, rtol=1e-3)
    assert facts["shear_exponent"] == pytest.approx(0.2, abs=1e-3)


def test_the_plane_is_seen_from_upstream_and_moves(cli):
    write_field(known_field(), "$x^.bts")
    assert cli("plot", "$x^.bts", "--animate", "--time", 18).exit_code == 0
    with Image.open("$x^.gif") as film:
        assert film.n_frames == 4
        green = np.asarray(film.convert("RGB"))[film.height // 2, :, 1].astype(int)
        # Faster is greener.
        assert green[film.width // 4] > green[film.width * 3 // 5] + 30


@pytest.mark.parametrize(("ending", "opening"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_an_overview_is_drawn(cli, case_file, ending, opening):
    cli("generate", case_file, "-o", "f.zarr", "--set", "time.periodic=false")
    assert cli("plot", "f.zarr", "-o", f"f.{ending}", "--component", "W").exit_code == 0
    assert Path(f"f.{ending}").read_bytes().startswith(opening)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["-o", "f.bts"], "cannot be drawn"),
        (["--time", 99], "0 to 19.5"),
        (["--component", "x"], "u, v or w"),
    ],
)
def test_a_bad_plot_is_refused(cli, words, said):
    write_field(known_field(), "f.bts")
    result = cli("plot", "f.bts", *words)
    assert result.exit_code == 2 and said in result.stderr and not Path("f.png").exists()


def errors(keys):
    kind = "study" if "base" in keys else "site" if "classes" in keys else "case"
    jsonschema.Draft7Validator.check_schema(schema := json_schema(kind))
    return [error.message for error in jsonschema.Draft7Validator(schema).iter_errors(keys)]


@pytest.mark.parametrize(
    "path", [*files("tidesynth").joinpath("examples").glob("*.toml"), *RELEASED], ids=str
)
def test_the_schemas_accept_every_example_and_released_file(path):
    assert errors(tomllib.loads(path.read_text("utf-8"))) == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("hub_height", "hub_hieght"),
        ("ny = 7", "ny = 1"),
        ("ny = 7", 'ny = "7"'),
        ("decay", "decya"),
    ],
)
def test_the_schema_refuses_a_slip(case_file, old, new):
    assert errors(tomllib.loads(SMALL)) == errors(load_case(case_file).to_dict()) == []
    assert errors(tomllib.loads(SMALL.replace(old, new)))
