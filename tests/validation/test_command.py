import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from cases import small

from tidesynth import InputError, generate, validate, write_field


@pytest.fixture
def folder(tmp_path):
    case = small({"name": "<script>alert(1)</script> $x_$", "assumed": ["<img src=x>"]})
    for seed in (1, 2):
        for suffix in (".bts", ".wnd", ".zarr"):
            write_field(generate(case, seed), tmp_path / "out" / f"s{seed}{suffix}")
    return tmp_path / "out"


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.seen, self.text = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.seen.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def test_the_stored_case_is_the_default_and_the_report_stands_alone(cli, folder):
    outputs = ["--json", folder / "r.json", "--report", folder / "r.html"]
    result = cli("validate", *folder.glob("*.wnd"), "--diameter", 16, "--rpm", 10, *outputs)
    assert result.exit_code == 0 and "PASS" in result.stdout and "proxies" in result.stdout
    data = json.loads((folder / "r.json").read_text())
    assert data["passed"] is True and data["statistics"]["rotor"]["moment_proxy_del"] > 0
    assert all(check["low"] <= check["measured"] <= check["high"] for check in data["checks"])
    page = Tags((folder / "r.html").read_text(encoding="utf-8"))
    assert not {"script", "link"} & {tag for tag, _ in page.seen}
    sources = [attributes["src"] for tag, attributes in page.seen if tag == "img"]
    assert len(sources) == 6 and all(source.startswith("data:image/png") for source in sources)
    text = " ".join(page.text)
    assert "<script>alert(1)</script>" in text and text.index("PASS") < text.index("Checks")


def test_a_failure_exits_1(cli, folder, case_file):
    case_file.write_text(case_file.read_text().replace("exponent = 0.2", "exponent = 0.1"))
    result = cli("validate", folder / "s1.zarr", "--case", case_file)
    assert result.exit_code == 1 and re.search(r"shear exponent .*FAIL", result.stdout)


def test_with_no_target_it_reports_statistics(cli, folder):
    result = cli("validate", folder / "s1.bts", "--json", "r.json", "--report", "r.html")
    assert result.exit_code == 0 and "NO TARGET" in result.stdout
    data = json.loads((folder.parent / "r.json").read_text())
    u = generate(small(), 1).u
    assert data["passed"] is None and data["checks"] == []
    np.testing.assert_allclose(
        data["statistics"]["sigma_u"], np.sqrt(u.var(axis=0).mean(axis=1)), rtol=1e-4
    )
    assert data["statistics"]["shear_exponent"] == pytest.approx(0.2, abs=1e-4)


def test_the_same_seed_in_three_formats_counts_once(folder):
    result = validate(sorted(folder.iterdir()))
    assert result.checks
    assert len(result.fields) == 2 and "4 repeated" in result.notes[0]


def test_shear_shows_as_a_1p_peak():
    rotor = validate(generate(small({"time.duration": 300})), rotor={"diameter": 16, "rpm": 12})
    seen = rotor.to_dict()["statistics"]["rotor"]
    gain = np.array(seen["rotational_spectrum"]) / seen["fixed_spectrum"]
    assert seen["rotational_frequency"][gain.argmax()] == pytest.approx(0.2) and gain.max() > 10


def test_bad_input_exits_2_and_names_the_cause(cli, folder):
    write_field(generate(small({"grid.ny": 5})), folder / "narrow.bts")
    write_field(generate(small({"flow.speed": 2})), folder / "slow.wnd")
    (folder / "cut.bts").write_bytes((folder / "s1.bts").read_bytes()[:-10])
    (folder / "text.bts").write_text("hello " * 50)
    (folder / "s2.sum").unlink()
    for words, message in [
        (["s1.bts", "narrow.bts"], "narrow.bts: is on a different grid"),
        (["s1.wnd", "slow.wnd"], "slow.wnd: was made from a different case"),
        (["cut.bts"], "cut.bts: is truncated"),
        (["text.bts"], "text.bts: is not a .bts"),
        (["s2.wnd"], "needs s2.sum"),
        (["s1.sum"], "none given"),
        (["s1.bts", "--json", "s1.bts"], "also an input"),
        (["s1.bts", "--rpm=12"], "rotor.diameter: missing"),
        (["s1.bts", "--diameter=30"], "does not fit"),
    ]:
        result = cli("validate", *(word if word[0] == "-" else folder / word for word in words))
        assert result.exit_code == 2 and message in result.stderr, result.output


def test_a_field_that_is_not_finite_is_refused():
    field = generate(small())
    field.v[3, 1, 1] = np.nan
    with pytest.raises(InputError, match="NaN"):
        validate(field)
