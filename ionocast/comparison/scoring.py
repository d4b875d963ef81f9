"""Tracks and a truth in; scores out."""

import math
import os
from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np

from formats.arrays import Floats, rms
from formats.errors import IonocastError, argument, check_range, notes
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.time import iso_time
from formats.tracks import Fixes, Heights
from generator.geometry import to_geodetic
from ionocast.comparison.positions import (
    MAX_GAP_S,
    WRONG_FIX_M,
    Positions,
    TruthLike,
    errors_enu_m,
    fixes_of,
    name_of,
    positions,
    truth_fixes,
)
from ionocast.comparison.results import Scores, TrackScore
from ionocast.comparison.spans import Span, parse_span
from ionocast.locating import Track
from ionocast.pages.files import check_report_path
from ionocast.pages.tables import span_text

_OTHER_HEIGHTS_M = 10.0  # more than a lone receiver's usual error in height
_ELSEWHERE_M = 100.0
_LIKE_SPANS = 0.9
_FEW_LEFT_OUT = 0.01

TrackLike = PathLike | Track


@writes("report")
def score(
    tracks: TrackLike | Iterable[TrackLike] | Mapping[str, TrackLike],
    truth: TruthLike,
    *,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    warm_up_s: float = 0.0,
    geoid_m: float | None = None,
    max_gap_s: float = MAX_GAP_S,
    report: PathLike | None = None,
) -> Scores:
    """Compare tracks with a surveyed mark or a reference track, at every epoch that has a fix.

    A track is a :class:`Track`, or a file: CSV, NMEA, GPX, RTKLIB's .pos, or a module's log with its own
    fixes. A mapping gives them names. ``truth`` is x, y and z, or latitude, longitude and ellipsoidal
    height, or any track, which is interpolated over gaps of up to ``max_gap_s``.

    ``start`` and ``end`` are GPS time unless they have a zone, and ``warm_up_s`` leaves out the start of each
    track. ``geoid_m`` is the geoid's height above the ellipsoid, for files whose heights are above sea level.
    ``report`` is an HTML file to write.
    """
    check_range("warm_up_s", warm_up_s, 0, math.inf)
    check_range("geoid_m", geoid_m, -110, 90)
    check_range("max_gap_s", max_gap_s, 0, math.inf)
    span = parse_span(start, end)
    if report is not None:
        check_report_path(report)
    named = _named(tracks)
    read = [(name_of(truth, "the truth"), truth_fixes("truth", truth))]
    reference, *found = _placed(read + [(name, fixes_of(source)) for name, source in named], span, geoid_m)
    scored = [_scored(track, reference, span, warm_up_s, max_gap_s) for track in found]
    first_s, last_s = min(each.time_s[0] for each in scored), max(each.time_s[-1] for each in scored)
    remarks = [f"Fixes are scored from {span_text(first_s, last_s)}, GPS time."]
    shared_s = min(each.time_s[-1] for each in scored) - max(each.time_s[0] for each in scored)
    if shared_s < _LIKE_SPANS * (last_s - first_s):
        remarks.append(
            f"The tracks cover different spans; set one by {argument('start')} and {argument('end')}."
        )
    within = reference.is_mark | ((reference.time_s >= first_s - 1) & (reference.time_s <= last_s + 1))
    within = within if (within & reference.has_fix).any() else reference.has_fix
    scores = Scores(
        tracks=tuple(scored),
        truth=_in_words(reference),
        remarks=tuple(remarks),
        _truth_m=reference.ecef_m[within & reference.has_fix],
    )
    if report is not None:
        from ionocast.comparison.report import write_report

        write_report(report, scores)
    return scores


def _named(tracks: TrackLike | Iterable[TrackLike] | Mapping[str, TrackLike]) -> list[tuple[str, TrackLike]]:
    """By the files' names, or by their whole paths where those are alike."""
    if isinstance(tracks, Mapping):
        named = [(str(name), source) for name, source in tracks.items()]
    else:
        sources = [tracks] if isinstance(tracks, str | os.PathLike | Track) else list(tracks)
        names = [name_of(source, f"track {number}") for number, source in enumerate(sources, 1)]
        named = [(n if names.count(n) == 1 else str(s), s) for n, s in zip(names, sources, strict=True)]
    if not named:
        raise IonocastError("there is no track to score; give at least one")
    return named


