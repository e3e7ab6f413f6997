"""The user's OpenFAST model, and a run of it in a field."""

import hashlib
import os
import posixpath
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

from tidesynth.case.case import Case
from tidesynth.case.sea_state import Waves
from tidesynth.errors import InputError
from tidesynth.io.common.checksums import checksum
from tidesynth.io.common.staging import Staging, staged
from tidesynth.io.openfast import agreement, sea_state, states
from tidesynth.io.openfast.geometry import Geometry
from tidesynth.io.openfast.input_file import InputFile, Value, quoted
from tidesynth.io.openfast.modules import Modules
from tidesynth.io.openfast.sources import Source, gather, relocated
from tidesynth.io.openfast.states import State

_TURBSIM_FIELD = 3
# Compression packs NaN as if it were a number, so a run that blew up would look sound.
_UNCOMPRESSED = {2.0: 4, 3.0: 5}


@dataclass(frozen=True, kw_only=True)
class Run:
    field: Path
    """The ``.bts``."""
    case: Case
    seed: int
    sea: Waves | None = None
    """Waves for SeaState, which are not in the field."""
    state: State = "operating"
    settling: float = 0.0
    """The time at the start for which nothing is written, s."""


@dataclass(frozen=True, eq=False)
class Model:
    modules: Modules
    geometry: Geometry
    digest: str
    _sources: dict[Path, Source]
    _checksums: dict[Path, str]
    _rewritten: dict[str, bytes]
    """By place in the copy, the files that differ from the user's."""
    _by_state: dict[State, dict[str, str]]
    """The place of the file that each of the ``.fst``'s keys names."""
    _moved: dict[tuple[Path, str], InputFile] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Model":
        """Read a ``.fst`` and all that it refers to."""
        modules = Modules.read(path)
        sources = gather(modules.main, modules.unused_lines())
        checksums = {source: checksum(source) for source in sources}
        listing = [f"{sources[source].place} {sha}" for source, sha in checksums.items()]
        if library := modules.installed_library:
            listing.append(checksum(library))
        digest = hashlib.sha256(os.fsencode("\n".join(listing))).hexdigest()

        def in_copy(file: InputFile) -> InputFile:
            return relocated(file, sources, ".", posixpath.dirname(sources[file.path].place))

        rewritten = {s.place: in_copy(s.text).content for s in sources.values() if s.text}
        by_state: dict[State, dict[str, str]] = {state: {} for state in get_args(State)}
        for key, file, adapt in (
            ("EDFile", modules.structure, states.structure),
            ("AeroFile", modules.rotor, states.rotor),
            ("ServoFile", modules.control, states.control),
        ):
            for state, places in by_state.items():
                if file:
                    root, ending = posixpath.splitext(sources[file.path].place)
                    places[key] = f"{root}.{state}{ending}"
                    rewritten[places[key]] = adapt(in_copy(file), modules, state).content
        return cls(modules, Geometry.of(modules), digest, sources, checksums, rewritten, by_state)

    @property
    def files(self) -> list[Path]:
        """Every file of the user's that the model takes."""
        library = self.modules.installed_library
        return [*self._sources, *([library] if library else [])]

    def problems(self, case: Case, sea: Waves | None = None) -> list[str]:
        """Why a run in this case's field, with this sea in SeaState, would stop or be wrong."""
        found = list(agreement.field_problems(self.modules, self.geometry, case))
        return found + self._sea_problems(case, sea)

    def warnings(self, case: Case, sea: Waves | None, state: State = "operating") -> list[str]:
        return list(agreement.warnings(self.modules, self.geometry, case, sea, state))

    def copy_in(self, folder: Path) -> Path:
        """Named for its content, so that a changed model never alters runs already written."""
        return folder / f"model-{self.digest[:8]}"

    def write_shared(self, folder: Path) -> None:
        """Copy under ``folder`` what all runs have in common. Whatever is there already is kept."""
        copy = self.copy_in(folder)
        with staged(copy) as staging:
            for place, content in self._rewritten.items():
                if not (copy / place).is_file() or (copy / place).read_bytes() != content:
                    staging.path_for(copy / place).write_bytes(content)
            for path, source in self._sources.items():
                final, expected = copy / source.place, self._checksums[path]
                if source.text or (final.is_file() and checksum(final) == expected):
                    continue
                if checksum(path) != expected:
                    raise InputError(f"{path}: has changed since the model was read; start again")
                shutil.copyfile(path, staging.path_for(final))

    def write_run(self, path: Path, shared: Path, run: Run, staging: Staging) -> None:
        """Write the ``.fst`` and its own module files, given :meth:`write_shared`'s folder."""
        modules, duration = self.modules, agreement.run_length(run.case)
        if problems := self._sea_problems(run.case, run.sea):
            raise InputError(f"{modules.main.path}: {problems[0]}")
        if not 0 <= run.settling < duration:
            raise InputError(
                f"time.duration: {duration:g} s leaves nothing after {run.settling:g} s of "
                "settling; lengthen it"
            )
        folder = os.path.realpath(path.parent)
        to_copy = _relative(self.copy_in(shared), folder)
        values: dict[str, Value] = {
            key: quoted(f"{to_copy}/{place}") for key, place in self._by_state[run.state].items()
        }

        def write_module(key: str, name: str, file: InputFile) -> None:
            beside = path.with_name(f"{path.stem}_{name}.dat")
            staging.path_for(beside).write_bytes(file.content)
            values[key] = quoted(beside.name)

        flow: dict[str, Value] = {
            "WindType": _TURBSIM_FIELD,
            "FileName_BTS": quoted(_relative(run.field, folder)),
            "PropagationDir": 0,
            "VFlowAng": 0,
        }
        write_module("InflowFile", "InflowWind", self._away(modules.inflow, to_copy).changed(flow))
        if modules.sea:
            name = "SeaState" if modules.release > 3 else "HydroDyn"
            write_module(modules.sea_key, name, self._sea(self._away(modules.sea, to_copy), run))
        form = modules.main.number("OutFileFmt")
        values |= {
            "TMax": duration,
            "TStart": run.settling,
            "Linearize": False,
            "OutFileFmt": _UNCOMPRESSED.get(form, form),
        }
        staging.path_for(path).write_bytes(
            self._away(modules.main, to_copy).changed(values).content
        )

    def _sea_problems(self, case: Case, sea: Waves | None) -> list[str]:
        return list(agreement.sea_problems(self.modules, self.geometry, case, sea)) if sea else []

    def _sea(self, file: InputFile, run: Run) -> InputFile:
        # OpenFAST 5 gives HydroDyn the field. Before it, HydroDyn feels only SeaState's current.
        values: dict[str, Value] = {"CurrMod": 0}
        if self.modules.release < 5:
            values = sea_state.steady_current(run.case, self.geometry)
        if run.sea:
            values |= sea_state.waves(run.sea, run.seed, agreement.run_length(run.case))
        optional = {"ConstWaveMod": 0} if run.sea else sea_state.calm(file)
        return file.changed(values | {k: v for k, v in optional.items() if file.has(k)})

    def _away(self, file: InputFile, to_copy: str) -> InputFile:
        """The file as it must read outside the copy. Every run needs it, so it is kept."""
        if (file.path, to_copy) not in self._moved:
            self._moved[file.path, to_copy] = relocated(file, self._sources, to_copy, "")
        return self._moved[file.path, to_copy]


def _relative(path: Path, folder: str) -> str:
    target = Path(os.path.realpath(path.parent)) / path.name
    try:
        return Path(os.path.relpath(target, folder)).as_posix()
    except ValueError:
        # On another Windows drive.
        return target.as_posix()
