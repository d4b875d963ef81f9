"""A stream's figures at a station, beside the rivals' on the same rays."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from firmware_sim.engine import Answers, Rays, Status
from formats.arrays import Bools, Floats, rms
from formats.errors import argument
from formats.gnss.satellites import GPS, SYSTEMS, system_of
from formats.message import scan
from generator.pseudoranges import range_delay_m
from generator.verdict import Verdict
from ionocast.comparison.positions import WRONG_FIX_M, errors_enu_m
from ionocast.evaluation.dstec import SHORTEST_ARC_S, dstec_tecu
from ionocast.evaluation.scores import MODEL_TITLES, NEAREST, RANGED, Figures, ModelScore, StationScore, Trial
from ionocast.evaluation.site import RaySet, Site
from ionocast.evaluation.tracks import Replay, Rival
from ionocast.locating.track import Source

SIGMA_BOUND = 3.29

_RECEIVER_ARCS = 257  # its 256 numbers, and none
_STILL_M = 100.0
"""More than any ionosphere moves half of the fixes."""
_LEAST_COVER = 0.9
"""A rival that covers less of any system is left out; otherwise its gaps are left out for every model."""
_NO_COVER = {
    "klobuchar": "no Klobuchar values in the input",
    "ntcm_g": "no Galileo ionosphere values in the input",
    "nequick_g": "no Galileo ionosphere values in the input",
    "ionex": "the maps do not cover these rays",
    "second_frequency": "not every satellite's code bias is known",
}


class FixedEpochs(NamedTuple):
    fixed: Bools
    first_fixed_s: float


@dataclass
class Errors:
    """The single errors behind the figures, for the plots."""

    time_s: Floats = field(default_factory=lambda: np.zeros(0))
    elevation_deg: Floats = field(default_factory=lambda: np.zeros(0))
    sigma_tecu: Floats = field(default_factory=lambda: np.zeros(0))
    dstec_tecu: dict[str, Floats] = field(default_factory=dict)
    true_tecu: dict[str, Floats] = field(default_factory=dict)
    fix_time_s: Floats = field(default_factory=lambda: np.zeros(0))
    east_north_up_m: dict[str, Floats] = field(default_factory=dict)
    """NaN where a model that goes through ``locate``'s solver has no fix."""
    sigma_m: dict[str, Floats] = field(default_factory=dict)
    with_ranges: float | None = None
    for_phase_tecu: Floats = field(default_factory=lambda: np.zeros(0))
    """The dSTEC of the delay for phase."""
    carrier: dict[str, FixedEpochs] = field(default_factory=dict)
    best_base: Rival | None = None
    base_offset_enu_m: Floats | None = None

    @property
    def times_s(self) -> Floats:
        return np.union1d(self.time_s, self.fix_time_s)


@dataclass(frozen=True)
class Outcome:
    """A score, and what the report shows of it."""

    score: StationScore
    errors: Errors
    """Behind the score's headline."""
    stream: bytes
    lat_lon_deg: tuple[float, float]
    sky: Rays
    """The rays behind the headline."""
    network_ecef_m: dict[str, Floats] = field(default_factory=dict)
    by_rate: list[StationScore] = field(default_factory=list)
    verdicts: tuple[Verdict, ...] = ()
    """The generator's."""
    trials: list[Trial] = field(default_factory=list)


class _Heard(NamedTuple):
    """The stream, and the receiver's answers to the site's two sets of rays."""

    replay: Replay
    on_phase: Answers | None
    on_code: Answers
    end_s: int


