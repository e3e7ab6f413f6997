"""A ready OpenFAST run for each field of a batch."""

from collections.abc import Iterable
from pathlib import Path

from tidesynth.batch.fingerprint import current_fingerprint
from tidesynth.batch.ledger import Ledger
from tidesynth.batch.loadset.keys import OpenFast
from tidesynth.batch.roster import run_stamp
from tidesynth.batch.study import Variant
from tidesynth.batch.tables import RUNS, Receipt, Row, main_file, run_of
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

    @property
    def description(self) -> str:
        return f"{self._model.digest} {self._settling}"

    def write(self, variants: Iterable[Variant]) -> int:
        """Write the runs that are missing or out of date, for every seed that is listed."""
        self._model.write_shared(self._folder)
        by_name, duties = {each.name: each for each in variants}, self._ledger.roster.cases
        fields = (r for r in self._ledger.finished() if r["case"] in by_name)
        return sum(self._write(r, by_name[r["case"]], duties[r["case"]]) for r in fields)

    def _write(self, receipt: Receipt, variant: Variant, entry: Row) -> bool:
        ledger, case, duty, name = (
            self._ledger,
            variant.case,
            variant.duty,
            main_file(receipt, ["bts"]),
        )
        if not (name and case and duty) or current_fingerprint(receipt) != variant.fingerprint:
            return False
        path = ledger.folder / run_of(name)
        if (current := ledger.has_current_run(entry, receipt)) and path.exists():
            return False
        settling = self._settling
        if settling is None:
            settling = min(_SETTLING_SHARE * case.time.duration, _LONGEST_SETTLING)
        run = Run(
            field=ledger.folder / name,
            case=case,
            seed=receipt["seed"],
            sea=duty.sea,
            state=duty.state,
            settling=settling,
        )
        with staged(path) as staging:
            self._model.write_run(path, self._folder, run, staging)
            staging.write_text(ledger.stamp_path(path.stem), run_stamp(entry, receipt))
            # An earlier run's loads are kept, but must never pass for this one's.
            for output in () if current else map(path.with_suffix, (".out", ".outb")):
                if output.exists():
                    output.replace(f"{output}.old")
        return True
