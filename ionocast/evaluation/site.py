"""A station made ready for scoring: its rays, and what the rivals say along them."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firmware_sim.engine import Rays, make_rays
from formats.arrays import Floats
from formats.errors import IonocastError, argument, notes, unheard
from formats.files.detect import Kind
from formats.files.unpacking import read_bytes, read_head
from formats.gnss.observations import Observations
from formats.gnss.satellites import GPS, system_of
from formats.gnss.time import HOUR_S
from formats.products.ionex import Ionex, merge_ionex, read_ionex
from formats.tables.reading import parse_table
from formats.tracks import Heights
from formats.tracks.reading import log_fixes
from generator.geometry import to_geodetic
from generator.orbits import Orbits
from generator.pseudoranges import (
    first_frequency_ranges,
    looked_up,
    range_delay_m,
    second_frequency_tecu,
)
from generator.slant import SlantTec, slant_tec
from ionocast.comparison.positions import Positions, errors_enu_m, positions
from ionocast.comparison.spans import WHOLE_SPAN, Span
from ionocast.evaluation.base_station import Base
from ionocast.evaluation.dstec import SHORTEST_ARC_S, WARM_UP_S, scored_rays
from ionocast.evaluation.rivals import rivals_tecu
from ionocast.evaluation.tracks import Rival, User, antenna_m, signals_of
from ionocast.inputs import Inputs
from ionocast.links.pacing import Link
from ionocast.single_point import Geometry, linearised

SOLVERS = ("single-point", "locate")

_TRUTH_COLUMN = "true_stec_tecu"
_MOST_FULL_RATE_EPOCHS = 5000
_MOST_ROVER_EPOCHS = 20_000
_THINNED_S = 30
_RIVALS_TRIED = 3
_ABOUT_AS_NEAR_KM = 20.0
_SETTLED_S = 3 * 3600
_LEAST_OFFSET_M = 0.4  # a mean of fixes is itself off by about this much
_ROUGH_M = 5.0  # beyond any modern datum and the error of a mean fix together


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What is the same for every station and stream of an evaluation."""

    orbits: Orbits
    warm_up_s: float = WARM_UP_S
    maps: Ionex | None = None
    truth_tables: tuple[Path, ...] = ()
    smoothing_s: float = 0.0
    true_position_ecef_m: Floats | None = None
    solver: str = SOLVERS[0]
    true_track: Positions | None = None
    span: Span = WHOLE_SPAN
    link: Link | None = None
    rover: bool = False
    """A user's receiver: it is scored at every epoch, and not as a station."""


class Truth(NamedTuple):
    """For the fixes with range corrections."""

    kind: str | None
    position_ecef_m: Floats | None
    problem: str = ""


class RaySet(NamedTuple):
    rays: Rays
    rivals_tecu: dict[str, Floats]


@dataclass(frozen=True, kw_only=True)
class Site:
    station: str
    conditions: Conditions
    end_s: float
    series: SlantTec | None
    """The scored rows of slant TEC; None at a single-frequency station."""
    phase: RaySet | None
    """The rays of ``series``."""
    true_tecu: Floats | None
    geometry: Geometry
    code: RaySet
    """The rays of ``geometry``."""
    truth: str
    true_position_ecef_m: Floats | None
    user: User
    ranges_truth: Truth
    start_s: float = -np.inf
    """Of the stream."""
    bases: tuple[Rival, ...] = ()
    """The candidates for DGPS, nearest first."""
    base_offset_enu_m: Floats | None = None
    module: Positions | None = None
    """The fixes that the receiver made itself."""

    @property
    def place_ecef_m(self) -> Floats:
        """Good to some metres; the middle of its track, if it moves."""
        if self.series is not None:
            return self.series.position_ecef_m
        return np.asarray(np.median(self.geometry.position_m[self.geometry.epoch], axis=0))


