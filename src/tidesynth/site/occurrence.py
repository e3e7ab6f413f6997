"""How many hours a year the flow at a hub spends at each speed."""

from dataclasses import dataclass

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.site.conditions import mean_at
from tidesynth.site.description import SiteDescription


@dataclass(frozen=True, eq=False)
class Occurrence:
    """One tide's hours a year between ``edges`` of hub speed, spread evenly within each bin."""

    edges: Floats
    hours: Floats
    peak_spring: float = np.nan
    mean_spring: float = np.nan

    @classmethod
    def about(cls, speeds: Floats, hours: Floats) -> "Occurrence":
        """From the middles of the bins, in any order."""
        order = np.argsort(speeds)
        return cls(bin_edges(speeds[order]), hours[order])

    def between(self, edges: Floats) -> Floats:
        return np.diff(np.interp(edges, self.edges, np.append(0, self.hours.cumsum())))


def bin_edges(speeds: Floats) -> Floats:
    """Midway between rising speeds, and as far again beyond the ends. A lone one spans 0.5 m/s."""
    halves = np.diff(speeds) / 2 if speeds.size > 1 else np.array([0.25])
    inner = speeds[:-1] + halves[: speeds.size - 1]
    return np.concatenate([[max(speeds[0] - halves[0], 0)], inner, [speeds[-1] + halves[-1]]])


def occurrence_at(site: SiteDescription, tide: str, hub_height: float) -> Occurrence | None:
    """``None`` if the site gives no hours a year."""
    own = [flow for flow in site.classes if flow.tide == tide and not flow.source and flow.speed]
    if not (own := sorted(own, key=lambda flow: flow.speed)):
        return None
    column = np.array([flow.speed for flow in own])
    at_hub = np.array([mean_at(flow, np.array([hub_height]))[0] for flow in own])
    if tide in site.tides and (year := site.tides[tide].year):
        speeds = np.append(year.step * np.arange(len(year.hours) + 1), year.peak_spring)
        speeds = np.append(speeds, year.mean_spring)
        *edges, peak, mean = speeds * np.interp(speeds, column, at_hub / column)
        return Occurrence(np.maximum.accumulate(edges), np.array(year.hours), peak, mean)
    hours = np.array([flow.hours_per_year for flow in own])
    return Occurrence.about(at_hub, hours) if np.isfinite(hours).all() else None
