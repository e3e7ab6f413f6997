"""Load proxies of one field. Apart from the other statistics, so that a batch loads no SciPy."""

import numpy as np

from tidesynth.analysis.rotor import Plane, Rotor, damage_equivalent_range, regulated
from tidesynth.arrays import Floats
from tidesynth.field import Field


def load_statistics(rotor: Rotor, field: Field) -> dict[str, Floats]:
    thrust, moment = rotor.load_proxies(Plane(field.y, field.z), field.u, field.step, field.speed)
    return proxy_statistics(rotor, thrust, moment, field.step)


def proxy_statistics(
    rotor: Rotor, thrust: Floats, moment: Floats, step: float
) -> dict[str, Floats]:
    sums, m = {}, rotor.wohler_exponent
    for name, loads in (("thrust", thrust[None]), ("moment", moment)):
        sums[f"{name}_mean"] = np.array(loads.mean())
        sums[f"{name}_variance"] = np.array(loads.var(axis=1).mean())
        # Damage adds up over blades and seeds; ranges do not.
        for suffix, series in (("", loads), ("_regulated", regulated(loads, step))):
            ranges = np.array([damage_equivalent_range(load, step, m) for load in series])
            sums[f"{name}_damage{suffix}"] = np.array((ranges**m).mean())
    return sums


def proxy_figures(means: dict[str, Floats], rotor: Rotor) -> dict[str, Floats]:
    """The proxies' mean, sigma and damage-equivalent range, from :func:`load_statistics`."""
    figures = {}
    for name in ("thrust", "moment"):
        figures[f"{name}_proxy_mean"] = means[f"{name}_mean"]
        figures[f"{name}_proxy_sigma"] = np.sqrt(means[f"{name}_variance"])
        for suffix in ("", "_regulated"):
            damage = means[f"{name}_damage{suffix}"]
            figures[f"{name}_proxy_del{suffix}"] = damage ** (1 / rotor.wohler_exponent)
    return figures
