"""A ready OpenFAST run for each field of a batch."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tidesynth.batch.fingerprint import current_fingerprint
from tidesynth.batch.ledger import Ledger
from tidesynth.batch.loadset.keys import OpenFast
from tidesynth.batch.study import Job, Variant
from tidesynth.batch.tables import RUNS, main_file, run_of
from tidesynth.errors import InputError
from tidesynth.io.common.staging import staged
from tidesynth.io.openfast.model import Model, Run

# Of a run's length, and in s: the start, in which the turbine finds its speed, is not written.
_SETTLING_SHARE, _LONGEST_SETTLING = 0.1, 60.0


class Runs:
    def __init__(self, keys: OpenFast, folder: Path) -> None:
        try:
            self._model = Model.read(Path(keys.model))
        except InputError as error:
            raise InputError(f"openfast.model: {error}") from None
        self._settling, self._ledger, self._folder = keys.settling, Ledger(folder), folder / RUNS
        if any(path.resolve().is_relative_to(self._folder.resolve()) for path in self._model.files):
            raise InputError(
                f"openfast.model: lies in {self._folder}, where the runs are written; move it, or "
                "choose another folder with -o"
            )

    def problems(self, variant: Variant) -> list[str]:
        """Why the case cannot be run on this model."""
        assert variant.case is not None and variant.duty is not None
        found = self._model.problems(variant.case, variant.duty.sea)
        if (self._settling or 0) >= variant.case.time.duration:
            found.append("openfast.settling: is the whole of time.duration; shorten it")
        return found

    def warnings(self, variant: Variant) -> list[str]:
        assert variant.case is not None and variant.duty is not None
        return self._model.warnings(variant.case, variant.duty.sea, variant.duty.state)

    def write(self, jobs: Iterable[Job]) -> int:
        """Write the runs that are missing or out of date, so that the others' outputs stand."""
        self._model.write_shared(self._folder)
        return sum(map(self._write, jobs))

    def _write(self, job: Job) -> bool:
        receipt, case, duty = self._ledger.receipt(job.stem), job.variant.case, job.variant.duty
        if (
            not (receipt and case and duty)
            or current_fingerprint(receipt) != job.variant.fingerprint
        ):
            return False
        name = main_file(receipt, ["bts"])
        if not name or not (field := self._ledger.folder / name).exists():
            return False
        settling = self._settling
        if settling is None:
            settling = min(_SETTLING_SHARE * case.time.duration, _LONGEST_SETTLING)
        checksum = next(entry["sha256"] for entry in receipt["files"] if entry["path"] == name)
        facts = [self._model.digest, name, checksum, duty.sea, duty.state, settling]
        stamp = hashlib.sha256(repr(facts).encode()).hexdigest()
        path, stamp_path = self._ledger.folder / run_of(name), self._ledger.stamp_path(job.stem)
        with suppress(OSError):
            if stamp_path.read_text(encoding="utf-8") == stamp and path.exists():
                return False
        run = Run(
            field=field, case=case, seed=job.seed, sea=duty.sea, state=duty.state, settling=settling
        )
        with staged(path) as staging:
            self._model.write_run(path, self._folder, run, staging)
            staging.write_text(stamp_path, stamp)
        return True
