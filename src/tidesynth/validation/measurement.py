"""Measuring one field, wherever it is: in a file, in memory, or on a cluster's worker."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.fields.formats import read_field
from tidesynth.io.fields.manifest import Listed
from tidesynth.kernels.device import Device
from tidesynth.validation.checks.site import SiteTarget
from tidesynth.validation.findings import Slices
from tidesynth.validation.header import Header
from tidesynth.validation.measured.survey import Sums
from tidesynth.validation.repeats import Signature
from tidesynth.validation.setting import Setting
from tidesynth.validation.sources import Entry


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """All that judging needs of a field, in about a tenth of its size."""

    setting: Setting
    seed: int | None
    sums: Sums
    signature: Signature
    slices: Slices
    checksums: dict[str, str] = field(default_factory=dict)
    """By name, of its file and then of any companions."""
    listed: Listed | None = None
    unwritten: bool = False
    """Whether it was measured before it was rounded into its file."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Gauge:
    """How the fields of one case are measured."""

    case: Case | None
    device: Device
    rotor: dict[str, float] = field(default_factory=dict)
    site: Callable[[Header], SiteTarget] | None = None
    """For the mean flow's direction, where there is no case."""

    def measure(self, name: str, given: Field) -> Measurement:
        header = Header.of(name, given, self.case)
        frame = self.site(header).target if self.site else None
        setting = Setting.of(header, self.case, self.rotor, frame)
        bare = setting.without_effects(given, self.device.threads)
        sums = setting.survey.measure(bare, given, self.device)
        margin = given.velocity[:, header.steps :]
        if not (np.isfinite(sums["variance"]).all() and np.isfinite(margin).all()):
            raise InputError(f"{name}: holds NaN or infinite velocity; generate it again")
        return Measurement(
            setting=setting,
            seed=given.seed,
            sums=sums,
            signature=Signature.of(replace(bare, velocity=bare.velocity[:, : header.steps])),
            slices=Slices.of(given, setting.survey.hub_row),
        )

    def measure_file(self, entry: Entry) -> Measurement:
        found = self.measure(entry.name, read_field(entry.path))
        return replace(found, checksums=entry.checksums(), listed=entry.listed)