def prepared(
    observations: Observations,
    whole: SlantTec | None,
    conditions: Conditions,
    start_s: float,
    inputs: Inputs | None = None,
) -> Site:
    """``whole`` is the station's slant TEC if it has two frequencies, and ``start_s`` the stream's start.

    The nearest other station of ``inputs`` stands for DGPS.
    """
    signals, all_ranges = signals_of(observations, conditions.orbits, conditions.smoothing_s)
    ranges = all_ranges.rows(signals.has_range)
    epochs_s = np.unique(ranges.time_s if whole is None else whole.time_s)
    if len(epochs_s) > (_MOST_ROVER_EPOCHS if conditions.rover else _MOST_FULL_RATE_EPOCHS):
        epochs_s = epochs_s[np.diff(np.rint(epochs_s) // _THINNED_S, prepend=-1) > 0]
    counts = (epochs_s >= start_s + conditions.warm_up_s) & conditions.span.holds(epochs_s)
    if conditions.true_track:
        counts &= np.isfinite(conditions.true_track.at(epochs_s)[:, 0])
    ranges = ranges.rows(np.isin(ranges.time_s, epochs_s[counts]))
    geometry = linearised(ranges, conditions.orbits)
    ranges = geometry.ranges
    code = _with_rivals(make_rays(ranges.time_s, ranges.sat, *geometry.place, *geometry.look), conditions)

    phase = true_tecu = None
    truth, true_m = "given", conditions.true_position_ecef_m
    series = scored_rays(whole, start_s, conditions.warm_up_s) if whole else None
    series = series.rows(conditions.span.holds(series.time_s)) if series else None
    given = true_m is not None or conditions.true_track is not None
    if whole and series and len(series.sat):
        place, look = to_geodetic(series.position_ecef_m), (series.azimuth_deg, series.elevation_deg)
        phase = _with_rivals(make_rays(series.time_s, series.sat, *place, *look), conditions)
        true_tecu = _simulated_tecu(conditions.truth_tables, series)
        own_tecu = code.rivals_tecu["second_frequency"] = second_frequency_tecu(whole, ranges)
        if true_m is None:
            truth, true_m = "dual-frequency mean", _mean_fix_m(geometry, own_tecu, conditions.smoothing_s)
    span_s = float(np.ptp(geometry.time_s)) if len(geometry.time_s) else np.inf
    if not given and span_s < _SETTLED_S and len(ranges.sat):
        notes.warning(
            f"position errors at {observations.station} are against a mean of only {span_s / 60:.0f} minutes "
            f"of fixes; give a longer span or {argument('true_position')}"
        )
    bases = _nearest_rivals(inputs, observations.station, geometry, conditions) if inputs else ()
    with_phase = conditions.solver == "locate"
    user = User(
        signals=signals if with_phase else signals.rows(np.isin(signals.time_s, epochs_s)),
        orbits=conditions.orbits,
        maps=conditions.maps,
        with_phase=with_phase,
        smoothing_s=conditions.smoothing_s,
        ranges=all_ranges,
        dgps=bases[0] if bases else None,
    )
    truth = "track" if conditions.true_track else "own mean" if true_m is None else truth
    stated_by = inputs.position_source(observations.station) if inputs else "header"
    return Site(
        station=observations.station,
        conditions=conditions,
        end_s=float(observations.time_s[-1]),
        series=series,
        phase=phase,
        true_tecu=true_tecu,
        geometry=geometry,
        code=code,
        truth=truth,
        true_position_ecef_m=true_m,
        user=user,
        ranges_truth=_ranges_truth(observations, stated_by, Truth(truth, true_m)),
        start_s=start_s,
        bases=bases,
        base_offset_enu_m=_base_offset_enu_m(inputs, bases[0].station, geometry.time_s, conditions.orbits)
        if inputs and bases and given
        else None,
        module=_module_fixes(inputs, observations) if inputs else None,
    )


def read_maps(inputs: Inputs) -> Ionex | None:
    """A rival's bad file does not stop the job."""
    maps: list[Ionex] = []
    for path in inputs.files[Kind.IONEX]:
        try:
            maps.append(merge_ionex([*maps[-1:], read_ionex(path)]))
        except IonocastError as error:
            notes.warning(f"{path} is left out: {error}")
    return maps[-1] if maps else None


def is_truth_table(path: Path) -> bool:
    return _TRUTH_COLUMN.encode() in read_head(path).partition(b"\n")[0]


def _ranges_truth(observations: Observations, stated_by: str, other: Truth) -> Truth:
    """Range corrections put a user in the stations' frame, which a mean of uncorrected fixes is not in."""
    if other.kind != "dual-frequency mean":
        return other
    assert other.position_ecef_m is not None
    way_out = f"give {argument('true_position')}"
    if (stated_m := antenna_m(observations)) is None:
        return Truth(None, None, f"the station states no position; {way_out}")
    if (apart_m := np.linalg.norm(stated_m - other.position_ecef_m)) > _ROUGH_M:
        return Truth(None, None, f"its {stated_by} position is {apart_m:,.0f} m from the fixes; {way_out}")
    return Truth(stated_by, stated_m)


def _nearest_rivals(
    inputs: Inputs, station: str, geometry: Geometry, conditions: Conditions
) -> tuple[Rival, ...]:
    """The nearest station that has coordinates and observed at the same time, and those about as near."""
    if not len(geometry.epoch):
        return ()
    rivals: list[Rival] = []
    user_m = np.median(geometry.position_m[geometry.epoch], axis=0)
    apart_km = {
        name: float(np.linalg.norm(stated_m - user_m)) / 1000
        for name in inputs.stations
        if name != station and (stated_m := inputs.position_ecef_m(name)) is not None
    }
    for name in sorted(apart_km, key=apart_km.__getitem__)[:_RIVALS_TRIED]:
        if rivals and apart_km[name] > 2 * rivals[0].distance_km + _ABOUT_AS_NEAR_KM:
            break
        with suppress(IonocastError):  # its files' faults have been reported
            observations = inputs.observations(name, kinds="CL")
            if (base_m := antenna_m(observations)) is not None:
                signals, _ = signals_of(observations, conditions.orbits, conditions.smoothing_s)
                base = Base(signals, base_m, conditions.orbits)
                if base.serves(geometry.time_s).any():
                    rivals.append(Rival(name, apart_km[name], base))
    return tuple(rivals)


def _base_offset_enu_m(inputs: Inputs, base: str, time_s: Floats, orbits: Orbits) -> Floats | None:
    """A base's mean dual-frequency fix over these times, less its coordinates; None if small or unknown.

    It is the datum's offset and the broadcast orbits' error, which no model of the ionosphere removes. The
    height is left out, since that of such a fix has the antenna's and the troposphere's errors in it.
    """
    with unheard():  # its faults have been reported
        observations = inputs.observations(base, kinds="CLS")
        near = observations.rows(Span(time_s[0] - HOUR_S, time_s[-1] + HOUR_S).holds(observations.time_s))
        series = slant_tec(near, orbits, interval_s=_THINNED_S, biases=inputs.biases)
    stated_m, epochs_s = antenna_m(near), series.time_s[Span(time_s[0], time_s[-1]).holds(series.time_s)]
    if stated_m is None or not len(epochs_s) or np.ptp(epochs_s) < SHORTEST_ARC_S:
        return None
    geometry = linearised(
        first_frequency_ranges(near.rows(np.isin(near.time_s, epochs_s)), orbits, 0.0), orbits
    )
    if (mean_m := _mean_fix_m(geometry, second_frequency_tecu(series, geometry.ranges), 0.0)) is None:
        return None
    offset_m = errors_enu_m(mean_m, stated_m) * [1, 1, 0]
    return offset_m if _LEAST_OFFSET_M < np.linalg.norm(offset_m) < _ROUGH_M else None


def _module_fixes(inputs: Inputs, observations: Observations) -> Positions | None:
    parts = []
    with unheard():
        for path in inputs.logs_of(observations.station):
            fixes = log_fixes(read_bytes(path), str(path)).dated(float(np.median(observations.time_s)))
            if fixes.count and fixes.heights == Heights.ELLIPSOID:
                parts.append(positions(path.name, fixes))
    return parts[0].joined(*parts[1:]) if parts else None


def _with_rivals(rays: Rays, conditions: Conditions) -> RaySet:
    return RaySet(rays, rivals_tecu(rays, conditions.orbits, conditions.maps))


def _mean_fix_m(geometry: Geometry, own_tecu: Floats, smoothing_s: float) -> Floats | None:
    """Of the dual-frequency fixes, from GPS if it has any. No stream has a say in it."""
    known = np.isfinite(own_tecu)
    for used in (known & (system_of(geometry.ranges.sat) == GPS), known):
        delay_m = range_delay_m(geometry.ranges.rows(used), own_tecu[used], smoothing_s)
        fixes_m = geometry.fixes_m(used, delay_m[None])[0]
        if np.isfinite(fixes_m).any():
            return np.asarray(np.nanmean(fixes_m, axis=0))
    return None


def _simulated_tecu(paths: tuple[Path, ...], series: SlantTec) -> Floats | None:
    """The tables hold every station and can be large, so only this station's lines are parsed."""
    mark = f",{series.station},".encode()
    for path in paths:
        with path.open("rb") as file:
            head, own = file.readline(), [line for line in file if mark in line and line.endswith(b"\n")]
        if own:
            table = parse_table(b"".join([head, *own]), str(path), ["time", "sat", _TRUTH_COLUMN])
            true_tecu = table.numbers(_TRUTH_COLUMN, 0, 1e4)
            return looked_up(table.times(), table.satellites(), true_tecu, series.time_s, series.sat)
    return None
