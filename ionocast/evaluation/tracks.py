"""The rows that go through ``locate``'s solver: range corrections and DGPS, and on request every rival."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmware_sim.engine import Answers, PhaseAnswers, Rays, Records, Status, make_rays
from firmware_sim.engines import open_engine
from firmware_sim.host.position import RIVAL
from formats.arrays import Bools, Floats
from formats.gnss.observations import Observations
from formats.gnss.satellites import system_of
from formats.products.ionex import Ionex
from generator.geometry import offset_ecef_m
from generator.orbits import Orbits
from generator.pseudoranges import Ranges, Signals, looked_up, open_signals, range_delay_m, smoothed
from ionocast.evaluation.base_station import Base
from ionocast.evaluation.rivals import rivals_tecu
from ionocast.links.pacing import Link, starts_s
from ionocast.locating.choices import Choices
from ionocast.locating.locator import Locator, at_their_stamps
from ionocast.locating.positioning import Positioner
from ionocast.locating.track import Source, Track

_OURS = {
    "ionocast": Choices(ranges=False),
    "ionocast_ranges": Choices(carrier=False),
    "ionocast_carrier": Choices(),
}


@dataclass(frozen=True)
class Replay:
    """A whole stream. Each ray sees the frames that were stamped before it."""

    stream: bytes
    key: bytes | None = None
    link: Link | None = None
    """The solver hears each frame when this link has carried it."""

    def arrivals(self) -> list[tuple[int, bytes]]:
        frames = at_their_stamps(self.stream)
        if (link := self.link) is None:
            return frames
        starts = starts_s(link, [time_s for time_s, _ in frames], [len(content) for _, content in frames])
        return [
            (int(at_s + link.busy_s(len(content))), content)
            for at_s, (_, content) in zip(starts, frames, strict=True)
            if at_s is not None
        ]

    def delay(self, rays: Rays) -> Answers:
        return open_engine(key=self.key).replay(self.stream, rays)

    def phase(self, rays: Rays) -> PhaseAnswers:
        return open_engine(key=self.key).replay_phase(self.stream, rays)


class _Sky(NamedTuple):
    """The signals that a first pass of the solver used, and their rays."""

    rows: Bools
    rays: Rays
    user_m: Floats


class Rival(NamedTuple):
    """The station that stands for DGPS and RTK."""

    station: str
    distance_km: float
    base: Base


@dataclass(frozen=True, kw_only=True)
class User:
    """A receiver's signals, and how they are solved."""

    signals: Signals
    orbits: Orbits
    maps: Ionex | None
    with_phase: bool
    smoothing_s: float
    ranges: Ranges
    """The same rows as they were smoothed, for their arcs."""
    dgps: Rival | None

    def tracks(self, replay: Replay, systems: list[int], names: list[str]) -> dict[str, Track]:
        """The tracks of the named models, from these systems alone."""
        signals = self.signals.rows(np.isin(system_of(self.signals.sat), systems))
        choices, frames = (
            Choices(code_only=not self.with_phase, key=replay.key),
            replay.arrivals(),
        )
        needs_sky = self.smoothing_s or set(names) - set(_OURS)
        sky = self._sky(signals) if needs_sky else None
        models_tecu = {}
        if sky and set(names) - {*_OURS, "dgps", "rtk"}:
            models_tecu = {
                "none": np.full(len(sky.rays.sat), np.nan),
                **rivals_tecu(sky.rays, self.orbits, self.maps),
            }

        tracks = {}
        for name in names:
            if name in _OURS:
                own = self._unlagged(signals, sky, replay) if sky and name != "ionocast" else signals
                chosen = replace(_OURS[name], code_only=choices.code_only, key=choices.key)
                tracks[name] = Locator(chosen, frames).take(own, self.orbits)
            elif sky:
                rivals = self._rival(name, signals, sky, models_tecu)
                tracks[name] = Positioner(choices).update(signals, self.orbits, rivals=rivals)
        return tracks

    def _sky(self, signals: Signals) -> _Sky:
        positioner = Positioner(Choices(code_only=True))
        track = positioner.update(signals, self.orbits)
        seen = positioner.seen[rows := positioner.seen["source"] != Source.NO_FIX]
        at = np.searchsorted(track.time_s, signals.time_s[rows])
        place = track.lat_deg[at], track.lon_deg[at], track.height_m[at]
        look = seen["azimuth_deg"].astype(float), seen["elevation_deg"].astype(float)
        user_m = np.median(track.position_ecef_m[track.fixed], axis=0) if len(at) else np.zeros(3)
        return _Sky(rows, make_rays(signals.time_s[rows], signals.sat[rows], *place, *look), user_m)

    def _rival(self, name: str, signals: Signals, sky: _Sky, models_tecu: dict[str, Floats]) -> Records:
        if self.dgps and name in ("dgps", "rtk"):  # its station is smoothed alike, and so lags alike
            return (self.dgps.base.rtk if name == "rtk" else self.dgps.base.dgps)(signals, sky.user_m)
        rivals = np.zeros(len(signals.sat), RIVAL)
        rivals["model_tecu"], rivals["model_tecu"][sky.rows] = np.nan, models_tecu[name]
        return rivals

    def _unlagged(self, signals: Signals, sky: _Sky, replay: Replay) -> Signals:
        """Smoothed code has the ionosphere of its whole window in it."""
        if not self.smoothing_s:
            return signals
        rays, whole, range_m = sky.rays, self.ranges, signals.range_m.copy()
        arc = looked_up(whole.time_s, whole.sat, whole.arc.astype(float), rays.time_s, rays.sat).astype(
            np.int64
        )
        ranges = Ranges(rays.time_s, rays.sat, range_m[sky.rows], np.ones(len(arc)), arc)
        delay_m = _unbroken_delay_m(rays, replay, signals.m_per_tecu[sky.rows])
        range_m[sky.rows] -= range_delay_m(ranges, delay_m, self.smoothing_s) - delay_m
        return replace(signals, range_m=range_m)


def signals_of(observations: Observations, orbits: Orbits, smoothing_s: float) -> tuple[Signals, Ranges]:
    """With the code smoothed as for every other row of the table."""
    signals = open_signals(observations, orbits)
    ranges = smoothed(signals, smoothing_s)
    return replace(signals, range_m=ranges.range_m), ranges


def antenna_m(observations: Observations) -> Floats | None:
    """Where the station's coordinates and its antenna height put it."""
    if observations.position_ecef_m is None or observations.placed_by_code:
        return None
    return offset_ecef_m(observations.position_ecef_m, observations.antenna_enu_m)


def _unbroken_delay_m(rays: Rays, replay: Replay, m_per_tecu: Floats) -> Floats:
    """The stream's ionosphere as the phase has it, less its steps where it starts anew."""
    plain, for_phase, order = replay.delay(rays), replay.phase(rays), np.argsort(rays.sat, kind="stable")
    delay_m = np.where(for_phase.status == Status.OK, for_phase.stec_tecu, plain.stec_tecu) * m_per_tecu
    kinds = np.array([rays.sat, plain.status, for_phase.status, for_phase.arc])[:, order]
    goes_on = (np.diff(kinds, prepend=-1) == 0).all(axis=0)
    delay_m[order] = np.cumsum(np.where(goes_on, np.nan_to_num(np.diff(delay_m[order], prepend=0)), 0))
    return np.asarray(delay_m)
