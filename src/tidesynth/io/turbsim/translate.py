"""A TurbSim deck as the keys of a case."""

from typing import Any

import numpy as np

from tidesynth.case.case import Case
from tidesynth.case.grid import Clock
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.io.common.text import fortran_number
from tidesynth.io.common.toml import about
from tidesynth.io.turbsim.deck import Deck
from tidesynth.io.turbsim.flow import IEC_MODELS, WATER_MODELS, DeckFlow, table
from tidesynth.io.turbsim.turbulence import DeckTurbulence
from tidesynth.kernels.device import Device
from tidesynth.schema.keys import checked
from tidesynth.synth.memory import check_memory
from tidesynth.target.stresses import Mixing
from tidesynth.target.target import Target
from tidesynth.target.turbsim import TurbSimTarget

_LARGEST_COHERENCE = 0.95
_SAME_SIGMA = 0.01


def deck_keys(deck: Deck) -> dict[str, Any]:
    flow = DeckFlow(deck)
    keys: dict[str, Any] = {"seed": _seed(flow), "grid": flow.grid.model_dump()}
    keys |= {"flow": flow.keys(), "time": flow.clock()}
    with about(deck.path):
        clock = checked(Clock, keys["time"])
    turbulence = DeckTurbulence(flow, clock)
    keys["turbulence"] = {"scaling": turbulence.scaling()}
    keys["turbulence"] |= zip("uvw", turbulence.components(), strict=True)
    keys |= {"synthesis": {"tower": deck.flag("WrADTWR")}, "constraints": turbulence.constraints()}
    if stresses := turbulence.hub_stresses():
        with about(deck.path):
            keys["turbulence"] |= _stress_keys(Case.from_dict(keys), stresses, flow)
    if flow.model not in (*IEC_MODELS, "NONE"):
        with about(deck.path):
            flow.warnings += _difference(Case.from_dict(keys), deck)
    if deck.flag("Clockwise"):
        flow.warnings.append(
            "Clockwise is ignored: .wnd files have today's column order, and their .sum says so"
        )
    defaults = ", ".join(dict.fromkeys(flow.assumed))
    keys["assumed"] = [f"TurbSim's defaults: {defaults}"] * bool(defaults)
    return keys | {"warnings": list(dict.fromkeys(flow.warnings))}


def _difference(case: Case, deck: Deck) -> list[str]:
    """How far the field's sigma will be from TurbSim's, and why."""
    check_memory(case, Device())
    own, grid = TurbSimTarget(case, deck.version), case.grid
    ratios = own.model_over_own()
    heights = 0, grid.hub_height, np.inf
    said = [
        f"{name} {', '.join(f'{each:.2f}' for each in np.interp(heights, grid.z, ratio))}"
        for name, ratio in zip(COMPONENTS, ratios, strict=True)
        if np.abs(ratio - 1).max() > _SAME_SIGMA
    ]
    causes = {
        "lets each point's spectrum lean towards those of the points before it, from the bottom "
        "row up": any(map(own.leans, COMPONENTS)),
        "adds a share of u to w or v to make a stress": not np.array_equal(own.mixing, np.eye(3)),
        "takes the shear between rows": deck.word("TurbModel") in WATER_MODELS,
    }
    return [
        f"Sigma here is the model's, and not TurbSim {'1.06' if deck.version == 1 else 5}'s. Ours "
        f"over TurbSim's at the bottom row, the hub and the top row is: {'; '.join(said)}. "
        "Turbulent loads change about as u does. TurbSim "
        f"{', and '.join(text for text, holds in causes.items() if holds)}. --like-turbsim gives "
        "its statistics"
    ] * bool(said)


def _seed(flow: DeckFlow) -> int:
    """A numeric second seed goes in the upper bits, so that changing either changes the field."""
    deck = flow.deck
    if deck.is_default("RandSeed1"):
        flow.warnings.append("RandSeed1 is 'default', which is taken as 1 in every run; give one")
    seed = (1 if deck.is_default("RandSeed1") else deck.integer("RandSeed1")) % 2**32
    if deck.word("RandSeed2") in ("RANLUX", "RNSNLW", "DEFAULT"):
        return seed
    if np.isnan(fortran_number(deck.text("RandSeed2"))):
        raise deck.problem("RandSeed2", "use RanLux, RNSNLW or a whole number")
    return seed + (deck.integer("RandSeed2") % 2**31 << 32)


def _stress_keys(case: Case, at_hub: dict[str, float], flow: DeckFlow) -> dict[str, Any]:
    """TurbSim adds the hub's share of one component to another everywhere, coherence and all."""
    check_memory(case, Device())
    z, target = flow.heights, Target(case)
    keys: dict[str, Any] = {"stress_keeps_coherence": False}
    for name, stress in at_hub.items():
        variance = target.record_variance(target.synthesised_spectrum(name[0], z))
        wanted = stress * variance / max(float(np.interp(case.grid.hub_height, z, variance)), 1e-30)
        limit = _LARGEST_COHERENCE * Mixing(target, z).largest_stress(name)
        if np.any(np.abs(wanted) > limit):
            flow.warnings.append(
                f"PC_{name.upper()} is more than these spectra can carry, and is cut to "
                f"{_LARGEST_COHERENCE} of that"
            )
        keys[f"stress_{name}"] = table(z, np.clip(wanted, -limit, limit))
    return keys