def _placed(read: list[tuple[str, Fixes]], span: Span, geoid_m: float | None) -> list[Positions]:
    """The truth comes first. A file with no date takes that of the span, or else of another file."""
    for name, fixes in read[1:]:
        if np.isnan(fixes.time_s).any():
            raise IonocastError(f"{name} has no column time; add one, in GPS time or with Z for UTC")
    for name, fixes in read:
        if not fixes.count:
            raise IonocastError(f"{name} has no row with a fix; give another track")
    dates_s = [*span, *(np.median(fixes.time_s) for _, fixes in read if fixes.period_s is None)]
    near_s = next((float(time_s) for time_s in dates_s if np.isfinite(time_s)), None)
    placed: list[Positions] = []
    for name, fixes in read:
        if fixes.period_s is not None:
            taken = (
                "January 1980 stands in"
                if near_s is None
                else f"it is taken to be near {iso_time(near_s)[:10]}"
            )
            notes.warning(f"{name} has no date, so {taken}; record NMEA RMC or UBX NAV-PVT too")
            fixes = fixes if near_s is None else fixes.dated(near_s)
        level_m = float(np.nanmedian(to_geodetic(placed[0].ecef_m).height_m)) if placed else 0.0
        placed.append(positions(name, fixes, geoid_m, level_m))
    return placed


def _in_words(truth: Positions) -> str:
    if not truth.is_mark:
        return truth.name
    lat_deg, lon_deg, height_m = to_geodetic(truth.ecef_m[0])
    return f"the mark at {lat_deg:.8f}, {lon_deg:.8f}, {height_m:.3f} m"


def _scored(whole: Positions, truth: Positions, span: Span, warm_up_s: float, max_gap_s: float) -> TrackScore:
    track = whole.rows(span.holds(whole.time_s) & (whole.time_s >= whole.time_s[0] + warm_up_s))
    if not track.has_fix.any():
        raise IonocastError(
            f"{whole.name} runs from {_span(whole)}, GPS time, and has no fix in the span to be scored; "
            f"check {argument('start')}, {argument('end')} and {argument('warm_up_s')}"
        )
    true_m = truth.at(track.time_s, max_gap_s)
    counts = track.has_fix & np.isfinite(true_m[:, 0])
    if not counts.any():
        raise IonocastError(
            f"no fix of {whole.name} has a truth: it runs from {_span(track)}, and {truth.name} from "
            f"{_span(truth)}, GPS time; give a truth for that time, or raise {argument('max_gap_s')}"
        )
    scored, error_m = track.rows(counts), errors_enu_m(track.ecef_m[counts], true_m[counts])
    no_fix, no_truth = int((~track.has_fix).sum()), int((track.has_fix & ~counts).sum())
    remarks = []
    if no_fix + no_truth > _FEW_LEFT_OUT * len(error_m):
        remarks.append(
            f"of its epochs, {no_fix:,} have no fix and {no_truth:,} no truth, and are not scored."
        )
    usable, remark = _heights_agree(scored, truth, error_m)
    if not usable:
        error_m[:, 2] = np.nan
    remarks += filter(None, (remark, _astray(scored, truth, error_m, max_gap_s)))

    size_m, level_m = np.linalg.norm(error_m, axis=1), np.linalg.norm(error_m[:, :2], axis=1)
    stated, fixed = np.isfinite(scored.sigma_m) & usable, scored.carrier == "fixed"
    fixed_s = whole.time_s[whole.carrier == "fixed"]
    has_carrier = np.isin(whole.carrier, ("fixed", "float")).any()
    return TrackScore(
        name=whole.name,
        rms_3d_m=_known(rms(size_m)),
        median_3d_m=_known(np.median(size_m)),
        p95_3d_m=_known(np.percentile(size_m, 95)),
        max_3d_m=_known(size_m.max()),
        rms_horizontal_m=rms(level_m),
        median_horizontal_m=float(np.median(level_m)),
        p95_horizontal_m=float(np.percentile(level_m, 95)),
        rms_vertical_m=_known(rms(error_m[:, 2])),
        mean_east_m=float(error_m[:, 0].mean()),
        mean_north_m=float(error_m[:, 1].mean()),
        mean_up_m=_known(error_m[:, 2].mean()),
        epochs=len(error_m),
        epochs_without_fix=no_fix,
        epochs_without_truth=no_truth,
        within_three_sigma=float(np.mean((size_m <= 3 * scored.sigma_m)[stated])) if stated.any() else None,
        carrier_fixed=float(fixed.mean()) if has_carrier else None,
        first_fixed_s=float(fixed_s[0] - whole.time_s[0]) if len(fixed_s) else None,
        wrong_fixes=int((np.fmax(size_m, level_m)[fixed] > WRONG_FIX_M).sum()) if has_carrier else None,
        format=whole.format,
        remarks=tuple(remarks),
        error_enu_m=error_m,
        _scored=scored,
    )


