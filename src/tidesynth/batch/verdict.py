"""Validating a batch as it goes, from what its workers measure."""

from collections import Counter
from collections.abc import Generator, Iterable
from pathlib import Path

from tidesynth.batch.study import Job
from tidesynth.batch.worker import Outcome
from tidesynth.io.cases.site import load_site
from tidesynth.validation.docket import Docket
from tidesynth.validation.result import Validation
from tidesynth.validation.tally import Request


class RunningVerdict:
    def __init__(self, jobs: list[Job], site: Path | None, tolerance: float | None) -> None:
        request = Request(site=load_site(site) if site else None, tolerance=tolerance)
        self._docket = Docket(request, Counter(job.variant.name for job in jobs))
        self._jobs = {job.stem: job for job in jobs}

    def following(self, outcomes: Iterable[Outcome]) -> Generator[Outcome, None, None]:
        for outcome in outcomes:
            if outcome.measurement:
                job = self._jobs[outcome.stem]
                self._docket.add(job.variant.name, outcome.measurement, job.number)
            yield outcome

    def result(self) -> Validation:
        return self._docket.result()
