"""Fields with events and wakes pass, and fail with a cause when these are wrong."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from cases import GUST, WAKE, for_all, small
from trials import varied_load_case

from tidesynth import InputError, fit_site, generate, prepare, validate, write_field
from tidesynth.validation.report.tables import family_of

TURN = GUST | {"kind": "direction-change", "amplitude": 20, "hold": 10}
SHEAR = GUST | {"kind": "vertical-shear", "span": 16}


def seeds(case, count=3):
    plan = prepare(case, threads=1)
    return [replace(plan.sample(seed), case=None) for seed in range(count)]


@pytest.mark.parametrize("number", range(8))
def test_correct_fields_pass(number, tmp_path):
    case, count = varied_load_case(number)
    paths = [write_field(f, tmp_path / f"{f.seed}.bts")[0] for f in seeds(case, min(count, 3))]
    result = validate(paths, case)
    assert result.passed, str(result)
    assert "Other" not in map(family_of, result.checks)


@pytest.mark.parametrize(
    "changes",
    [
        {"events": [GUST | {"duration": 1, "amplitude": 3}]},
        {"events": [GUST | {"amplitude": 0}]},
        {"events": [GUST, SHEAR], "wakes": [WAKE]} | for_all("intensity", 0),
        {
            "events": [GUST],
            "wakes": [WAKE],
            "waves": {"model": "jonswap", "height": 2, "period": 9},
        },
    ],
)
def test_sharp_empty_calm_and_wavy_cases_pass(changes, tmp_path):
    case = small(changes)
    result = validate([write_field(f, tmp_path / f"{f.seed}.bts")[0] for f in seeds(case)], case)
    assert result.passed and len(result.fields) == (3 if case.turbulence.u.intensity else 1)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("table", "wanted", "made", "cause"),
    [
        ("events", GUST, None, r"gust \(event 1\) is not found"),
        ("events", GUST, {"amplitude": 2}, r"gust.* is about (2|1\.9|2\.1) times its size"),
        ("events", GUST, {"amplitude": 0.95}, r"gust.* is about 0\.95 times its size"),
        ("events", GUST, {"start": 24}, r"gust.* comes about (4|3\.75|4\.25) s late"),
        ("events", GUST, {"duration": 20}, r"gust.* lasts about 2 times as long"),
        ("events", TURN, {"amplitude": -20}, r"direction change.* about -(1|0\.9).* times"),
        ("events", SHEAR, {"kind": "lateral-shear"}, r"vertical shear.* is not found"),
        ("wakes", WAKE, None, "wake 1 is missing"),
        ("wakes", WAKE, {"offset_y": 3}, r"wake 1 lies about \+3\.0 m in y and \+0\.0 m in z"),
        ("wakes", WAKE, {"thrust_coefficient": 0.6}, r"wake 1 is about 0\.8\d times"),
        ("wakes", WAKE, {"added_intensity": 0}, r"wakes add has about 0\.[012] times"),
    ],
)
def test_a_wrong_event_or_wake_is_named(periodic, table, wanted, made, cause):
    case = small({"time.duration": 120, "time.periodic": periodic, table: [wanted]})
    result = validate(seeds(case.updated({table: made and [wanted | made]})), case)
    assert not result.passed and re.search(cause, result.causes[0]), result.causes


def test_an_event_in_the_margin_is_still_sought():
    late = {
        "time.periodic": False,
        "flow.speed": 1,
        "events": [GUST | {"start": 52, "duration": 8}],
    }
    case = small(late)
    assert validate(seeds(case), case).passed
    result = validate(seeds(case.updated({"events": None})), case)
    assert "event size" in result.failed and "Events" in result.to_html()


def test_the_one_seed_without_its_gust_is_named():
    case = small({"events": [GUST], "time.periodic": False})
    result = validate(
        [*seeds(case, 8), replace(generate(case.updated({"events": []}), 9), case=None)], case
    )
    assert "each field's event size fails in field 9" in result.causes


def test_an_event_too_faint_to_confirm_is_said_to_be():
    case = small({"events": [GUST | {"amplitude": 0.02}]})
    assert any("too faint" in note for note in validate(generate(case)).notes)


def test_fields_too_short_for_an_event_fail_on_their_clock():
    result = validate(seeds(small({"time.duration": 15})), small({"events": [GUST]}))
    assert "grid and clock" in result.failed


@pytest.mark.parametrize(
    "other", [{"events": [GUST]}, {"wakes": [WAKE]}, {"flow.lateral_shear": 0.01}]
)
def test_fields_with_other_effects_are_kept_apart(other):
    with pytest.raises(InputError, match="different case"):
        validate([generate(small(), 1), generate(small(other), 2)])


def test_a_site_is_compared_with_the_flow_beneath_the_effects(cli):
    rows = [f"{z},{2.5 * (z / 15) ** 0.2},0.25,10" for z in (5, 15, 25)]
    Path("site.csv").write_text("\n".join(["z,mean,sigma_u,length_u", *rows]))
    site, case = fit_site("site.csv", depth=40), small({"events": [GUST], "wakes": [WAKE]})
    plain, waked = (validate(seeds(each), each, site=site) for each in (small(), case))
    on_site = [[c for c in result.checks if c.against == "site"] for result in (plain, waked)]
    assert len(on_site[0]) >= 2
    for first, second in zip(*on_site, strict=True):
        assert second.measured == pytest.approx(first.measured, rel=1e-4)
    assert "mean u (site)" in validate(seeds(case), site=site).failed
    # With no case to tell of it, a long margin is no repeated stretch.
    slow = seeds(small({"time.periodic": False, "flow.speed": 0.5}))
    assert "repeated stretches" not in validate(slow, site=site).failed
