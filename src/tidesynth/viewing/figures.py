"""A field's rotor plane, hub series, profiles and spectra; and its plane in motion."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from tidesynth.analysis.spectra import Estimator
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.staging import staged
from tidesynth.target.target import Target
from tidesynth.viewing.description import facts_of

STILLS, ANIMATION = (".png", ".pdf", ".svg", ".jpg"), ".gif"
_FRAMES, _FRAMES_A_SECOND = 80, 10
_BANDS = 40


def draw(field: Field, path: Path, title: str, component: str, time: float) -> None:
    """An overview or, if ``path`` ends in .gif, the plane from ``time`` onwards."""
    if not 0 <= time <= field.time[-1] + field.step / 2:
        raise InputError(f"--time: {time:g} s is outside the record; give 0 to {field.time[-1]:g}")
    if not np.isfinite([field.velocity.min(), field.velocity.max()]).all():
        raise InputError(f"{title}: holds NaN or infinite velocity; make it again")
    moving, first = path.suffix.lower() == ANIMATION, round(time / field.step)
    figure = Figure(figsize=(5.4, 4.6) if moving else (12, 7.2), layout="constrained")
    figure.suptitle(title, parse_math=False)
    layout = [["plane"]] if moving else [["plane", "hub", "hub"], ["mean", "sigma", "spectra"]]
    axes = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    show = _plane(axes["plane"], field, component)
    show(first)
    with staged(path) as staging:
        if not moving:
            _hub_series(axes["hub"], field, time)
            _profiles(axes["mean"], axes["sigma"], field)
            _spectra(axes["spectra"], field)
            return figure.savefig(staging.path_for(path), format=path.suffix[1:].lower(), dpi=100)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        # The flow moves about a 25th of the grid's width between frames, or else a step.
        stride = max(1, round(field.grid.width / field.speed / field.step / 25))
        writer, scratch = PillowWriter(fps=_FRAMES_A_SECOND), staging.path_for(path)
        # Pillow goes by the file's ending.
        with TemporaryDirectory() as folder:
            with writer.saving(figure, Path(folder, "plane.gif"), dpi=70):
                for step in range(first, len(field.u), stride)[:_FRAMES]:
                    show(step)
                    writer.grab_frame()
            shutil.copyfile(Path(folder, "plane.gif"), scratch)


def _plane(axes: Any, field: Field, component: str) -> Any:
    """Returns a function that shows one step."""
    values, grid = field.velocity[COMPONENTS.index(component)], field.grid
    low, high = np.percentile(values[:: max(1, len(values) // 200)], [0.5, 99.5])
    sides = (
        grid.y[[0, -1]] + [-grid.dy / 2, grid.dy / 2],
        grid.z[[0, -1]] + [-grid.dz / 2, grid.dz / 2],
    )
    style = {"origin": "lower", "interpolation": "bilinear", "extent": np.concatenate(sides)}
    mesh = axes.imshow(values[0], vmin=low, vmax=high, **style)
    axes.figure.colorbar(mesh, ax=axes, label=f"{component}, m/s")
    axes.plot(0, grid.hub_height, "w+")
    if field.case and field.case.rotor:
        disc = Circle((0, grid.hub_height), field.case.rotor.diameter / 2, fill=False, color="w")
        axes.add_patch(disc)
    # Seen from upstream, +y is on the left.
    axes.set(xlim=grid.y[[-1, 0]], ylim=grid.z[[0, -1]], xlabel="y, m", ylabel="z above the bed, m")
    axes.set_aspect("equal" if 1 / 3 < grid.width / grid.height < 3 else "auto")

    def show(step: int) -> None:
        mesh.set_array(values[step])
        axes.set_title(f"Looking downstream at {step * field.step:.1f} s")

    return show


def _hub_series(axes: Any, field: Field, time: float) -> None:
    row, column = field.grid.hub_node
    for name, series in zip(COMPONENTS, field.velocity[:, :, row, column], strict=True):
        axes.plot(field.time, series, linewidth=0.6, label=name)
    axes.axvline(time, color="grey", linewidth=0.8)
    axes.set(
        title=f"At the node nearest the hub, z = {field.z[row]:.4g} m",
        xlabel="time, s",
        ylabel="m/s",
    )
    axes.legend(ncols=3, loc="center right")


def _profiles(of_mean: Any, of_sigma: Any, field: Field) -> None:
    facts, target = facts_of(field), _plain_target(field)
    of_mean.plot(facts["mean"]["u"], field.z, ".-")
    for index, name in enumerate(COMPONENTS):
        of_sigma.plot(facts["sigma"][name], field.z, ".-", label=name)
        if target:
            of_sigma.plot(
                target.sigma(name, field.z), field.z, "--", color=f"C{index}", linewidth=1
            )
    of_mean.set(title="Mean of u", xlabel="m/s", ylabel="z above the bed, m")
    of_mean.ticklabel_format(useOffset=False)
    of_sigma.set(title="Sigma" + "; dashed is the case's" * bool(target), xlabel="m/s", xlim=0)
    of_sigma.legend()


def _spectra(axes: Any, field: Field) -> None:
    """Averaged along the hub's row, and in bands."""
    row, target = field.grid.hub_node[0], _plain_target(field)
    estimator = Estimator(len(field.u), field.step, field.periodic)
    frequency = estimator.frequency
    axes.set(title="Spectra on the hub's row", xlabel="frequency, Hz", ylabel="m²/s")
    if not frequency.size:
        return
    starts = np.unique(np.geomspace(1, frequency.size + 1, _BANDS)[:-1].astype(int)) - 1
    counts = np.diff(starts, append=frequency.size)
    for index, name in enumerate(COMPONENTS):
        series = field.velocity[index, :, row].T.astype(float)
        if not np.ptp(series, axis=1).any():
            continue
        power = np.abs(estimator.transform(series - series.mean(axis=1, keepdims=True))) ** 2
        banded = (
            np.add.reduceat(each, starts) / counts for each in (frequency, power.mean(axis=0))
        )
        axes.loglog(*banded, ".-", color=f"C{index}", linewidth=0.8)
        if target:
            model = target.synthesised_spectrum(name, field.z[[row]])[0]
            axes.loglog(target.case.time.frequency, model, "--", color=f"C{index}", linewidth=1)


def _plain_target(field: Field) -> Target | None:
    """Only where the case's turbulence is all that the field holds."""
    case = field.case
    return Target(case) if case and not (case.waves or case.events or case.wakes) else None