def scored(
    site: Site, stream: bytes, key: bytes | None, *, rate_bit_s: float, nearest_km: float | None
) -> Outcome:
    """Each ray sees what the fixed-point receiver has made of the frames that were stamped before it."""
    replay = Replay(stream, key, site.conditions.link)
    heard = _Heard(
        replay=replay,
        on_phase=replay.delay(site.phase.rays) if site.phase else None,
        on_code=replay.delay(site.code.rays),
        end_s=max((frame.time_s for frame in scan(stream)), default=0),
    )
    rays = (site.phase or site.code).rays
    present = np.unique(system_of(rays.sat)).tolist()
    every, errors = _figures(site, heard, present)
    gps = every if present == [GPS] else None
    if GPS in present and gps is None:
        gps, errors = _figures(site, heard, [GPS])
    ranged_m, dgps = errors.east_north_up_m.get("ionocast_ranges"), site.user.dgps
    score = StationScore(
        station=site.station,
        rate_bit_s=rate_bit_s,
        nearest_station_km=nearest_km,
        truth=site.truth,
        true_position_ecef_m=_plain(site.true_position_ecef_m),
        gps=gps,
        all_systems=every,
        scored_s=(float(rays.time_s.min()), float(rays.time_s.max())),
        stream_end_s=float(heard.end_s),
        ranges_truth=site.ranges_truth.kind,
        ranges_true_position_ecef_m=_plain(site.ranges_truth.position_ecef_m),
        ranges_mean_error_enu_m=None if ranged_m is None else _plain(np.nanmean(ranged_m, axis=0)),
        dgps_station=dgps.station if dgps else None,
        dgps_station_km=dgps.distance_km if dgps else None,
        dgps_best_station=errors.best_base.station if errors.best_base else None,
        dgps_best_station_km=errors.best_base.distance_km if errors.best_base else None,
        base_offset_en_m=None if errors.base_offset_enu_m is None else _plain(errors.base_offset_enu_m[:2]),
    )
    return Outcome(
        score,
        errors,
        stream,
        (float(rays.lat_deg[0]), float(rays.lon_deg[0])),
        rays.pick(system_of(rays.sat) == GPS) if gps else rays,
    )


def _plain(values: Floats | None) -> tuple[float, ...] | None:
    return None if values is None else tuple(values.tolist())


def _figures(site: Site, heard: _Heard, systems: list[int]) -> tuple[Figures, Errors]:
    errors, missing = Errors(), {}
    on_phase, on_code = heard.on_phase, heard.on_code
    if on_phase:
        _add_slant_errors(errors, site, on_phase, heard.replay, systems)
    in_arcs = np.isfinite(errors.dstec_tecu.get("ionocast", np.zeros(0)))
    if not in_arcs.any():
        short = f"no arc of {SHORTEST_ARC_S / 60:.0f} minutes has corrections"
        missing["dstec"] = short if on_phase else "the station has one frequency"
    _add_position_errors(errors, site, on_code, systems)
    if (astray_m := _astray_m(errors)) > _STILL_M:
        errors.fix_time_s, errors.east_north_up_m = np.zeros(0), {}
        missing["position"] = _why_astray(site, astray_m)
    elif not len(errors.fix_time_s):
        missing["position"] = (
            "no epoch has enough corrected first-frequency ranges for a fix"
            if len(site.conditions.orbits.navigation.sat)
            else "a fix needs the group delays of a navigation file"
        )
    else:
        missing |= _add_track_errors(errors, site, heard.replay, systems)
        _add_other_bases(errors, site, heard.replay, systems)
        _add_module(errors, site)
        _add_base_offset(errors, site)
    models = {name: _model_score(errors, name) for name in MODEL_TITLES}
    models = {name: score for name, score in models.items() if score != ModelScore()}
    for name in _NO_COVER.keys() & site.code.rivals_tecu.keys() - models.keys():
        if len(errors.fix_time_s) or (in_arcs.any() and name != "second_frequency"):
            missing.setdefault(name, _NO_COVER[name])

    rays = (site.phase or site.code).rays
    own = np.isin(system_of(rays.sat), systems)
    status, until_end = (on_phase or on_code).status[own], rays.time_s[own] <= heard.end_s
    outlasts = until_end.any() and (status[~until_end] == Status.EXPIRED).any()
    counts = np.bincount(status[status != Status.OK])
    refusals = {Status(code).name.lower(): int(counts[code]) for code in np.argsort(-counts) if counts[code]}
    ours, klobuchar = (models.get(name, ModelScore()) for name in ("ionocast", "klobuchar"))
    true_tecu = errors.true_tecu.get("ionocast", np.zeros(0))
    known = np.isfinite(true_tecu)
    figures = Figures(
        systems="".join(SYSTEMS[system] for system in systems),
        rays=len(status),
        availability=float(np.mean(status == Status.OK)),
        refusals=refusals,
        dstec_rays=int(in_arcs.sum()),
        position_epochs=len(errors.fix_time_s),
        models=models,
        missing=dict(sorted(missing.items())),
        dstec_over_klobuchar=_ratio(ours.dstec_rms_tecu, klobuchar.dstec_rms_tecu),
        position_over_klobuchar=_ratio(ours.position_rms_m, klobuchar.position_rms_m),
        dstec_over_sigma=_ratio(ours.dstec_rms_tecu, rms(errors.sigma_tecu)),
        true_within_sigma_bound=(
            float(np.mean(np.abs(true_tecu[known]) <= SIGMA_BOUND * errors.sigma_tecu[known]))
            if known.any()
            else None
        ),
        sigma_over_true_error=_ratio(rms(errors.sigma_tecu), ours.true_rms_tecu),
        availability_until_end=float(np.mean(status[until_end] == Status.OK)) if outlasts else None,
        with_ranges=errors.with_ranges,
        dgps_rate_bit_s=site.user.dgps.base.rate_bit_s(systems)
        if site.user.dgps and "dgps" in models
        else None,
        rtk_rate_bit_s=site.user.dgps.base.rtk_rate_bit_s(systems)
        if site.user.dgps and "rtk" in models
        else None,
    )
    return figures, errors


