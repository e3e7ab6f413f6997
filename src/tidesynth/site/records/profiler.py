"""The virtual profiler: an ADCP or an ADV flown through a synthetic flow (Crossley et al., 2.2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from tidesynth.analysis import beams
from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.field import Field as Flow
from tidesynth.kernels.device import Device
from tidesynth.machine import require_memory
from tidesynth.reporting.plain import text_table
from tidesynth.schema.base import AnyCase, Integer, NonNegative, Positive, Real, Schema
from tidesynth.synth.effects.waves import Sea
from tidesynth.synth.plan import Plan
from tidesynth.target.target import Target

_POINTS_IN_CELL = 5
_HALF_COLUMNS = 7
# Longer records are made of independent pieces, which ten-minute windows never straddle.
_PIECE_SECONDS = 3600.0

_Tilt = Annotated[Real, Field(ge=-20, le=20)]


class ProfilerOptions(Schema):
    instrument: Annotated[Literal["adcp", "adv"], AnyCase] = "adcp"
    beams: Annotated[Integer, Field(ge=4, le=5)] = 5
    make: Annotated[Literal["nortek", "trdi"], AnyCase] = "nortek"
    beam_angle: Annotated[Real, Field(ge=5, le=45)] = 25.0
    direction: Real = 90.0
    heading: Real = 90.0
    pitch: _Tilt = 0.0
    roll: _Tilt = 0.0
    mount_height: NonNegative | None = None
    cell_size: Annotated[Positive, Field(ge=1e-3)] = 1.0
    blank: NonNegative = 0.5
    cells: Annotated[Integer, Field(ge=1, le=500)] | None = None
    noise: Annotated[NonNegative, Field(le=2)] = 0.05


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampled:
    velocity: Floats
    """(channel, cell, time): along the beams, or for an ADV along its own axes."""
    truth: Floats
    """(mean or variance, component, cell) at points straight above the head."""
    head: Floats
    """The waves' pressure at the instrument, in m of water."""


