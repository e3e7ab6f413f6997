import hashlib
import re
from dataclasses import replace
from html import escape
from xml.etree import ElementTree

import numpy as np
import pytest
from cases import small

from tidesynth import __version__, generate, validate, write_field
from tidesynth.reporting.page import Page
from tidesynth.reporting.plain import narrow_table
from tidesynth.reporting.sketch import Sketch, Trace
from tidesynth.validation.report import pages
from tidesynth.validation.report.tables import family_of
from tidesynth.validation.study import study_of

MARKUP = "<i>a&b\"'"
NAMES = [f"{MARKUP}-{'long-name-' * 9}{number}" for number in range(7)]
FAILING = 4


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("fields") / f"a&amp;b{seed}.bts" for seed in range(3)]
    for seed, path in enumerate(paths):
        write_field(generate(small(), seed), path)
    return paths


@pytest.fixture(scope="module")
def good(files):
    return validate(files[:2], small({"name": MARKUP, "assumed": [MARKUP]}))


@pytest.fixture(scope="module")
def bad(files):
    return validate(files[2], small({"flow.profile.exponent": 0.1}))


@pytest.fixture(scope="module")
def study(good, bad):
    return study_of({name: replace(bad if n == FAILING else good) for n, name in enumerate(NAMES)})


@pytest.fixture(autouse=True)
def figures(monkeypatch):
    """The full plots are kept and not rasterised, which is slow."""
    kept = []
    monkeypatch.setattr(Page, "figure", lambda page, figure, caption: kept.append(figure))
    return kept


@pytest.fixture
def html(study, monkeypatch):
    monkeypatch.setattr(pages, "add_figures", lambda page, case: page.paragraph("IN FULL"))
    return study.to_html()


def table_of(html):
    table = ElementTree.fromstring(re.search("<table.*?</table>", html)[0])
    headings, *rows = (["".join(cell.itertext()) for cell in row] for row in table.iter("tr"))
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_every_case_leads_to_its_verdict_plots_checks_and_checksums(html, good, bad, files):
    anchors = re.findall(r' id="(.*?)"', html)
    assert sorted(anchors) == sorted(set(re.findall(r'href="#(.*?)"', html)))
    sections = dict(re.findall(r'<h1 id="(\w+)">(.*?)(?=<h1|</body>)', html, re.DOTALL))
    links = re.findall(r'href="#(part\d+)">(.*?)</a>', html)
    assert len(links) == len(NAMES)
    for anchor, title in links:
        section, fails = sections[anchor], title.endswith(str(FAILING))
        case, paths = (bad, files[2:]) if fails else (good, files[:2])
        assert section.startswith(title) and case.verdict in section
        assert section.count("<svg") > 4 if fails else section.count("<svg") == 4
        assert all(f"<td>{escape(check.name)}" in section for check in case.checks)
        assert all(hashlib.sha256(path.read_bytes()).hexdigest() in section for path in paths)
        assert "IN FULL" in section or not fails
    assert html.count("IN FULL") == 3


def test_the_matrix_puts_a_failure_first_and_in_its_family(html, study):
    first, *others = table_of(html)
    assert first["Case"] == f"{FAILING + 1}. {NAMES[FAILING]}"
    assert first["Mean"].startswith("FAIL") and first["Coherence"] == "ok"
    assert not any("FAIL" in cell for row in others for cell in row.values())
    assert "Other" not in map(family_of, study.checks)
    assert html.index("in 1 of 7 cases") < html.index("<svg") < html.index("<table")


def test_users_text_stays_text_and_nothing_is_folded_away(html, good):
    for page in (html, good.to_html()):
        assert "<i>" not in page and escape(MARKUP) in page and "a&amp;amp;b0.bts" in page
        assert "<details" not in page
        assert re.search(rf"tidesynth {__version__} on \d{{4}}-\d\d-\d\d", page)


def test_each_seed_has_a_row_with_its_own_figures(html):
    rows = table_of(html[html.index("<h2>Files") :])
    assert [row["Seed"] for row in rows] == ["0", "1"]
    for seed, row in enumerate(rows):
        sigma = np.sqrt(generate(small(), seed).w.var(axis=0).mean())
        assert float(row["Sigma w, m/s"]) == pytest.approx(sigma, abs=1e-4)


def test_every_map_has_a_colour_bar_with_a_label(good, figures):
    good.to_html()
    plots = [axes for figure in figures for axes in figure.axes if axes.get_title()]
    maps = [m for axes in plots for m in axes.collections if type(m).__name__ == "QuadMesh"]
    labels = [mesh.colorbar.ax.get_ylabel() for mesh in maps]
    assert len(labels) == 11 and all(labels) and sum("m/s" in label for label in labels) == 9


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("upright", [False, True])
def test_a_sketchs_dots_read_true_against_its_ticks(log, upright):
    values = np.array([0.02, 0.7, np.nan, 30.0])
    lines = dict.fromkeys(("measured", "target", "low", "high"), values)
    trace = Trace(along=np.arange(4.0), **lines, outside=np.zeros(4, bool), colour="red")
    labels = {"title": MARKUP, "along_label": "", "value_label": ""}
    svg = Sketch(traces=[trace], **labels, upright=upright, log_values=log).svg()
    assert "nan" not in svg and ElementTree.fromstring(svg).get("aria-label") == MARKUP
    grid, dots = (re.search(f'"{kind}" d="(.*?)"', svg)[1] for kind in ("grid", "dots"))
    places = re.findall(r"M(\d+) \d+V" if upright else r"M\d+ (\d+)H", grid)
    ticks = re.findall(rf"<text {'' if upright else 'class=.end. '}x[^>]*>([-\d.]+)<", svg)
    scale = np.log10 if log else np.asarray
    line = np.polyfit(scale(np.array(ticks, float)), np.array(places, float), 1)
    drawn = np.array(re.findall(r"M(\S+) (\S+?)h", dots), float)[:, 0 if upright else 1]
    np.testing.assert_allclose(drawn, np.polyval(line, scale(values[[0, 1, 3]])), atol=1)


def test_terminal_tables_fit_80_columns_and_end_with_the_failures(study, bad):
    for result in (study, bad):
        table = str(result).split("\n\n")[1].splitlines()
        verdicts = [line.split()[-1] for line in table[1:] if not line.startswith(" ")]
        assert max(map(len, table)) <= 80
        assert verdicts[-1] == "FAIL" and verdicts == sorted(verdicts, key="FAIL".__eq__)
    assert re.search(r"FAIL +\S+4:\s+mean u, shear exponent", str(study))


def test_a_long_name_is_folded_whole_and_without_control_characters():
    lines = narrow_table([["x" * 200 + "\x1b", "1"]])
    assert max(map(len, lines)) == 80 and "".join(lines).count("x") == 200
    assert "\x1b" not in "".join(lines)