def _same_rays(rays: RaySet, ours: Answers, systems: list[int]) -> tuple[Bools, dict[str, Floats]]:
    """The rays that every model answers, and each model's slant TEC on them."""
    system = system_of(rays.rays.sat)
    served = np.isin(system, systems) & np.isfinite(ours.stec_tecu)
    models_tecu = {"ionocast": ours.stec_tecu}
    for name, stec_tecu in rays.rivals_tecu.items():
        covered = np.bincount(system[served], np.isfinite(stec_tecu[served]))
        if np.all(covered >= _LEAST_COVER * np.bincount(system[served])):
            models_tecu[name] = stec_tecu
    used = served & np.isfinite(list(models_tecu.values())).all(axis=0)
    return used, {name: stec_tecu[used] for name, stec_tecu in models_tecu.items()}


def _add_slant_errors(errors: Errors, site: Site, ours: Answers, replay: Replay, systems: list[int]) -> None:
    assert site.series is not None and site.phase is not None
    used, models_tecu = _same_rays(site.phase, ours, systems)
    series = site.series.rows(used)
    errors.time_s, errors.elevation_deg = series.time_s, series.elevation_deg
    errors.sigma_tecu = ours.sigma_tecu[used]
    errors.dstec_tecu = {name: dstec_tecu(series, stec_tecu) for name, stec_tecu in models_tecu.items()}

    # The receiver says when this delay starts anew, and a user then starts a new arc too.
    for_phase = replay.phase(site.phase.rays.pick(used))
    arc = np.unique(series.arc, return_inverse=True)[1] * _RECEIVER_ARCS + for_phase.arc + 1
    errors.for_phase_tecu = dstec_tecu(replace(series, arc=arc), for_phase.stec_tecu)
    if site.true_tecu is not None:
        errors.true_tecu = {name: stec_tecu - site.true_tecu[used] for name, stec_tecu in models_tecu.items()}