@dataclass(frozen=True, eq=False)
class Profiler:
    """It stands on the bed and looks up. The flow passes frozen, at the hub speed."""

    case: Case
    options: ProfilerOptions

    @property
    def is_adv(self) -> bool:
        return self.options.instrument == "adv"

    @property
    def make(self) -> str:
        return "nortek" if self.is_adv else self.options.make

    @property
    def mount_height(self) -> float:
        given = self.options.mount_height
        return given if given is not None else self.case.grid.hub_height if self.is_adv else 0.5

    @cached_property
    def ranges(self) -> Floats:
        options, depth, mount = self.options, self.case.flow.depth, self.mount_height
        if depth and mount >= depth:
            raise InputError(f"mount_height: {mount:g} m is above the surface; lower it")
        if self.is_adv:
            return np.zeros(1)
        tilt = math.hypot(options.pitch, options.roll)
        clear = ((depth or np.inf) - mount) * math.cos(math.radians(options.beam_angle + tilt))
        most = min((clear - options.blank) / options.cell_size - 1, 500)
        to_grid_top = (self.case.grid.z_top - mount - options.blank) / options.cell_size + 1
        count = options.cells or int(min(most, to_grid_top))
        if not 1 <= count <= most:
            raise InputError(
                f"cells: {max(int(most), 0)} cell(s) of {options.cell_size:g} m fit below the "
                "surface's side lobes; reduce --cells, --cell-size, --blank or --mount-height"
            )
        return options.blank + options.cell_size * np.arange(1, count + 1)

    @cached_property
    def to_earth(self) -> Floats:
        options = self.options
        heading, pitch, roll = np.array([options.heading, options.pitch, options.roll])
        return beams.to_earth(self.make, heading, pitch, roll, upward=True)

    @cached_property
    def own_axes(self) -> Floats:
        if self.is_adv:
            return np.eye(3)
        return beams.beam_axes(self.make, self.options.beam_angle, self.options.beams)

    @cached_property
    def axes(self) -> Floats:
        """The channels along the case's x, y and z."""
        return self.own_axes @ self.to_earth.T @ beams.flow_to_earth(self.options.direction)

    @cached_property
    def points(self) -> Floats:
        """(channel, cell, point in the cell, xyz)."""
        head = np.array([0, 0, self.mount_height])
        if self.is_adv:
            return np.broadcast_to(head, (3, 1, 1, 3))
        within = (np.arange(_POINTS_IN_CELL + 2) - (_POINTS_IN_CELL + 1) / 2) / _POINTS_IN_CELL
        outward = self.axes * np.sign(self.axes[:, 2:]) / self.own_axes[:, 2:]
        centres = head + outward[:, None] * self.ranges[:, None]
        # One row apart, on one column: see `shares`.
        run = outward[:, 0] / np.hypot(outward[:, 1], outward[:, 2])
        stride = np.stack([run, 0 * run, 1 + 0 * run], axis=1) * self.options.cell_size
        return centres[:, :, None] + stride[:, None, None] * within[:, None]

    @cached_property
    def shares(self) -> Floats:
        """(channel, point in the cell).

        Columns are far apart beside a cell's size, so a cell that leans across the flow stands
        on one column, stretched to its true length by weighting one more point at each end.
        """
        if self.is_adv:
            return np.ones((3, 1))
        stretch = np.minimum(1 + (self.axes[:, 1] / self.axes[:, 2]) ** 2, 2)
        offsets = np.arange(_POINTS_IN_CELL) - (_POINTS_IN_CELL - 1) / 2
        spread, end = stretch * offsets.var(), offsets[-1] + 1
        ends = (offsets.size * spread - offsets @ offsets) / (2 * (end**2 - spread))
        shares = np.column_stack([ends, np.ones((ends.size, offsets.size)), ends])
        return shares / shares.sum(axis=1, keepdims=True)

    def sample(self, device: Device, progress: Callable[[float], None]) -> Sampled:
        clock, shape = self.case.time, self.points.shape[:2]
        needed = 12 * math.prod(shape) * clock.steps
        require_memory(needed, "time.duration: the record needs", "sample it in several parts")
        piece = min(clock.steps, max(4, round(_PIECE_SECONDS / clock.step)))
        starts = range(0, clock.steps, piece)
        plan = Plan(self._flow_case(piece), device, factor_memory=(len(starts) > 1) << 29)
        random = np.random.default_rng(self.case.seed)
        velocity, truth = np.empty((*shape, clock.steps), dtype=np.float32), np.zeros(())
        head = np.zeros(clock.steps)
        for start in starts:
            flow = plan.sample(int(random.integers(2**63 - 1)))
            part, count = velocity[..., start : start + piece], min(piece, clock.steps - start)
            part[...] = self._look(flow)[..., :count]
            rows = _nearest(flow.z, self.mount_height + self.ranges)
            above = flow.velocity[:, :count, rows, flow.grid.ny // 2].astype(float)
            if self.case.waves:
                with_waves = plan.case.model_copy(update={"waves": self.case.waves})
                sea = Sea(Target(with_waves), flow.seed or 0)
                centres = self.points[:, :, self.points.shape[2] // 2]
                for beam, axis, cells in zip(part, self.axes, centres, strict=True):
                    beam += np.tensordot(axis, sea.velocity(*cells.T), 1)[:, :count]
                orbits = sea.velocity(0.0, 0 * self.ranges, flow.z[rows])
                above += orbits[..., :count].transpose(0, 2, 1)
                head[start : start + count] = sea.pressure_head(self.mount_height)[:count]
            part += self.options.noise * random.standard_normal(part.shape, dtype=np.float32)
            moments = np.array([above.mean(axis=1), (above**2).mean(axis=1)])
            truth = truth + moments * count / clock.steps
            del flow
            progress(min(1.0, (start + piece) / clock.steps))
        truth[1] = np.maximum(truth[1] - truth[0] ** 2, 0)
        return Sampled(head=head, velocity=velocity, truth=truth)

    def _flow_case(self, steps: int) -> Case:
        """The case's flow on a grid with a row for each point in a cell."""
        y, z = self.points[..., 1], self.points[..., 2]
        dz = (0.01 if self.is_adv else self.options.cell_size) / _POINTS_IN_CELL
        level = self.mount_height + self.ranges[0]
        bottom = level - dz * min(math.ceil((level - z.min()) / dz - 1e-6), math.floor(level / dz))
        rows = max(2, math.ceil((z.max() - bottom) / dz - 1e-6) + 1)
        if depth := self.case.flow.depth:
            rows = max(2, min(rows, int((depth - bottom) / dz) + 1))
        changes: dict[str, Any] = {
            "grid.ny": 3 if self.is_adv else 2 * _HALF_COLUMNS + 1,
            "grid.width": max(2 * float(np.abs(y).max()), 0.01),
            "grid.nz": rows,
            "grid.height": (rows - 1) * dz,
            "grid.bottom": max(float(bottom), 0.0),
            "time.duration": steps * self.case.time.step,
            "time.periodic": True,
            "synthesis.tower": False,
            "synthesis.solver": "auto",
            "rotor": None,
            "waves": None,  # added at each beam's true position instead
        }
        if self.case.turbulence.tensor:
            changes["turbulence.tensor.subgrid"] = True  # an instrument sees every eddy
        if self.case.turbulence.surface:
            changes["turbulence.surface.flux"] = Target(self.case).surface_flux()
        return self.case.updated(changes)

    def _look(self, flow: Flow) -> Floats:
        """Each channel's cell means, from the nearest nodes: interpolation would lose variance."""
        steps, seen = len(flow.u), []
        frequency = fft.rfftfreq(steps, flow.step).astype(np.float32)
        for axis, points, shares in zip(self.axes, self.points, self.shares, strict=True):
            rows, columns = _nearest(flow.z, points[..., 2]), _nearest(flow.y, points[..., 1])
            at_points = flow.velocity[:, :, rows, columns]
            along = np.einsum("i,itcp->cpt", axis.astype(np.float32), at_points)
            angle = (-2 * np.pi * points[..., :1] / flow.speed).astype(np.float32) * frequency
            delayed = fft.rfft(along) * (np.cos(angle) + 1j * np.sin(angle))
            seen.append(fft.irfft(shares.astype(np.float32) @ delayed, steps))
        return np.array(seen)

    def bias(self, sampled: Sampled) -> list[str]:
        """A table of what the instrument reads over the point values, before any correction."""
        from_beams = np.linalg.pinv(self.axes[:4]).astype(np.float32)
        combined = np.einsum("ib,bct->ict", from_beams, sampled.velocity[:4])
        mean, variance = sampled.truth
        speed = np.hypot(*combined[:2].mean(axis=2, dtype=float))
        readings = {"mean": (speed, np.hypot(*mean[:2]))}
        methods = {"transform": combined.var(axis=2, dtype=float)}
        if not self.is_adv:
            of_beams = sampled.velocity.var(axis=2, dtype=float)
            methods["variance"] = beams.stress_weights(self.axes)[:3] @ of_beams
        for method, found in methods.items():
            for index, name in enumerate("uvw"):
                label = f"sigma {name}" + ("" if self.is_adv else f", by {method}")
                readings[label] = np.sqrt(np.maximum(found[index], 0)), np.sqrt(variance[index])
        cells = sorted({0, self.ranges.size // 2, self.ranges.size - 1})
        z = self.mount_height + self.ranges
        table = [["Reading / true value", *(f"z = {z[c]:.3g} m" for c in cells)]]
        for label, (read, true) in readings.items():
            ratios = (f"{read[c] / true[c]:.3f}" if true[c] > 1e-6 else "-" for c in cells)
            table.append([label, *ratios])
        return text_table(table)


def _nearest(axis: Floats, positions: Floats) -> Any:
    return np.rint(np.interp(positions, axis, np.arange(axis.size))).astype(np.intp)
