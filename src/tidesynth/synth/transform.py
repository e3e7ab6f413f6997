"""From a case's target statistics to the arrays that turn phasors into velocity."""

from functools import partial

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.kernels.device import Device
from tidesynth.kernels.series import InverseTransform, coefficient_rows
from tidesynth.target.target import Target


def inverse_transform(target: Target, z: Floats, device: Device) -> InverseTransform:
    case, clock = target.case, target.case.time
    put = partial(device.put, dtype=case.synthesis.precision)
    shape = (3, z.size, 1, coefficient_rows(clock.synthesised_steps))
    amplitude = np.zeros(shape, dtype=case.synthesis.precision)
    for index, name in enumerate(COMPONENTS):
        power = target.synthesised_spectrum(name, z) * (clock.frequency_step / 2)
        height, end = clock.synthesised_steps * np.sqrt(power), 2 * power.shape[1] + 2
        amplitude[index, :, 0, 2:end:2] = amplitude[index, :, 0, 3:end:2] = height
    sigma = np.array([target.sigma(name, z) for name in COMPONENTS])
    turned = target.upflow(z).any() or target.direction(z).any()
    rotation = np.moveaxis(target.rotation(z), 0, 2)
    return InverseTransform(
        synthesised_steps=clock.synthesised_steps,
        steps=clock.steps,
        record_steps=case.record_steps,
        amplitude=put(amplitude),
        exact_sigma=put(sigma[..., None]) if case.turbulence.scaling == "exact" else None,
        mean_speed=put(target.mean_speed(z)[:, None, None]),
        rotation=put(rotation[..., None, None]) if turned else None,
    )
