"""Notes and warnings on the field that a valid case will give."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.advice import case_warnings, defaults_of
from tidesynth.case.case import Case
from tidesynth.case.constraint import Constraint
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.kernels.device import Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.models import HeightTable, TableSpectrum, TablesSpectrum
from tidesynth.models.heights import at_heights
from tidesynth.summary import Summary
from tidesynth.synth.choice import effects_of, generator_of
from tidesynth.synth.effects.constraints import flow_aligned
from tidesynth.synth.memory import memory_needed
from tidesynth.target.points import SLOWEST_ADVECTION
from tidesynth.target.target import Target

# Below this share of sigma, scaling (or the lack of it) changes loads noticeably.
_WELL_RESOLVED = 0.85
_SUSPECT_SIGMA_RATIO = 2.0
# In m and m/s: what rounding can leave of zero.
_ON_THE_BED, _STILL = 1e-6, 1e-6


def notes_on(target: Target) -> Iterator[str]:
    case, clock, grid = target.case, target.case.time, target.case.grid
    if abs(clock.steps * clock.step - clock.duration) > 1e-6 * clock.step:
        yield (
            f"time.duration of {clock.duration:g} s is not a whole number of steps; "
            f"{clock.steps * clock.step:g} s is delivered"
        )
    if not clock.periodic:
        yield _run_note(case)
    elif clock.margin:
        yield "time.margin is not used by a periodic record"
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
        yield f"{grid.tower_points} tower points hang below the grid; bts, wnd and zarr hold them"
    yield from _table_notes(target)
    yield from _tensor_notes(target)
    for addition in effects_of(target).additions:
        yield from addition.notes()
    if case.turbulence.surface:
        yield (
            f"Sigma includes surface turbulence from an energy flux of {target.surface_flux():.3g} "
            "m3/s3"
            + ", for the sea as stated and no current"
            * (case.turbulence.surface.flux is None)
        )
    for each in case.constraints:
        yield _constraint_note(target, each)


def _run_note(case: Case) -> str:
    clock, half = case.time, case.grid.width / 2
    period, length = (n * clock.step for n in (clock.synthesised_steps, case.record_steps))
    longest = length - clock.step - case.lead_time
    text = (
        f"The record of {length:g} s is cut from a periodic one of {period:g} s. OpenFAST starts "
        f"{case.lead_time:.3g} s into it, so "
    )
    if longest < clock.duration:
        return text + (
            f"a run can last {max(longest, 0):.5g} s, less the time that the flow takes to pass "
            f"anything upstream of the tower. For a run of all {clock.duration:g} s, set "
            f"time.margin = {2 * case.lead_time:.4g}"
        )
    reach = np.floor((longest - clock.duration) * case.flow.speed * 10 + 1e-6) / 10
    text += (
        f"a run can last {clock.duration:g} s for points from {reach:g} m upstream of x = 0 to "
        f"{half:g} m downstream"
    )
    if length > period:
        text += f". Its last {length - period:.4g} s repeat its start; no point sees both"
    return text


def _tensor_notes(target: Target) -> Iterator[str]:
    if not (tensor := target.tensor):
        return
    turbulence, hub = target.case.turbulence, np.array([target.case.grid.hub_height])
    text = f"Coherence, phase and u'w' are Mann's, for L = {tensor.length:.4g} m"
    following = [name for name in COMPONENTS if turbulence.follows_tensor(name)]
    if tensor.keys.alpha_epsilon is None:
        text += f"; sigma of {' and '.join(following)} follows from that of u" * bool(following)
    elif following and "u" not in following:
        text += f"; alpha_epsilon sets the sigma of {' and '.join(following)}"
    elif following:
        whole = at_heights(tensor.keys.alpha_epsilon, hub) * tensor.unit_variance("u", hub)
        text += f"; over eddies of every size, its sigma of u is {np.sqrt(whole[0]):.4g} m/s"
    else:
        text += "; alpha_epsilon is not used, since each component has its own level"
    yield text + ". Eddies finer than the grid are left out" * (not tensor.keys.subgrid)


def _constraint_note(target: Target, constraint: Constraint) -> str:
    top = 0.5 / max(constraint.step, target.case.time.step)
    text = (
        f"The field passes through the fluctuations of {', '.join(constraint.components)} measured "
        f"at y = {constraint.y:g}, z = {constraint.z:g} m, below {top:.3g} Hz"
    )
    if lead := target.case.lead_time:
        text += f". OpenFAST starts {lead:.3g} s into the series"
        text += ", and the margin after it is not measured" * (
            target.case.record_steps > target.case.time.steps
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
    yield from case_warnings(case)
    yield from _constraint_warnings(target)
    for addition in effects_of(target).additions:
        yield from addition.warnings()
    tensor, follows = case.turbulence.tensor, case.turbulence.follows_tensor
    if tensor and tensor.alpha_epsilon is not None and follows("w") and not follows("u"):
        yield (
            "turbulence.tensor.alpha_epsilon does not set the level of u, which has its own; "
            "remove one of the two, unless u and w are meant to be unrelated"
        )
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
        grid = ", or a finer grid," if tensor and not tensor.subgrid else ""
        yield (
            f"The record resolves only part of sigma: {', '.join(short)}. {effect}; "
            f"a longer time.duration or shorter time.step{grid} resolves more"
        )


def with_reversal(summary: Summary, least_u: Floats, lattice: Lattice) -> Summary:
    """Say so if u (z, y) falls below zero off the bed, where there is no mean flow to reverse."""
    least_u = np.where(lattice.z[:, None] > _ON_THE_BED, least_u, 0.0)
    if not (backwards := least_u < -_STILL).any():
        return summary
    row, column = np.unravel_index(least_u.argmin(), least_u.shape)
    # The figures stand apart, so that a batch gives the warning once for all its seeds.
    note = (
        f"u falls below zero at {backwards.sum()} point(s), up to z = "
        f"{lattice.z[backwards.any(axis=1)].max():.4g} m. It is least, {least_u.min():.3g} m/s, at "
        f"y = {lattice.y[column]:.4g}, z = {lattice.z[row]:.4g} m"
    )
    warning = (
        "The field holds reversed flow (u < 0) off the bed. A load code still carries it "
        "downstream at flow.speed, and its blade model may not hold there; check the turbulence, "
        "waves and events against the mean speed"
    )
    return replace(summary, notes=(*summary.notes, note), warnings=(*summary.warnings, warning))


def summarise(target: Target, device: Device) -> Summary:
    case, z = target.case, target.case.grid.z
    wanted = np.array([target.sigma(name, z) for name in COMPONENTS])
    resolvable = np.sqrt([target.resolved_variance(name, z) for name in COMPONENTS])
    turbulent = (name for name, sigma in zip(COMPONENTS, wanted, strict=True) if sigma.any())
    gain = np.sqrt(np.mean(effects_of(target).gain(case.grid.y, z) ** 2, axis=1))
    return Summary(
        case=case,
        device=device.description,
        solvers={name: generator_of(case).method(case, name) for name in turbulent},
        memory=memory_needed(case, device),
        target_sigma=wanted * gain,
        resolvable_sigma=resolvable * gain,
        defaults=tuple(defaults_of(case)),
        notes=tuple(notes_on(target)),
        warnings=tuple(warnings_on(target, wanted, resolvable)),
    )
