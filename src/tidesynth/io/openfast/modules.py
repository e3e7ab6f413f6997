"""The input files of the modules that a ``.fst`` switches on, checked."""

import os
from dataclasses import dataclass
from pathlib import Path

from tidesynth.errors import InputError
from tidesynth.io.openfast.input_file import InputFile
from tidesynth.io.openfast.sources import is_absolute, is_file, locate, missing, require, with_root

_SWITCHES = {
    "EDFile": "CompElast",
    "InflowFile": "CompInflow",
    "AeroFile": "CompAero",
    "ServoFile": "CompServo",
    "SeaStFile": "CompSeaSt",
    "HydroFile": "CompHydro",
    "SubFile": "CompSub",
    "MooringFile": "CompMooring",
    "IceFile": "CompIce",
    "SoilFile": "CompSoil",
}
_NEEDED = (
    ("MHK", (1, 2), "set it to 1 for a fixed tidal turbine or 2 for a floating one"),
    ("CompInflow", (1,), "set it to 1, since InflowWind reads the field"),
    ("CompAero", (2,), "set it to 2, since AeroDyn turns the field into loads"),
    ("CompElast", (1, 2), "set it to 1 or 2, since a tidal turbine needs ElastoDyn"),
)
_CONTROL_MODES = ("PCMode", "VSContrl", "HSSBrMode", "YCMode", "AfCmode", "CCmode")
_BY_LIBRARY = 5
_BEAMDYN = 2


@dataclass(frozen=True)
class Modules:
    main: InputFile
    structure: InputFile
    inflow: InputFile
    rotor: InputFile
    control: InputFile | None
    sea: InputFile | None
    """SeaState's file; before OpenFAST 4, HydroDyn's."""
    platform: InputFile | None

    @classmethod
    def read(cls, path: Path) -> "Modules":
        main = InputFile.read(Path(os.path.realpath(path.parent)) / path.name)
        if not main.has("CompElast"):
            raise InputError(f"{path}: is not OpenFAST's main input file; name the model's .fst")
        for name, allowed, remedy in _NEEDED:
            if main.number(name) not in allowed:
                raise InputError(
                    f"{path}, line {main.line_of(name) + 1}: {name} is {main.word(name)}; {remedy}"
                )
        if main.number("NRotors", 1) != 1:
            raise InputError(f"{path}: NRotors is not 1; runs are written for a single rotor only")
        files = {
            key: InputFile.read(require(main, key))
            for key, switch in _SWITCHES.items()
            if main.number(switch, 0)
        }
        modules = cls(
            main=main,
            structure=files["EDFile"],
            inflow=files["InflowFile"],
            rotor=files["AeroFile"],
            control=files.get("ServoFile"),
            sea=files.get("SeaStFile" if main.has("CompSeaSt") else "HydroFile"),
            platform=files.get("HydroFile"),
        )
        modules._require_files()
        return modules

    @property
    def release(self) -> int:
        """The major release that the files are written for."""
        return 5 if self.main.has("NRotors") else 4 if self.main.has("CompSeaSt") else 3

    @property
    def sea_key(self) -> str:
        return "SeaStFile" if self.release > 3 else "HydroFile"

    @property
    def blades(self) -> range:
        return range(1, int(min(self.structure.number("NumBl"), 3)) + 1)

    @property
    def has_beamdyn(self) -> bool:
        return self.main.number("CompElast") == _BEAMDYN

    @property
    def has_library(self) -> bool:
        control = self.control
        return control is not None and _BY_LIBRARY in [control.number(m, 0) for m in _CONTROL_MODES]

    @property
    def installed_library(self) -> Path | None:
        """A controller named by its full path. It may need its neighbours, so it is not copied."""
        if self.control and self.has_library and is_absolute(self.control.word("DLL_FileName")):
            return require(self.control, "DLL_FileName")
        return None

    def unused_lines(self) -> dict[Path, set[int]]:
        """Lines that may name a file which no run takes from the copy of the model."""
        off = [key for key, switch in _SWITCHES.items() if not self.main.number(switch, 0)]
        off += [] if self.has_beamdyn else [f"BDBldFile({blade})" for blade in (1, 2, 3)]
        flows = ["FileName_Uni", "FileName_BTS", "FileNameRoot", *(f"FileName_{c}" for c in "uvw")]
        library = ["DLL_FileName"] if self.installed_library else []
        keys: tuple[tuple[InputFile | None, list[str]], ...] = (
            (self.main, off),
            (self.structure, []),
            (self.inflow, flows),
            (self.rotor, []),
            (self.control, library if self.has_library else ["DLL_FileName", "DLL_InFile"]),
            (self.platform, []),
            (self.sea, ["WvKinFile"]),
        )
        return {
            file.path: {0, 1, *(file.line_of(name) for name in names if file.has(name))}
            for file, names in keys
            if file
        }

    def _require_files(self) -> None:
        """Those without which OpenFAST is sure to stop."""
        require(self.structure, "TwrFile")
        for blade in self.blades:
            require(self.rotor, f"ADBlFile({blade})")
            if self.has_beamdyn:
                require(InputFile.read(require(self.main, f"BDBldFile({blade})")), "BldFile")
            else:
                require(self.structure, f"BldFile({blade})")
        for offset in range(int(self.rotor.number("NumAFfiles"))):
            require(self.rotor, "AFNames", offset)
        if self.control and self.has_library:
            require(self.control, "DLL_FileName")
            # A controller need not have an input file, and then the name is a mere word.
            if "." in self.control.word("DLL_InFile"):
                settings = InputFile.read(require(self.control, "DLL_InFile"))
                _require_rosco_table(settings)
        platform = self.platform
        if platform and platform.number("PotMod", 0) == 1 and platform.has("PotFile"):
            name = platform.word("PotFile")
            if not with_root(locate(platform.path, name)):
                raise missing(platform, platform.line_of("PotFile"), "PotFile", f"{name}.hst")


def _require_rosco_table(settings: InputFile) -> None:
    for number, line in enumerate(settings.lines):
        value, _, remark = line.partition("!")
        name = value.strip().strip("\"'")
        is_table = remark.split()[:1] == ["PerfFileName"] and "." in name
        if is_table and not is_file(locate(settings.path, name)):
            raise missing(settings, number, "PerfFileName", name)
