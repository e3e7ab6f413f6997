"""Stated coherence, with the built-in models worked out by kernels."""

from functools import cache
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.kernels.cuda.coherence import CROSSWISE, ENVELOPE, STREAMWISE, coherence_table
from tidesynth.kernels.device import Array, Device
from tidesynth.models import coherence as models
from tidesynth.models.bessel import BESSEL_STEPS, LARGEST_ETA, bessel_table
from tidesynth.schema.base import sorted_columns
from tidesynth.target.stated import StatedCoherence


class KernelCoherence(StatedCoherence):
    """The frequency is (frequency, 1, 1), and the rest of a pair broadcasts to a table."""

    def root(self, component: str, device: Device, *pair: Floats, bound: bool = False) -> Array:
        model: Any = self.target.case.turbulence[component].coherence
        if not (device.is_gpu and (kernel := _kernel_of(model, component, bound, device))):
            return super().root(component, device, *pair, bound=bound)
        frequency, dy, z1, z2 = pair
        speed = sum(self.target.advection(model.uses_hub_speed, z) for z in (z1, z2)) / 2
        lengths = np.abs(dy), np.abs(z2 - z1), (z1 + z2) / 2, np.asarray(speed)
        return coherence_table(device, kernel[0], frequency, lengths, *kernel[1:])


def _kernel_of(model: Any, component: str, bound: bool, device: Device) -> tuple[Any, ...]:
    """Its name and constants. A subclass may have another formula, so it has none."""
    if type(model) is models.IECCoherence:
        return "exponential", float(model.decay), 0.12 / max(model.length_scale, models._TINY), 0.0
    if type(model) is models.GeneralCoherence:
        return "exponential", *map(float, (model.decay, model.offset, model.exponent))
    if type(model) is models.TableCoherence:
        table = np.array(sorted_columns(model.reduced_frequency, model.value))
        if bound:
            table[1] = np.maximum.accumulate(table[1, ::-1])[::-1]
        if table[0, 0] > 0:
            table = np.hstack([[[0.0], [1.0]], table])
        return "table", device.card.constant(table, float), table.shape[1]
    if type(model) is models.VonKarmanCoherence:
        form = ENVELOPE if bound else STREAMWISE if component == "u" else CROSSWISE
        return (
            "von_karman",
            model.length_y * (1.0 if component == "v" else 2.0),
            model.length_z * (1.0 if component == "w" else 2.0),
            *(int(model.combine == "separations"), form),
            device.card.constant(_bessel_terms(), float, name="bessel terms"),
            *(BESSEL_STEPS, LARGEST_ETA),
        )
    return ()


@cache
def _bessel_terms() -> Floats:
    values, steps = (bessel_table()[start::2] for start in (0, 1))
    return np.hstack([values, values[:, -1:] + steps[:, -1:]])
