"""What a valid case leaves to its defaults, and its likely mistakes."""

import json
from collections.abc import Iterator

from tidesynth.case.case import Case
from tidesynth.case.slips import likely_slips
from tidesynth.case.turbulence import COMPONENTS

LIKE_TURBSIM = (
    "synthesis.like_turbsim gives TurbSim's statistics, which are not the model's where the two "
    "differ. Use it only to compare with old results"
)
_BOOKKEEPING = (
    "format_version",
    "name",
    "assumed",
    "seed",
    "model",
    "tower",
    "stress_keeps_coherence",
)
# Of the spacing. Interpolating this far from a node takes under 1 % from sigma.
_ON_A_NODE = 0.01
# The grid's size over the rotor's: the least that passes, and what is advised.
_TIGHT_FIT, _EASY_FIT = 1.05, 1.2


def defaults_of(case: Case) -> Iterator[str]:
    """Each key that the case leaves to its default. Like keys of u, v and w share an entry."""
    components: dict[str, list[str]] = {}
    for prefix, section in case.sections():
        for key, value in section:
            given = key in section.model_fields_set or key in _BOOKKEEPING
            # The rotor's keys do not affect the field.
            if given or prefix == "rotor." or not isinstance(value, str | float | bool):
                continue
            entry = f"{prefix}{key}={value if isinstance(value, str) else json.dumps(value)}"
            name = next((n for n in COMPONENTS if entry.startswith(f"turbulence.{n}.")), None)
            pattern = entry.replace(f".{name}.", ".{}.", 1) if name else entry
            components.setdefault(pattern, []).append(name or "")
    for pattern, names in components.items():
        yield pattern.format("/".join(names))
    if case.grid.bottom is None:
        yield "grid centred on the hub"
    if case.turbulence.stress_uw is None and not case.turbulence.tensor:
        yield "no u'w' stress"


def case_warnings(case: Case) -> Iterator[str]:
    yield from likely_slips(case)
    if case.synthesis.like_turbsim:
        yield LIKE_TURBSIM
    grid = case.grid
    row = (grid.hub_height - grid.z_bottom) / grid.dz
    if not -_ON_A_NODE <= row <= grid.nz - 1 + _ON_A_NODE:
        yield f"The hub, at {grid.hub_height:g} m, is outside the grid; check grid.bottom"
    elif grid.ny % 2 == 0 or abs(row - round(row)) > _ON_A_NODE:
        yield (
            "The hub is not a node, so a load code interpolates there and sees a lower sigma; "
            "use odd grid.ny and grid.nz, with a row at grid.hub_height"
        )
    if case.rotor and (problem := grid.rotor_problem(case.rotor.diameter)):
        yield f"The rotor's diameter of {problem}; enlarge grid.width or grid.height"
    elif case.rotor and grid.largest_rotor < _TIGHT_FIT * case.rotor.diameter - 1e-6:
        diameter = case.rotor.diameter
        yield (
            f"The {diameter:g} m rotor has {max(grid.largest_rotor - diameter, 0) / 2:.2g} m to "
            "spare, and a load run stops if a blade leaves the grid as the rotor tilts, bends or "
            f"floats; make grid.width and grid.height about {_EASY_FIT * diameter:.3g} m, centred "
            "on the hub"
        )
    if case.synthesis.tower and grid.tower_points < 3:
        yield (
            f"synthesis.tower: {grid.tower_points} points fit below the grid, and OpenFAST needs 3 "
            "to get accelerations right; raise the lowest row, or add rows"
        )