def _add_position_errors(errors: Errors, site: Site, ours: Answers, systems: list[int]) -> None:
    used, models_tecu = _same_rays(site.code, ours, systems)
    ranges = site.geometry.ranges.rows(used)
    delays_m = [range_delay_m(ranges, tecu, site.conditions.smoothing_s) for tecu in models_tecu.values()]
    fixes_m = site.geometry.fixes_m(used, np.array(delays_m))
    fixed = np.isfinite(fixes_m[0, :, 0])
    if fixed.any():
        errors.fix_time_s = site.geometry.time_s[fixed]
        for name, own_m in zip(models_tecu, fixes_m[:, fixed], strict=True):
            errors.east_north_up_m[name] = site_errors_m(site, name, errors.fix_time_s, own_m)


def _add_track_errors(errors: Errors, site: Site, replay: Replay, systems: list[int]) -> dict[str, str]:
    """At the epochs that the other models are scored at. Gives the reason for each row that is left out."""
    names, missing = ["ionocast_ranges"], {}
    if site.user.dgps:
        names.append("dgps")
    else:
        missing["dgps"] = "no other station with coordinates observed at the time"
    if site.user.with_phase:
        names += ["ionocast_carrier", "rtk"] if site.user.dgps else ["ionocast_carrier"]
    if site.ranges_truth.problem:
        names, missing = [], dict.fromkeys(RANGED, site.ranges_truth.problem)
    if site.user.with_phase:
        if errors.east_north_up_m.pop("second_frequency", None) is not None:
            missing["second_frequency"] = "this solver takes one frequency"
        names += errors.east_north_up_m
        errors.east_north_up_m = {}

    for name, whole in site.user.tracks(replay, systems, names).items():
        track = whole.rows(np.searchsorted(whole.time_s, errors.fix_time_s))
        if name == "ionocast_ranges" and not (track.status_code == Source.RANGES).any():
            missing[name] = "the stream has no range corrections for these rays"
        elif name == "ionocast_carrier" and not track.carrier_code.any():
            missing[name] = "the stream has no carrier corrections for these rays, or its anchors are too far"
        elif track.fixed.mean() < _LEAST_COVER:
            missing[name] = f"it has a fix at only {100 * track.fixed.mean():.0f} % of these epochs"
        else:
            errors.east_north_up_m[name] = site_errors_m(site, name, track.time_s, track.position_ecef_m)
            errors.sigma_m[name] = track.sigma_m
            if name in ("rtk", "ionocast_carrier"):
                fixed_s = whole.time_s[whole.carrier == "fixed"] - max(whole.time_s[0], site.start_s)
                first_s = float(fixed_s[fixed_s >= 0].min(initial=np.inf))
                errors.carrier[name] = FixedEpochs(track.carrier == "fixed", first_s)
            if name == "ionocast_ranges":
                errors.with_ranges = float(np.mean(track.status_code == Source.RANGES))
    return missing


def _add_other_bases(errors: Errors, site: Site, replay: Replay, systems: list[int]) -> None:
    """The nearest station may be a noisy one, which no owner of a base would keep."""
    for best, name in NEAREST.items():
        if name not in errors.east_north_up_m:
            continue
        errors.east_north_up_m[best], errors.sigma_m[best] = (
            errors.east_north_up_m[name],
            errors.sigma_m[name],
        )
        if name == "dgps":
            errors.best_base = site.bases[0]
        for base in site.bases[1:]:
            if name == "rtk" and base is not errors.best_base:
                continue
            whole = replace(site.user, dgps=base).tracks(replay, systems, [name])[name]
            track = whole.rows(np.searchsorted(whole.time_s, errors.fix_time_s))
            error_m = site_errors_m(site, name, track.time_s, track.position_ecef_m)
            if track.fixed.mean() >= _LEAST_COVER and rms(error_m) < rms(errors.east_north_up_m[best]):
                errors.east_north_up_m[best], errors.sigma_m[best] = error_m, track.sigma_m
                errors.best_base = base


def _add_module(errors: Errors, site: Site) -> None:
    if site.module is not None:
        fixes_m = site.module.at(errors.fix_time_s, max_gap_s=0)
        if np.isfinite(fixes_m).any():
            errors.east_north_up_m["module"] = site_errors_m(site, "module", errors.fix_time_s, fixes_m)