def _heights_agree(track: Positions, truth: Positions, error_m: Floats) -> tuple[bool, str]:
    """Whether the heights can be compared, and what the user should know of them."""
    up_m, level_m = float(np.median(error_m[:, 2])), float(np.median(np.hypot(*error_m[:, :2].T)))
    way_out = f"give the geoid's height as {argument('geoid_m')}"
    for each, whose in ((track, "its"), (truth, "the truth's")):
        if each.heights == Heights.NONE:
            return False, f"{whose} file has no heights, so only horizontal errors are given."
    if track.heights == truth.heights == Heights.SEA:
        return True, ""
    for each, whose in ((track, "its"), (truth, "the truth's")):
        if each.heights == Heights.SEA or (each.heights == Heights.UNSTATED and abs(up_m) > _OTHER_HEIGHTS_M):
            verb = "are" if each.heights == Heights.SEA else "seem to be"
            return (
                False,
                f"{whose} heights {verb} above sea level, and are not scored; {way_out}.",
            )
    for each, whose in ((track, "its"), (truth, "the truth's")):
        if each.heights == Heights.UNSTATED:
            return True, f"{whose} heights are taken as ellipsoidal; if they are above sea level, {way_out}."
    if abs(up_m) > max(_OTHER_HEIGHTS_M, 3 * level_m):
        return True, (
            f"it lies {abs(up_m):.0f} m {'above' if up_m > 0 else 'below'} the truth; check that both "
            "heights are above the ellipsoid, and not above sea level."
        )
    return True, ""


def _astray(track: Positions, truth: Positions, error_m: Floats, max_gap_s: float) -> str:
    """A likely cause of large errors: UTC taken for GPS time, or the truth of another place."""
    usual_m, leap_s = float(np.median(np.hypot(*error_m[:, :2].T))), float(leap_seconds(track.time_s[0]))
    for shift_s in () if truth.is_mark or usual_m < 1 else (leap_s, -leap_s):
        shifted_m = errors_enu_m(track.ecef_m, truth.at(track.time_s + shift_s, max_gap_s))
        if rms(np.hypot(*shifted_m[:, :2].T)) < rms(np.hypot(*error_m[:, :2].T)) / 3:
            return (
                f"it fits the truth far better {leap_s:g} s {'later' if shift_s > 0 else 'earlier'}, so one "
                "of the two has UTC for GPS time; in a table, UTC is marked by a Z after each time."
            )
    if usual_m > _ELSEWHERE_M:
        return f"its fixes lie about {usual_m:,.0f} m away; is the truth this receiver's?"
    return ""


def _span(track: Positions) -> str:
    return span_text(track.time_s[0], track.time_s[-1])


def _known(value: float | np.floating) -> float | None:
    return float(value) if np.isfinite(value) else None
