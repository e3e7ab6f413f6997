"""The cases of a study, each judged as soon as its last field has been measured."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from tidesynth.validation.measurement import Measurement
from tidesynth.validation.result import Validation
from tidesynth.validation.study import study_of
from tidesynth.validation.tally import Request, Tally


class Docket:
    def __init__(
        self,
        request: Request,
        counts: Mapping[str, int],
        client: Any = None,
        begun: Mapping[str, Tally] | None = None,
    ) -> None:
        """``counts`` gives the fields to come in each case. A Dask ``client`` does the judging."""
        self._counts, self._client = counts, client
        self._open = defaultdict[str, Tally](lambda: Tally(request), begun or {})
        self._judged: dict[str, Callable[[], Validation]] = {}

    def add(self, case: str, found: Measurement, place: int = 0) -> None:
        self._open[case].add(found, place)
        if len(self._open[case].records) == self._counts[case]:
            tally, cases = self._open.pop(case), len(self._counts)
            if self._client:
                self._judged[case] = self._client.submit(tally.judge, cases, pure=False).result
            else:
                result = tally.judge(cases)
                self._judged[case] = lambda: result

    def result(self) -> Validation:
        """Once every field has been added."""
        cases = {name: self._judged[name]() for name in self._counts}
        return study_of(cases) if len(cases) > 1 else next(iter(cases.values()))
