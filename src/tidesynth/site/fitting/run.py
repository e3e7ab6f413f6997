"""From a record to a site: windows, then tides and speed bins, then fits."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.errors import InputError
from tidesynth.site.description import FlowClass, SiteDescription, numbers
from tidesynth.site.fitting.beams.choice import BeamFit
from tidesynth.site.fitting.builder import ClassBuilder
from tidesynth.site.fitting.classes import Evidence, describe
from tidesynth.site.fitting.limits import within_limits, without_shear
from tidesynth.site.fitting.options import FitOptions
from tidesynth.site.fitting.passes import Pass, read_windows
from tidesynth.site.fitting.placement import Placement
from tidesynth.site.fitting.quantiles import with_quantiles
from tidesynth.site.fitting.tides import Tides, describe_tides, find_tides, follow_tides
from tidesynth.site.fitting.year import SHORTEST_FOR_A_YEAR, TidalYear, tidal_year
from tidesynth.site.records.record import Instrument, Record


@dataclass(frozen=True, eq=False)
class RecordFit:
    site: SiteDescription
    evidence: list[Evidence | None]
    """Behind each of the site's classes."""
    tides: Tides
    instrument: Instrument


def place(record: Record, options: FitOptions) -> Placement:
    if options.min_correlation is not None:
        instrument = replace(record.instrument, least_correlation=options.min_correlation)
        record = replace(record, instrument=instrument)
    return Placement(record, options, notes=list(record.notes))


def fit_record(
    record: Record,
    options: FitOptions,
    progress: Callable[[float], None],
    guide: Tides | None = None,
) -> RecordFit:
    """``progress`` is told the time. ``guide`` is another record of the same tides."""
    placement = place(record, options)
    assumed, instrument = placement.assumed, record.instrument
    with tempfile.TemporaryFile() as spool:
        done = read_windows(placement, spool, progress)
        if guide:
            tides = follow_tides(done.log, guide, assumed)
        else:
            tides = find_tides(done.log, options.flood_direction, assumed)
        classes, evidence = list[FlowClass](), list[Evidence | None]()
        ratios, hours = list[Floats | None](), 0.0
        for builder, spent in _sort_windows(done, tides, placement):
            flow, shown = describe(builder, _nearest_fit(builder, classes, evidence))
            flow = within_limits(flow if placement.bed_is_known else without_shear(flow))
            classes.append(flow.model_copy(update={"hours": numbers(spent)[0]}))
            evidence.append(shown and shown.only_for(flow))
            sigma, hours = flow.sigma_u, hours + spent
            ratios.append(builder.intensity_ratios(np.array(sigma.value)) if sigma else None)
    if not classes:
        raise InputError("every usable cell is below the bed; check --depth and --mount-height")
    # A record that follows another lends only its turbulence.
    year = None if guide else tidal_year(tides)
    classes = with_quantiles(classes, ratios)
    classes = _with_hours(classes, year, options.speed_bin) if year else classes
    site = SiteDescription(
        instrument=instrument.outline(),
        depth=placement.depth,
        window=numbers(done.reducer.seconds)[0],
        true_north=instrument.true_north or options.declination is not None,
        heights_above_bed=placement.bed_is_known,
        assumed=tuple(assumed),
        notes=(*placement.notes, *_notes(instrument, options, hours)),
        dropped={reason: numbers(share)[0] for reason, share in done.quality.shares().items()},
        tides={
            name: tide.model_copy(
                update={"peak_speed": tides.peak_speed(name), "year": year and year.on(name)}
            )
            for name, tide in describe_tides(classes, evidence).items()
        },
        classes=tuple(classes),
    )
    return RecordFit(site, evidence, tides, instrument)


def _nearest_fit(
    builder: ClassBuilder, classes: list[FlowClass], evidence: list[Evidence | None]
) -> BeamFit | None:
    """Of the class so far whose speed is most like this one's, on its own tide if there is one."""
    fits = {
        (flow.tide != builder.tide, abs(flow.speed - builder.profile.mean())): shown.beam_fit
        for flow, shown in zip(classes, evidence, strict=True)
        if shown and shown.beam_fit
    }
    return fits[min(fits)] if fits else None


def _sort_windows(
    done: Pass, tides: Tides, placement: Placement
) -> Iterator[tuple[ClassBuilder, float]]:
    """A builder for each tide and speed that has a whole window, and the hours spent there.

    They are filled one at a time, since their sums are large.
    """
    options, hours, members = placement.options, done.log.hours, defaultdict(list)
    for number, key in enumerate(tides.classes(options.speed_bin)):
        members[key].append(number)
    for key, own in sorted(members.items()):
        if not done.log.whole[own].any():
            continue
        tide = "ebb" if key[0] else "flood"
        builder = ClassBuilder(tide, done.reducer, placement.z, options.min_speed)
        for window in done.windows(own):
            builder.add(window)
        if builder.cells.size:
            yield builder, float(hours[own].sum())


def _with_hours(classes: list[FlowClass], year: TidalYear, width: float) -> list[FlowClass]:
    """A tide's slowest and fastest classes take the hours beyond them."""
    hours: dict[tuple[str, float], float] = {}
    for tide in {flow.tide for flow in classes}:
        speeds = np.sort([flow.speed for flow in classes if flow.tide == tide])
        edges = (np.floor((speeds[1:] + speeds[:-1]) / 2 / width) + 0.5) * width
        spent = numbers(year.hours_between(tide, [0, *edges, np.inf]))
        hours |= {(tide, speed): each for speed, each in zip(speeds, spent, strict=True)}
    return [f.model_copy(update={"hours_per_year": hours[f.tide, f.speed]}) for f in classes]


def _notes(instrument: Instrument, options: FitOptions, hours: float) -> Iterator[str]:
    if instrument.true_north and options.declination is not None:
        yield "The record's directions are already from true north, so --declination is not used"
    if instrument.is_averaged and hours < SHORTEST_FOR_A_YEAR:
        yield "The record is shorter than a cycle of springs and neaps, so it gives no hours a year"
