"""What the user should know about a valid case: defaults, assumptions and likely mistakes."""

import json
from collections.abc import Iterator

import numpy as np

from tidesynth.models import HeightTable, TableSpectrum, TablesSpectrum
from tidesynth.models._schema import Floats
from tidesynth.synth.case import COMPONENTS, Case
from tidesynth.synth.constraints import flow_aligned
from tidesynth.synth.measured import Constraint
from tidesynth.synth.sea import Sea
from tidesynth.synth.target import SLOWEST_ADVECTION, Target

# Below this share of sigma, scaling (or the lack of it) changes loads noticeably.
_WELL_RESOLVED = 0.85
_SUSPECT_SIGMA_RATIO = 2.0
_BOOKKEEPING = (
    "format_version",
    "name",
    "assumed",
    "seed",
    "model",
    "tower",
    "stress_keeps_coherence",
)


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
    if case.turbulence.stress_uw is None:
        yield "no u'w' stress"


def notes_on(target: Target) -> Iterator[str]:
    case, clock, grid = target.case, target.case.time, target.case.grid
    if abs(clock.steps * clock.step - clock.duration) > 1e-6 * clock.step:
        yield (
            f"time.duration of {clock.duration:g} s is not a whole number of steps; "
            f"{clock.steps * clock.step:g} s is delivered"
        )
    if not clock.periodic:
        shift = grid.width / 2 / case.flow.speed
        yield (
            f"The record is cut from a periodic one of {clock.synthesised_steps * clock.step:g} s. "
            f"OpenFAST starts {shift:.3g} s into it, so a run can last "
            f"{max((clock.steps - 1) * clock.step - shift, 0):.5g} s, less the time that the flow "
            "takes to pass anything upstream of the tower"
        )
    if case.site:
        yield f"What the case does not state is from {case.site.taken_at}"
    if case.flow.depth is None:
        yield "flow.depth is not given, so the grid was not checked against the surface"
    if case.turbulence.tke and case.turbulence.tke.speed is None:
        yield (
            f"turbulence.tke uses U = {target.depth_averaged_speed():.4g} m/s, "
            "the mean profile averaged from bed to surface"
        )
    if target.mean_speed(grid.z).min() < SLOWEST_ADVECTION * case.flow.speed:
        yield (
            f"Where the mean speed is under {SLOWEST_ADVECTION:.0%} of the hub's, "
            "spectra and coherence use that value"
        )
    if case.synthesis.tower and grid.tower_points:
        yield f"{grid.tower_points} tower points hang from the bottom row; bts and zarr hold them"
    yield from _table_notes(target)
    if case.waves:
        yield Sea(target, case.seed).description()
    if case.turbulence.surface:
        yield (
            f"Sigma includes surface turbulence from an energy flux of {target.surface_flux():.3g} "
            "m3/s3"
            + ", for the sea as stated and no current"
            * (case.turbulence.surface.flux is None)
        )
    for each in case.constraints:
        yield _constraint_note(target, each)


def _constraint_note(target: Target, constraint: Constraint) -> str:
    top = 0.5 / max(constraint.step, target.case.time.step)
    text = (
        f"The field passes through the fluctuations of {', '.join(constraint.components)} measured "
        f"at y = {constraint.y:g}, z = {constraint.z:g} m, below {top:.3g} Hz"
    )
    if "u" in constraint.components:
        measured, z = flow_aligned(target, constraint)[0], np.array([constraint.z])
        text += (
            f". Their mean and sigma in u are {measured.mean():.3g} and {measured.std():.3g} m/s; "
            f"the case's are {target.mean_speed(z)[0]:.3g} and {target.sigma('u', z)[0]:.3g}, and "
            "its mean is used"
        )
    return text


def _constraint_warnings(target: Target) -> Iterator[str]:
    for number, each in enumerate(target.case.constraints, 1):
        measured = dict(zip(COMPONENTS, flow_aligned(target, each), strict=True))
        if measured["u"].mean() < -measured["u"].std():
            yield (
                f"Constraint {number} flows against the case, so its gusts become lulls; "
                "set align = true"
            )
        for name in each.components:
            found, wanted = measured[name].std(), target.sigma(name, np.array([each.z]))[0]
            if found > _SUSPECT_SIGMA_RATIO * wanted > 0:
                yield (
                    f"Constraint {number} has a sigma in {name} of {found:.3g} m/s, against the "
                    f"case's {wanted:.3g}; check its units, and look for spikes and fill values"
                )


