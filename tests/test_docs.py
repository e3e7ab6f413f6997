"""The manual's examples run, each page in a folder that starts with the template case."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tidesynth import generate, load_case, write_field
from tidesynth.schema.keys import dotted_keys

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml|output)\n(.*?)^```", re.M | re.S)


def write_the_readers_own_data(cli):
    """Its shear, sigma and length scale are not the template's, so that their use shows."""
    rows = [f"{z},{2.5 * (z / 18) ** 0.2},0.22,24" for z in (5, 18, 25, 35)]
    Path("site.csv").write_text("\n".join(["z,mean,sigma_u,length_u", *rows]))
    rows = [f"{tide},{row}" for tide in ("flood", "ebb") for row in rows]
    Path("tides.csv").write_text("\n".join(["tide,z,mean,sigma_u,length_u", *rows]))
    assert cli("fit", "tides.csv", "-o", "site.toml").exit_code == 0
    velocity = np.random.default_rng(1).normal([2.5, 0, 0], 0.1, (1400, 3))
    table = np.column_stack([np.arange(1400), velocity])
    np.savetxt("adv.csv", table, delimiter=",", header="time,u,v,w", comments="")


def assert_sigma(series, by_row):
    np.testing.assert_allclose(series.std(axis=0, dtype=float) / np.c_[by_row], 1, rtol=1e-3)


def check_site(keys, field):
    grid, speed = keys["grid"], keys["flow"]["speed"]
    z = grid["hub_height"] + grid["height"] * np.linspace(-0.5, 0.5, grid["nz"])
    assert field.u.shape == (10 / keys["time"]["step"], grid["nz"], grid["ny"])
    mean = speed * (z / grid["hub_height"]) ** 0.2
    np.testing.assert_allclose(field.u.mean(axis=(0, 2), dtype=float), mean, rtol=1e-3)
    assert_sigma(field.u, 0.22)


def check_constraint(keys, field):
    """The field passes through the file's samples, but for their mean and Nyquist terms."""
    (point,) = keys["constraints"]
    measured = np.loadtxt(point["file"], delimiter=",", skiprows=1 + point["start"])[:10, 1:]
    mean = measured.mean(axis=0)
    along = measured @ mean / np.linalg.norm(mean) if point["align"] else measured[:, 0]
    # The point may lie between rows, so make the field again with a row on it.
    moved = generate(field.case.updated({"grid.bottom": point["z"]}))
    made = moved.to_xarray().u.sel(y=point["y"], z=point["z"]).values
    found, wanted = (np.fft.rfft(u, norm="forward")[1:5] for u in (made, along))
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def check_turbulence(keys, field):
    def at_rows(table):
        return np.interp(field.z, table["z"], table["value"])

    if law := keys["turbulence"].get("tke"):
        flow = field.case.flow
        power = flow.profile.exponent
        depth_averaged = flow.speed * (flow.depth / field.grid.hub_height) ** power / (1 + power)
        tke = at_rows(law["a"]) * depth_averaged ** law["p"] + at_rows(law["k0"])
        for series, ratio in zip(field.velocity, law["sigma_ratios"], strict=True):
            assert_sigma(series, np.sqrt(2 * tke) * ratio / np.linalg.norm(law["sigma_ratios"]))
    else:
        assert_sigma(field.u, at_rows(keys["turbulence"]["u"]["sigma"]))
        np.testing.assert_allclose(field.case.turbulence.u.length_scale.at(field.z), 24)


def check_effects(keys, case):
    """Each event and wake, and the lateral change, alters the field."""
    case = case.updated({"grid.ny": 3, "grid.nz": 3, "time.step": 0.5})
    whole = generate(case).velocity
    removals = [
        {f"{k}.{n + 1}": None} for k in ("events", "wakes") for n in range(len(keys.get(k, [])))
    ]
    for removal in removals or [
        {"flow.profile": case.flow.profile.model_dump() | {"y": [-1e6, 0, 1e6]}}
    ]:
        assert np.abs(generate(case.updated(removal)).velocity - whole).max() > 0.05