def _add_base_offset(errors: Errors, site: Site) -> None:
    """If the given truth is in the stations' frame, as the fixes with their corrections show."""
    name = next((name for name in RANGED[::-1] if name in errors.east_north_up_m), None)
    if name and (offset_m := site.base_offset_enu_m) is not None:
        mean_m = np.nanmean(errors.east_north_up_m[name], axis=0)
        if np.linalg.norm(mean_m) < np.linalg.norm(mean_m + offset_m):
            errors.base_offset_enu_m = offset_m


def site_errors_m(site: Site, model: str, time_s: Floats, fixes_m: Floats) -> Floats:
    """East, north and up from the model's truth. With none, about the fixes' own mean."""
    if track := site.conditions.true_track:
        return errors_enu_m(fixes_m, track.at(time_s))
    true_m = site.ranges_truth.position_ecef_m if model in RANGED else site.true_position_ecef_m
    if true_m is None and not np.isfinite(fixes_m).any():
        return fixes_m
    return errors_enu_m(fixes_m, np.nanmean(fixes_m, axis=0) if true_m is None else true_m)


def _why_astray(site: Site, astray_m: float) -> str:
    truth, span = argument("true_position"), f"{argument('start')} and {argument('end')}"
    if site.truth == "track":
        return f"the fixes lie about {astray_m:,.0f} m from the true track; check that it is this receiver's"
    where, doubt = (
        ("the true position", f", or {truth} is wrong") if site.truth == "given" else ("their mean", "")
    )
    return (
        f"the fixes lie about {astray_m:,.0f} m from {where}, so the receiver moves{doubt}; give the files "
        f"of one mark, or its span by {span}, or a file with the true track as {truth}"
    )


def _astray_m(errors: Errors) -> float:
    """The median position error of the best model."""
    medians_m = [np.median(np.linalg.norm(error_m, axis=1)) for error_m in errors.east_north_up_m.values()]
    return float(min(medians_m, default=0))


def _model_score(errors: Errors, name: str) -> ModelScore:
    figures: dict[str, Any] = {
        "dstec_rms_tecu": rms(errors.dstec_tecu.get(name, np.zeros(0))),
        "true_rms_tecu": rms(errors.true_tecu.get(name, np.zeros(0))),
    }
    if name in errors.east_north_up_m:
        for part, axes in (("position", slice(3)), ("horizontal", slice(2)), ("vertical", slice(2, 3))):
            size_m = np.linalg.norm(errors.east_north_up_m[name][:, axes], axis=1)
            figures |= {f"{part}_rms_m": rms(size_m), f"{part}_95_m": float(np.nanpercentile(size_m, 95))}
    if name in errors.sigma_m:
        sigmas = np.linalg.norm(errors.east_north_up_m[name], axis=1) / errors.sigma_m[name]
        figures["sigma_rms_m"] = rms(errors.sigma_m[name])
        figures["within_three_sigma"] = float(np.mean(sigmas[np.isfinite(sigmas)] <= 3))
    if name in errors.carrier:
        fixed, figures["first_fixed_s"] = errors.carrier[name]
        wrong = np.linalg.norm(errors.east_north_up_m[name][fixed], axis=1) > WRONG_FIX_M
        figures |= {"carrier_fixed": float(fixed.mean()), "wrong_fixes": int(wrong.sum())}
    if errors.base_offset_enu_m is not None and name in errors.east_north_up_m and name not in RANGED:
        less_m = errors.east_north_up_m[name] - errors.base_offset_enu_m
        figures["position_less_offset_rms_m"] = rms(np.linalg.norm(less_m, axis=1))
    if name == "ionocast":
        figures["dstec_for_phase_rms_tecu"] = rms(errors.for_phase_tecu)
    return ModelScore(**{figure: value for figure, value in figures.items() if np.isfinite(value)})


def _ratio(above: float | None, below: float | None) -> float | None:
    return above / below if above is not None and below and np.isfinite(above / below) else None
