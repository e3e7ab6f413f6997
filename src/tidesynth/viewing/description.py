"""What a field holds, as data and as text."""

from typing import Any

import numpy as np

from tidesynth.analysis.shear import shear_exponent
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.field import Field
from tidesynth.reporting.plain import labelled, plain_data, text_table


def facts_of(field: Field) -> dict[str, Any]:
    """Statistics are in the grid's axes, and their lists run along ``z``."""
    grid, rows = field.grid, range(field.grid.nz)
    # A row at a time, so that no float64 copy of the field is made.
    mean = np.array([field.velocity[:, :, row].mean(axis=(1, 2), dtype=float) for row in rows]).T
    variance = np.array(
        [field.velocity[:, :, row].var(axis=1, dtype=float).mean(axis=1) for row in rows]
    ).T
    facts = {
        "grid": grid.model_dump() | {"bottom": grid.z_bottom},
        "steps": len(field.u),
        "step": field.step,
        "periodic": field.periodic,
        "hub_speed": field.speed,
        "tower_points": 0 if field.tower is None else field.tower.shape[2],
        "seed": field.seed,
        "z": grid.z,
        "mean": dict(zip(COMPONENTS, mean, strict=True)),
        "sigma": dict(zip(COMPONENTS, np.sqrt(variance), strict=True)),
        "shear_exponent": shear_exponent(grid.z, mean[0]),
        "least_u": field.u.min(),
        "greatest_u": field.u.max(),
    }
    return plain_data(facts) | {"case": field.case and field.case.to_dict()}


def description_of(field: Field, facts: dict[str, Any]) -> str:
    grid, case, steps = field.grid, field.case, facts["steps"]
    points = (
        f"{grid.ny} x {grid.nz} points over {grid.width:g} x {grid.height:g} m, z = "
        f"{grid.z_bottom:g} to {grid.z_top:g} m; {facts['tower_points'] or 'no'} tower points"
    )
    record = (
        f"{steps} steps of {field.step:g} s, which is {steps * field.step:g} s; "
        f"{'' if field.periodic else 'not '}periodic"
    )
    flow = f"{field.speed:g} m/s at the hub ({grid.hub_height:g} m)"
    if facts["least_u"] is not None:
        flow += f"; u runs from {facts['least_u']:.3g} to {facts['greatest_u']:.3g} m/s"
    if facts["shear_exponent"] is not None:
        flow += f"; shear exponent {facts['shear_exponent']:.3f}"
    table = [
        ["z, m", *(f"{what} {name}" for what in ("mean", "sigma") for name in COMPONENTS), "TI u"]
    ]
    for row in sorted({0, grid.hub_node[0], grid.nz - 1}, reverse=True):
        values = np.array(
            [facts[what][n][row] for what in ("mean", "sigma") for n in COMPONENTS], float
        )
        cells = (f"{value:z.3f}" for value in values)
        table.append([f"{grid.z[row]:.4g}", *cells, f"{values[3] / field.speed:.1%}"])
    lines = [
        labelled("Case", (case.name or "unnamed") if case else "not stored in this file"),
        labelled("Seed", "not stored in this file" if field.seed is None else str(field.seed)),
        *(labelled(*line) for line in (("Grid", points), ("Record", record), ("Flow", flow))),
    ]
    if case and (
        extras := [key for key in ("waves", "events", "wakes", "constraints") if getattr(case, key)]
    ):
        lines.append(labelled("Holds", ", ".join(extras)))
    lines += [
        "",
        "Speeds are in m/s, over each row. TI is sigma over the hub speed.",
        *text_table(table),
    ]
    return "\n".join(
        [*lines, *(labelled("Assumed", text) for text in (case.assumed if case else ()))]
    )
