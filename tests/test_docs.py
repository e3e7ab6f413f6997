"""The manual's examples run, each page in a folder that starts with the template case."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, cli):
    text = page.read_text(encoding="utf-8")
    assert cli("init").exit_code == 0
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            tomllib.loads(code)
        else:
            for line in re.findall(r"^tidesynth (.*)", code.replace("\\\n", " "), re.M):
                result = cli(*shlex.split(line, comments=True))
                assert result.exit_code == 0, (line, result.output)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
