"""Validation from start to finish."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from os import PathLike
from pathlib import Path
from typing import Any

from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.cases.case import load_case
from tidesynth.io.cases.site import load_site
from tidesynth.io.common.checksums import parts_of
from tidesynth.io.fields.formats import format_of, read_field
from tidesynth.kernels.device import Device
from tidesynth.machine import available_memory, select_device
from tidesynth.remote import connect, in_order
from tidesynth.site.result import Site
from tidesynth.validation.checks.site import site_target
from tidesynth.validation.docket import Docket
from tidesynth.validation.measurement import Gauge, Measurement
from tidesynth.validation.result import Validation
from tidesynth.validation.sources import Entry, Source, entries_of
from tidesynth.validation.tally import Request, Tally

_MOST_ABREAST = 4
# Of a file: its floats, their transforms and a copy without waves, with as much again to spare.
_MEMORY_PER_BYTE = 12


def validate(
    fields: Source | Iterable[Source],
    case: Case | str | PathLike[str] | None = None,
    *,
    site: Site | str | PathLike[str] | None = None,
    tide: str | None = None,
    rotor: dict[str, float] | None = None,
    tolerance: float | None = None,
    allow_other_grid: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Validation:
    """Re-measure fields and compare them with a case, a site or both.

    Each check allows for sampling error, so more seeds make a sharper test. With no case and no
    site, the result only reports statistics.

    Parameters
    ----------
    fields : Field, path, or iterable of these
        Seeds of one case, or a study's folder. A folder stands for the fields in it.
    case : Case or path, optional
        By default, the one in a batch's manifest, or else that stored with the first field. A
        ``.bts`` stores none.
    site : Site or path, optional
        Measurements to compare with.
    tide : {"flood", "ebb"}, optional
        Which of the site's tides. By default the case's, or the site's only one.
    rotor : dict, optional
        Gives or overrides the keys of the case's ``[rotor]``, such as ``diameter`` (m) and ``rpm``.
    tolerance : float, optional
        The share, such as 0.05, by which the mean and sigmas may differ from the site's. If the
        evidence shows neither that they are within it nor beyond it, the result is inconclusive.
    allow_other_grid : bool, default False
        Accept fields whose grid, step or duration is not the case's.
    threads : int, optional
        By default, as many as the process has been allocated cores.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then read and measure the files. Each
        takes one thread, or ``threads``.
    progress : callable, optional
        Called with each field's name once it is done.

    Returns
    -------
    Validation
        A failed check is reported here, and raises nothing.

    Raises
    ------
    InputError
        If there are no fields, one is unreadable, not finite or under 16 steps long, or they
        differ in grid, clock or case.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> case = tidesynth.load_case("case.toml", {"time.duration": 60, "time.step": 0.5})
    >>> result = tidesynth.validate(tidesynth.generate(case, seed) for seed in (1, 2))
    >>> result.passed, result.failed
    (True, [])
    """
    request = Request(
        case=case if case is None or isinstance(case, Case) else load_case(case),
        site=site if site is None or isinstance(site, Site) else load_site(site),
        tide=tide,
        tolerance=tolerance,
        allow_other_grid=allow_other_grid,
    )
    run = _Run(request, rotor or {}, select_device("cpu", threads), progress or (lambda _: None))
    tally, gauge, paths = Tally(request), None, []
    for number, source in enumerate(
        [fields] if isinstance(fields, Field | str | PathLike) else fields, 1
    ):
        if not isinstance(source, Field):
            paths.append(Path(source))
            continue
        gauge = gauge or run.gauge(source.case)
        tally.add(gauge.measure(f"field {number}", source))
        run.progress(f"field {number}")
    groups = _by_case(entries_of(paths), request)
    if len(groups) > 1 and (stray := tally.records or groups.get("")):
        raise InputError(f"{stray[0].name}: is not in the study's manifest; validate it separately")
    if not groups:
        return tally.judge()
    gauges = {
        name: gauge or run.gauge(_case_of(group[0], request)) for name, group in groups.items()
    }
    with connect(scheduler) if scheduler else nullcontext() as client:
        counts = {name: len(group) + len(tally.records) for name, group in groups.items()}
        docket = Docket(request, counts, client, begun={"": tally})
        for name, found in run.measure_files(groups, gauges, client, threads):
            docket.add(name, found)
            run.progress(found.setting.header.name)
        return docket.result()


def _by_case(entries: list[Entry], request: Request) -> dict[str, list[Entry]]:
    """A study's files by their cases' names. Any others are one group, with no name."""
    groups = defaultdict[str, list[Entry]](list)
    for entry in entries:
        groups[entry.listed.case_name if entry.listed and not request.case else ""].append(entry)
    for name, group in groups.items():
        if len({each.listed.fingerprint for each in group if each.listed}) > 1 and name:
            raise InputError(
                f"{group[0].path.parent}: the seeds of {name} come from different versions of it; "
                "run them all with --overwrite"
            )
    if len(groups.keys() - {""}) > 1:
        return dict(sorted(groups.items()))
    return {"": entries} if entries else {}


def _case_of(first: Entry, request: Request) -> Case | None:
    if known := request.case or (first.listed and first.listed.case):
        return known
    return None if format_of(first.path) == "bts" else read_field(first.path).case


@dataclass(frozen=True)
class _Run:
    request: Request
    rotor: dict[str, float]
    device: Device
    progress: Callable[[str], None]

    def gauge(self, stored: Case | None) -> Gauge:
        request = self.request
        case, site = request.case or stored, request.site
        frame = partial(site_target, site, request.tide, None) if site and not case else None
        return Gauge(case=case, device=self.device, rotor=self.rotor, site=frame)

    def measure_files(
        self,
        groups: dict[str, list[Entry]],
        gauges: dict[str, Gauge],
        client: Any,
        threads: int | None,
    ) -> Iterator[tuple[str, Measurement]]:
        entries = [(name, entry) for name, group in groups.items() for entry in group]
        abreast = 1 if client else self._abreast(groups)
        each = (threads or 1) if client else math.ceil(self.device.threads / abreast)
        tasks = (
            partial(
                replace(gauges[name], device=Device(threads=each)).measure_file,
                replace(entry, path=entry.path.absolute()) if client else entry,
            )
            for name, entry in entries
        )
        results = in_order(client, tasks) if client else Device(threads=abreast).map(call, tasks)
        return zip((name for name, _ in entries), results, strict=True)

    def _abreast(self, groups: dict[str, list[Entry]]) -> int:
        """How many fields to measure at once, so that reading one leaves no core idle."""
        files = (group[0].files for group in groups.values())
        largest = max(sum(p.stat().st_size for f in each for p in parts_of(f)) for each in files)
        fitting = available_memory() // max(_MEMORY_PER_BYTE * largest, 1)
        fields = sum(map(len, groups.values()))
        return max(1, min(fitting, fields, self.device.threads, _MOST_ABREAST))
