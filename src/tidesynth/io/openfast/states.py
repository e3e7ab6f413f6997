"""The module files that differ between an operating, a parked and an idling turbine."""

from typing import Literal

from tidesynth.io.openfast.input_file import InputFile, Value
from tidesynth.io.openfast.modules import Modules

State = Literal["operating", "parked", "idling"]

_FEATHERED = 90
_NEVER = 1e9


def can_feather(modules: Modules) -> bool:
    return modules.control is not None and modules.control.number("PCMode") != 0


def structure(file: InputFile, modules: Modules, state: State) -> InputFile:
    # BeamDyn's blades leave ElastoDyn's root moments invalid.
    roots = () if modules.has_beamdyn else ("RootMyb1", "RootMxb1")
    file = file.with_channels([*roots, "RotThrust", "RotSpeed"])
    if state == "operating":
        return file
    pitch = {f"BlPitch({n})": _FEATHERED for n in modules.blades if can_feather(modules)}
    return file.changed({"RotSpeed": 0, "GenDOF": state == "idling", **pitch})


def rotor(file: InputFile, modules: Modules, state: State) -> InputFile:
    """Momentum theory and the models of unsteady lift do not hold for a rotor at rest."""
    file = file.with_channels(["RtFldFxh", *(["B1FldMy", "B1FldMx"] * modules.has_beamdyn)])
    if state == "operating":
        return file
    steady = {"AFAeroMod": 1} if file.has("AFAeroMod") else {"UA_Mod": 0, "DBEMT_Mod": 0}
    return file.changed({"Wake_Mod": 0, **steady})


def control(file: InputFile, modules: Modules, state: State) -> InputFile:
    if state == "operating":
        return file
    off: dict[str, Value] = {"PCMode": 0, "GenTiStr": True, "TimGenOn": _NEVER, "HSSBrMode": 0}
    held = {f"TPitManS({n})": _NEVER for n in modules.blades}
    springs = {f"PitNeut({n})": _FEATHERED for n in modules.blades if can_feather(modules)}
    return file.changed(off | held).changed_if_present(springs)
