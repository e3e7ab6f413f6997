"""What the report says, and in what order: for one case and for a study."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from tidesynth._version import __version__
from tidesynth.reporting.page import Cell, Page
from tidesynth.validation.findings import Findings
from tidesynth.validation.report.figures import LEGEND, add_figures
from tidesynth.validation.report.sketches import failure_sketches, main_sketches, study_sketches
from tidesynth.validation.report.tables import (
    add_case_keys,
    add_checks,
    add_files,
    add_matrix,
    family_of,
)

# Full plots take seconds a case. These bound the time that a study's page takes, and its size.
_MOST_CASES_DRAWN, _MOST_PASSES_DRAWN = 4, 2
# More would push the plots off the first screen.
_MOST_CAUSES_ON_TOP = 2
_METHOD = (
    "Every statistic was measured from the files, pooled over columns and seeds. Targets come "
    "from the models' formulas, put through the same estimators as the data, so that a short "
    "record's bias is in both. Bands are the sampling error of a Gaussian process with the "
    "target's spectra and coherence, for this record length and number of seeds, widened for the "
    "number of checks so that correct fields fail less than 1 run in 100. They also allow for "
    "16-bit rounding, 0.5 % in variance for rounded constants, and 0.001 in coherence. A pass "
    "means that no difference was found at this sample size: the width of each band shows how "
    "large a difference could be missed."
)
_READING = (
    "Each line of a table of checks shows the point nearest to, or furthest beyond, its limit; "
    "FAIL 2/9 means that 2 of its 9 points are outside. Fields are numbered as in the table of "
    "files, where sigmas are over the whole grid."
)
_MATRIX = (
    "Cases that did not pass come first. FAIL 2/9 means that 2 of a family's 9 checks failed, and "
    "a dash that none was made."
)


def render(result: Findings) -> str:
    name = result.case.name if result.case else ""
    page = Page(f"Inflow validation: {name}" if name else "Inflow validation")
    page.banner(result.verdict, result.outcome)
    page.paragraph(f"{len(result.fields)} field(s) of {result._outline}. {_stamp()}")
    page.bullets(f"{text}." for text in result._site_basis)
    if result.checks:
        add_matrix(page, [(Cell(name or "unnamed"), result)])
    _add_case(page, result, figures=True)
    page.heading("Method")
    page.paragraph(_METHOD)
    page.paragraph(_READING)
    return str(page)


def render_study(result: Findings, cases: Mapping[str, Findings]) -> str:
    page = Page("Inflow validation of a study")
    page.banner(result.verdict, result.outcome)
    page.paragraph(f"{len(cases)} cases and {len(result.fields)} fields. {_stamp()}")
    page.bullets(f"{text}." for text in result._site_basis)
    page.sketches(study_sketches(list(cases.values())), f"Cases are numbered as below. {LEGEND}")
    parts = [
        (Cell(f"{number}. {name}", link=f"part{number}"), case)
        for number, (name, case) in enumerate(cases.items(), 1)
    ]
    drawn = _drawn_in_full(list(cases.values()))
    page.heading("Cases", "cases")
    page.paragraph(_MATRIX)
    add_matrix(page, sorted(parts, key=lambda part: (not part[1].failed, part[1].passed)))
    page.heading("Method")
    page.paragraph(f"{_METHOD} The risk of a false alarm is shared among the cases.")
    page.paragraph(_READING)
    numbers = ", ".join(str(n) for n, case in enumerate(cases.values(), 1) if case in drawn)
    page.paragraph(
        f"Every case has its main plots, and those of its worst failures. The full plots are drawn "
        f"for case(s) {numbers}. Validate another case's files on their own to draw it in full."
    )
    for title, case in parts:
        page.section(title.text, title.link)
        page.links({"Back to the cases": "cases"})
        page.banner(case.verdict, case.outcome)
        page.paragraph(f"{len(case.fields)} field(s) of {case._outline}.")
        _add_case(page, case, figures=case in drawn)
    return str(page)


def _stamp() -> str:
    return f"Measured by tidesynth {__version__} on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC."


def _drawn_in_full(cases: Sequence[Findings]) -> list[Findings]:
    """Failures, one of each kind before a second of any; then the first and last that passed."""
    doubtful, passed = ([case for case in cases if case.passed == ok] for ok in (False, True))
    doubtful.sort(key=lambda case: not case.failed)
    kinds: dict[frozenset[str], Findings] = {}
    for case in doubtful:
        kinds.setdefault(frozenset(family_of(c) for c in case.checks if not c.passed), case)
    ordered = [*kinds.values(), *doubtful, *passed[:1], *passed[-1:]]
    return list(dict.fromkeys(ordered))[:_MOST_CASES_DRAWN]


def _add_case(page: Page, result: Findings, figures: bool) -> None:
    causes = [f"Likely cause: {cause}." for cause in result.causes]
    on_top = len(causes) <= _MOST_CAUSES_ON_TOP
    page.bullets(causes * on_top)
    _add_main_plots(page, result)
    page.bullets(causes * (not on_top))
    if doubtful := [c for c in result.checks if not (c.passed and c.conclusive)]:
        page.heading("Checks that did not pass")
        page.sketches(failure_sketches(result), "The worst failures, each through its worst point.")
        add_checks(page, sorted(doubtful, key=lambda check: check.passed))
    page.heading("Files")
    add_files(page, result)
    if figures:
        add_figures(page, result)
    if passed := [check for check in result.checks if check not in doubtful]:
        page.heading("Checks that passed")
        add_checks(page, passed)
    if result.notes:
        page.heading("Notes")
        page.bullets(f"{note}." for note in result.notes)
    if lines := result._rotor_lines():
        page.heading("What the rotor sees")
        page.bullets(f"{line}." for line in lines)
    if figures or not result.checks:
        page.heading("Statistics")
        page.table(result._overview())
    if result.case:
        page.heading("Case")
        page.bullets(f"Assumed: {text}" for text in result.case.assumed)
        add_case_keys(page, result.case)


def _add_main_plots(page: Page, result: Findings) -> None:
    legend = LEGEND if result.checks else "Dots are measured."
    on_site = any(check.against == "site" for check in result.checks)
    if result.case or not on_site:
        page.sketches(
            main_sketches(result, "case"), "Against the case. " * bool(result.case) + legend
        )
    if on_site:
        page.sketches(main_sketches(result, "site"), f"Against the site's measurements. {legend}")
