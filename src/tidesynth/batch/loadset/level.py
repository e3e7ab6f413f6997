"""A case with more turbulence, or less."""

from typing import Any

from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS, STRESSES
from tidesynth.errors import InputError

# The power of sigma that each key goes as.
_POWERS = {
    **{f"{name}.{key}": 1 for name in COMPONENTS for key in ("sigma", "intensity")},
    **{f"stress_{name}": 2 for name in STRESSES},
    **dict.fromkeys(("tke.a", "tke.k0", "tensor.alpha_epsilon"), 2),
}


def with_sigma_times(case: Case, factor: float) -> Case:
    if factor == 1:
        return case
    turbulence = case.turbulence
    for name in COMPONENTS:
        if not (turbulence.states_sigma(name) or turbulence.follows_tensor(name)):
            raise InputError(f"turbulence.{name}.sigma: missing; a factor on sigma needs one")
    changes: dict[str, Any] = {}
    for dotted, power in _POWERS.items():
        value: Any = turbulence
        for key in dotted.split("."):
            value = value and getattr(value, key)
        if isinstance(value, float):
            changes[f"turbulence.{dotted}"] = value * factor**power
        elif value is not None:
            changes[f"turbulence.{dotted}.value"] = [each * factor**power for each in value.value]
    return case.updated(changes)
