"""Lifetime damage-equivalent loads from each field's, and their error from the seeds."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tidesynth.analysis.rotor import Rotor
from tidesynth.arrays import Floats
from tidesynth.site.description import HOURS_A_YEAR

MOST_SEEDS = 1000
WANTED_ERROR = 0.01
"""The standard error for which seeds are advised: 2 % either way, 19 times in 20."""

_PROXIES = {
    "thrust proxy": "thrust_proxy_del",
    "moment proxy": "moment_proxy_del",
    "regulated thrust proxy": "thrust_proxy_del_regulated",
    "regulated moment proxy": "moment_proxy_del_regulated",
}


@dataclass(frozen=True, kw_only=True)
class Lifetime:
    load: str
    unit: str
    exponent: float
    equivalent_range: float
    """Repeated at 1 Hz all year, it does the year's damage."""
    relative_error: float | None
    """A standard error, from the scatter of the seeds; ``None`` with one seed a case."""
    seeds_needed: int | None
    """A case, for ``WANTED_ERROR``, up to ``MOST_SEEDS``."""
    worst_case: str
    worst_share: float
    """Of the damage."""


def lifetime(
    load: str,
    unit: str,
    exponent: float,
    rows: Sequence[Mapping[str, Any]],
    ranges: Sequence[float],
) -> Lifetime:
    """``ranges`` are the fields' own at 1 Hz, for ``rows`` of the table of load cases."""
    largest = max(ranges) or 1.0
    by_case, hours = defaultdict[str, list[float]](list), defaultdict[str, float](float)
    for row, found in zip(rows, ranges, strict=True):
        by_case[row["case"]].append(found / largest)
        hours[row["case"]] += row["hours_per_year"]
    seeds, spent = [np.array(each) for each in by_case.values()], np.array([*hours.values()])
    damage = spent * [np.mean(each**exponent) for each in seeds]
    shared_phases = len({row["phase_seed"] for row in rows}) < len(rows)
    error, needed = _sampling_error(seeds, spent, exponent, shared_phases)
    return Lifetime(
        load=load,
        unit=unit,
        exponent=exponent,
        equivalent_range=float(largest * (damage.sum() / HOURS_A_YEAR) ** (1 / exponent)),
        relative_error=error,
        seeds_needed=needed,
        worst_case=list(by_case)[damage.argmax()],
        worst_share=float(damage.max() / (damage.sum() or 1)),
    )


def _sampling_error(
    seeds: list[Floats], hours: Floats, exponent: float, shared_phases: bool
) -> tuple[float | None, int | None]:
    """Ranges are taken as lognormal, since a few seeds' own damage hides its long tail.

    The sum of the damages is then nearly lognormal too (Fenton 1960).
    """
    logs = [np.log(np.maximum(each, 1e-9)) for each in seeds]
    counts = np.array([each.size for each in logs])
    weights = np.log(hours) + exponent * np.array([each.mean() for each in logs])
    weights = np.exp(weights - weights.max())
    weights /= weights.sum()
    if not (freedom := np.sqrt(weights) * (counts - 1)).any():
        return None, None
    scatter = np.average([each.var(ddof=each.size > 1) for each in logs], weights=freedom)
    of_one = math.expm1(min(exponent**2 * scatter, 50))
    # The weights' own noise makes the damage seem to lie in fewer cases than it does.
    evener = 1 / (1 + math.log1p(of_one) * (weights / counts) @ (1 - weights))

    def variance(of_cases: Floats) -> float:
        return float(
            of_one * (of_cases.sum() ** 2 if shared_phases else evener * of_cases @ of_cases)
        )

    error = math.sqrt(math.log1p(variance(weights / np.sqrt(counts)))) / exponent
    needed = math.ceil(variance(weights) / math.expm1((exponent * WANTED_ERROR) ** 2))
    return error, min(max(needed, 2), MOST_SEEDS)


def lifetime_proxies(
    fields: Sequence[tuple[Mapping[str, Any], Mapping[str, Any]]],
) -> Iterator[Lifetime]:
    """From the rows that have hours, and their receipts. None unless all have one rotor."""
    rotors = [receipt["resolved"].get("rotor", {}) for _, receipt in fields]
    # The speed of turning may follow the flow's.
    alike = (
        len({(r.get("diameter"), r.get("blades"), r.get("wohler_exponent")) for r in rotors}) == 1
    )
    for load, key in _PROXIES.items():
        found = [receipt["statistics"].get(key) for _, receipt in fields]
        if alike and None not in found:
            # A field's proxy is over its own speed squared.
            rows = [row for row, _ in fields]
            ranges = [each * row["speed"] ** 2 for each, row in zip(found, rows, strict=True)]
            yield lifetime(
                load, "m2/s2", rotors[0].get("wohler_exponent", Rotor.wohler_exponent), rows, ranges
            )