def run_toml(code, cli):
    """A block is a file to save, a study, a whole case, or a change to the template."""
    if named := re.match(r"# (\S+\.toml)\n", code):
        Path(named[1]).write_text(code)
        return
    write_the_readers_own_data(cli)
    Path("block.toml").write_text(code)
    keys = tomllib.loads(code)
    if "base" in keys:
        Path("case.toml").write_text(BLOCK.search((ROOT / "docs/site.md").read_text("utf-8"))[2])
        result = cli("batch", "block.toml", "--dry-run")
        assert result.exit_code == 0, result.output
        return
    changes = dict(dotted_keys(keys))
    if "turbulence.tke.p" in changes:
        changes |= {f"turbulence.{name}.intensity": None for name in "uvw"}
    elif "turbulence.u.sigma.z" in changes:
        changes = {f"turbulence.u.{key}": value for key, value in keys["turbulence"]["u"].items()}
    elif "flow.profile.y" in changes:
        changes = {"flow.profile": keys["flow"]["profile"]}
    case = load_case("block.toml") if "grid" in keys else load_case("case.toml", changes)
    if keys.keys() & {"events", "wakes"} or case.flow.profile.model == "plane":
        return check_effects(keys, case)
    # Exact scaling lets one short record show its sigma, but would alter a measured series.
    scaling = "ensemble" if "constraints" in keys else "exact"
    field = generate(case.updated({"time.duration": 10, "turbulence.scaling": scaling}))
    checks = {"site": check_site, "constraints": check_constraint, "turbulence": check_turbulence}
    kinds = checks.keys() & keys.keys()
    assert kinds, f"add a check that this block takes effect:\n{code}"
    for kind in kinds:
        checks[kind](keys, field)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli):
    if page.name not in ("tutorial.md", "load-sets.md"):  # these start from an empty folder
        assert cli("init").exit_code == 0
    printed = ""
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            run_toml(code, cli)
        elif language == "output":
            assert_printed(code, printed)
        else:
            for line in re.findall(r"^tidesynth (.*)", code.replace("\\\n", " "), re.M):
                result = cli(*shlex.split(line, comments=True))
                assert result.exit_code == line.endswith("# this fails"), (line, result.output)
                printed = result.output


def assert_printed(shown, printed):
    """Each line, but for a last digit that another machine may round the other way."""

    def parts(line):
        return [float(w) if re.fullmatch(r"-?\d+\.\d+", w) else w for w in line.split()]

    lines = list(map(parts, printed.splitlines()))
    for line in filter(None, shown.splitlines()):
        wanted = [w if isinstance(w, str) else pytest.approx(w, rel=0.01) for w in parts(line)]
        assert wanted in lines, (line, printed)


def test_the_reference_is_as_the_code_has_it():
    for name, text in runpy.run_path(str(ROOT / "docs/generate.py"))["generated"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run python docs/generate.py"
    assert "|  |\n" not in (ROOT / "docs/keys.md").read_text("utf-8"), "a key has no docstring"


def test_links_lead_to_pages_and_headings_that_exist():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            assert anchor in [
                re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
            ], anchor


def test_the_bladed_checks_answers_follow_from_the_bytes_and_dnvs_formula(cli):
    text = (ROOT / "docs/bladed.md").read_text(encoding="utf-8")
    cli("init")
    exec(next(code for language, code in BLOCK.findall(text) if language == "python"), {})
    sheet = tomllib.loads(Path("check.bladed.txt").read_text(encoding="utf-8"))
    # Columns run from right to left, and v counts to the right.
    delta = np.fromfile("check.bladed.wnd", "<i2", offset=92).reshape(-1, 21, 21, 3)[0] / 1000
    intensity = [sheet[f"{name}_intensity"] for name in ("longitudinal", "lateral", "vertical")]
    flow = sheet["mean_speed"] * delta * intensity / 100
    shear = (np.linspace(8, 32, 21) / sheet["reference_height"]) ** sheet["shear_exponent"]
    u = flow[..., 0] + sheet["mean_speed"] * shear[:, None]
    answers = [float(cell) for cell in re.findall(r"\| (2\.\d{3}) \|", text)]
    np.testing.assert_allclose(u[[10, 10, 10, 15], [10, 15, 5, 10]], answers, atol=6e-4)
    np.testing.assert_allclose(flow[10, 10, 1:], [-0.15, 0.05], atol=1e-4)


def test_the_picture_of_a_field_can_be_drawn_again(case_file, tmp_path, monkeypatch):
    paths = [str(tmp_path / name) for name in ("field.bts", "field.png")]
    write_field(generate(load_case(case_file)), paths[0])
    monkeypatch.setattr("sys.argv", ["plot_field.py", *paths])
    runpy.run_path(str(ROOT / "examples/plot_field.py"))
    assert Path(paths[1]).read_bytes().startswith(b"\x89PNG")


def test_files_that_the_manual_names_exist():
    for page in PAGES:
        for name in re.findall(r"\b(?:tests|benchmarks)/[\w/]+(?:\.py)?", page.read_text("utf-8")):
            assert (ROOT / name).exists(), (page, name)