def _table_notes(target: Target) -> Iterator[str]:
    case, grid = target.case, target.case.grid
    lowest = grid.z_bottom - max(grid.tower_points - 1, 0) * grid.dz * case.synthesis.tower
    short: dict[tuple[float, float], list[str]] = {}
    for prefix, table in case.sections():
        if isinstance(table, HeightTable):
            if case.site and any("measured heights" in text for text in case.site.warnings):
                continue  # one warning speaks for all of a site's tables
            if min(table.z) > lowest + 1e-9 or max(table.z) < grid.z_top - 1e-9:
                short.setdefault((min(table.z), max(table.z)), []).append(prefix[:-1])
        elif isinstance(table, TableSpectrum):
            first, last = case.time.frequency[[0, -1]]
            if min(table.frequency) > first or max(table.frequency) < last:
                yield (
                    f"{prefix[:-1]} covers {min(table.frequency):g} to {max(table.frequency):g} "
                    "Hz; it is held level below that and falls as f^(-5/3) above"
                )
    for (low, high), keys in short.items():
        verb = "covers" if len(keys) == 1 else "cover"
        yield f"{', '.join(keys)} {verb} z = {low:g} to {high:g} m; end values are held beyond that"
    for name in COMPONENTS:
        part = case.turbulence[name]
        if part.spectrum and not part.spectrum.uses_length_scale and part.length_scale:
            yield f"turbulence.{name}.length_scale is not used by this spectrum"
        if (
            part.spectrum
            and not isinstance(part.spectrum, TablesSpectrum)
            and (own := part.spectrum.own_sigma())
        ):
            stated = case.turbulence.states_sigma(name)
            use = "it is rescaled to the sigma given" if stated else "it keeps its own level"
            yield f"turbulence.{name}.spectrum integrates to sigma = {own:.4g} m/s; {use}"


def warnings_on(target: Target, wanted: Floats, resolvable: Floats) -> Iterator[str]:
    case = target.case
    yield from case.warnings
    yield from case.site.warnings if case.site else ()
    yield from _geometry_warnings(case)
    yield from _constraint_warnings(target)
    shares = np.divide(resolvable, wanted, out=np.ones_like(wanted), where=wanted > 0).min(axis=1)
    short = [
        f"{s:.0%} for {n}" for n, s in zip(COMPONENTS, shares, strict=True) if s < _WELL_RESOLVED
    ]
    if short:
        effect = (
            "Sigma is that much below its target"
            if case.turbulence.scaling == "none"
            else "Scaling makes up the rest by raising the whole spectrum"
        )
        yield (
            f"The record resolves only part of sigma: {', '.join(short)}. {effect}; "
            "a longer time.duration or shorter time.step resolves more"
        )


def _geometry_warnings(case: Case) -> Iterator[str]:
    grid = case.grid
    row = (grid.hub_height - grid.z_bottom) / grid.dz
    if not -1e-6 <= row <= grid.nz - 1 + 1e-6:
        yield f"The hub, at {grid.hub_height:g} m, is outside the grid; check grid.bottom"
    elif grid.ny % 2 == 0 or abs(row - round(row)) > 1e-6:
        yield (
            "The hub is not a node, so a load code interpolates there and sees a lower sigma; "
            "use odd grid.ny and grid.nz, with a row at grid.hub_height"
        )
    if case.rotor and case.rotor.diameter > grid.largest_rotor + 1e-9:
        yield (
            f"The rotor (rotor.diameter = {case.rotor.diameter:g} m) does not fit: the grid "
            f"holds {grid.largest_rotor:g} m about the hub; enlarge grid.width or grid.height"
        )
    if case.synthesis.tower and grid.tower_points < 3:
        yield (
            f"synthesis.tower: {grid.tower_points} points fit below the grid, and OpenFAST needs 3 "
            "to get accelerations right; raise the lowest row, or add rows"
        )
