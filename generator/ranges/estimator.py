"""The range estimator as a whole: it follows every step, and gives an estimate when an encoder wants one."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS, system_of
from formats.message.frames import ZENITH_STEP_M
from generator.groups import group_mean
from generator.orbits.broadcast import NO_RECORD, Broadcast
from generator.quality import policy
from generator.quality.ledger import Ledger
from generator.ranges.measuring import Measured, Site, switch_m
from generator.ranges.offsets import WET
from generator.ranges.rays import Rays
from generator.ranges.smoothing import Smoothed, Smoother
from generator.ranges.solution import Split, gradients, held_datum_m, split
from generator.ranges.survey import Survey
from generator.ranges.time_tags import TimeTags
from generator.ranges.watch import Watch
from generator.verdict import Scope

SURVEY_S = 240
# By system: how much receivers of different makes disagree on one satellite's code. GLONASS's channels each
# have a delay of their own, and so do BeiDou's two generations.
RECEIVER_BIAS_M = np.array([0.06, 0.7, 0.06, 0.2, 0.1])
_STAND_IN_M = 0.2  # of a Galileo F/NAV record against the user's I/NAV one
_WET_SLOPE_M_KM = 1e-4
_UNSURE_SHARE = 0.1  # of the delays: what a cold start or a storm leaves of them at the stations
_DATUM_PULL_M_S = 5e-5
_DATUM_MEMORY_S = 1800


class Followed(NamedTuple):
    """A step's rows, ready for an estimate."""

    time_s: int
    station: Ints
    """Each row's index in the survey."""
    rows: Measured
    smoothed: Smoothed
    sound: Bools
    """The satellite is healthy, and neither code nor phase has just jumped."""
    stands_in: Bools


class Estimate(NamedTuple):
    """Arrays are by satellite. Places are in kilometres east and north of the area's centre."""

    sats: Ints
    ephemeris: Ints
    elevation_deg: Floats
    value_m: Floats
    gradient_m_km: Floats
    rate_m_s: Floats
    variance_m2: Floats
    """For a user beside the stations, now."""
    wander_m2_s: Floats
    roughness_m2: Floats
    zenith_m: float
    """The wet delay at the centre, less the standard one, in the message's steps."""
    tilt_m_km: Floats

    def rows(self, which: Bools | Ints) -> "Estimate":
        by_satellite: dict[str, Any] = {name: getattr(self, name)[which] for name in self._fields[:-2]}
        return self._replace(**by_satellite)


class RangeEstimator:
    def __init__(self) -> None:
        self.ledger = Ledger()
        self.survey, self._smoother, self._watch = Survey(self.ledger), Smoother(), Watch(self.ledger)
        self._tags = TimeTags(self.ledger)
        self._indices: dict[Site, int] = {}
        self.ephemeris: Ints = np.full(SATELLITE_SLOTS, -1)
        """By satellite: the name of the one in use."""
        self._value_m, self._solved_s = np.full(SATELLITE_SLOTS, np.nan), np.zeros(SATELLITE_SLOTS)
        self._zenith_m: float | None = None
        self._surveyed_s = 0

    def marked(self) -> Ints:
        """The satellites that must not be used."""
        return self.ledger.satellites(Scope.SATELLITE)

    def survey_is_due(self, now: Followed) -> bool:
        in_doubt = not self.survey.knows(now.station) or self.survey.lone_antenna.is_settling
        return in_doubt or now.time_s // SURVEY_S != self._surveyed_s // SURVEY_S

    def distrust(self, sats: Ints, time_s: int) -> None:
        self._watch.mark(sats, time_s, policy.BAD_CODE)

    def _stations_of(self, sites: Sequence[Site], rows: Measured) -> Ints:
        """Each row's index in the survey."""
        heard = np.flatnonzero(np.bincount(rows.site)).tolist()
        if new := [sites[own] for own in heard if sites[own] not in self._indices]:
            names = {site.name for site in new}
            self._indices = {old: index for old, index in self._indices.items() if old.name not in names}
            self._indices |= zip(new, self.survey.admit(new), strict=True)
            self._smoother.make_room(len(self.survey.names))
            self._tags.make_room(len(self.survey.names))
            self._watch.forget(np.array([self._indices[site] for site in new]))
        indices = np.zeros(len(sites), np.int64)
        indices[heard] = [self._indices[sites[own]] for own in heard]
        return np.asarray(indices[rows.site])

    def follow(self, time_s: int, sites: Sequence[Site], rows: Measured, broadcast: Broadcast) -> Followed:
        """Take in a step's rows. Call it at every step."""
        self.ledger.release(time_s)
        station, healthy = self._stations_of(sites, rows), broadcast.healthy[rows.record]
        rows = rows._replace(excess_m=rows.excess_m + rows.rate_m_s * self._tags.ahead_s[station])
        self._follow_ephemerides(time_s, station, rows, broadcast)
        smoothed = self._smoother.update(station, rows)
        self._mark_unhealthy(time_s, rows.sat, broadcast)
        watched = np.flatnonzero(healthy & self.survey.usable[station])
        seen = time_s, station[watched], rows.rows(watched)
        findings = self._watch.update(*seen, self.survey.offset_m)
        self.survey.follow_carriers(*seen, findings)
        for index, step_ms in findings.retimed_ms.items():
            self._tags.step(index, step_ms)
            self._watch.forget(np.array([index]))
        slipped = watched[findings.slipped]
        self._smoother.restart(station[slipped], rows.sat[slipped])
        sound = healthy & ~rows.spiked & ~np.isin(station, list(findings.retimed_ms))
        sound[slipped] = False
        return Followed(time_s, station, rows, smoothed, sound, broadcast.stands_in[rows.record])

    def _mark_unhealthy(self, time_s: int, tracked: Ints, broadcast: Broadcast) -> None:
        """Those that were in use, even if the stations have dropped them, as many do at the flag."""
        in_use, marked = self._solved_s > time_s - _DATUM_MEMORY_S, self.marked()
        in_use[marked] |= np.isin(marked, tracked)
        sats = np.flatnonzero(in_use)
        record = broadcast.on_air(sats, np.full(len(sats), float(time_s)))
        self._watch.mark(sats[(record != NO_RECORD) & ~broadcast.healthy[record]], time_s, policy.UNHEALTHY)

    def _follow_ephemerides(self, time_s: int, station: Ints, rows: Measured, broadcast: Broadcast) -> None:
        """A new ephemeris moves a satellite's error by a known amount, which is no fault and no new datum."""
        changed = np.flatnonzero(broadcast.name[rows.record] != self.ephemeris[rows.sat])
        if len(changed):
            sats, first = np.unique(rows.sat[changed], return_index=True)
            new, seen_from_m = rows.record[changed[first]], self.survey.antenna_m[station[changed[first]]]
            old = broadcast.named(sats, np.full(len(sats), float(time_s)), self.ephemeris[sats])
            change_m = switch_m(broadcast, old, new, time_s, seen_from_m)
            self._watch.switch(sats, change_m)
            self.survey.lone_antenna.switch(sats, change_m)
            self._value_m[sats] += change_m
            self.ephemeris[sats] = broadcast.name[new]

    def estimate(self, now: Followed, ionosphere_tecu: Floats, stations_km: Floats) -> Estimate:
        """What that ionosphere leaves of the step's rows. It is empty while the frame is in doubt."""
        rays, kept = self._sound_rays(now, ionosphere_tecu)
        if not len(rays.sat):
            none, no_sats, zenith_m = np.zeros(0), np.zeros(0, np.int64), self._zenith_m or 0.0
            return Estimate(
                no_sats, no_sats, none, none, np.zeros((0, 2)), none, none, none, none, zenith_m, np.zeros(2)
            )
        centre_wet_m, tilt_m_km = self._wet_plane(np.unique(rays.station), stations_km)
        zenith_m = self._zenith(self.survey.wet_m + centre_wet_m)
        offset_m = self.survey.offset_m + np.eye(4)[WET] * (zenith_m - centre_wet_m)
        sats, which = np.unique(rays.sat, return_inverse=True)
        parts = self._split(now.time_s, rays, rays.left_m(offset_m), sats, which)
        value_m, gradient_m_km = gradients(which, stations_km[rays.station], parts)

        per_row = np.column_stack([parts.residual_m**2, now.rows.elevation_deg[kept], now.stands_in[kept]])
        scatter_m2, elevation_deg, stands_in = group_mean(which, per_row, parts.weight, len(sats)).T
        # A user's receiver differs from the stations' mean at least as much as they do among themselves.
        receiver_m2 = np.maximum(scatter_m2, RECEIVER_BIAS_M[system_of(sats)] ** 2)
        stations_m2 = 1 / np.bincount(which, parts.weight) + self.survey.doubt_m**2
        return Estimate(
            sats=sats,
            ephemeris=self.ephemeris[sats],
            elevation_deg=elevation_deg,
            value_m=value_m,
            gradient_m_km=gradient_m_km,
            rate_m_s=self._watch.rate_m_s(sats),
            variance_m2=stations_m2 + receiver_m2 + stands_in * _STAND_IN_M**2,
            wander_m2_s=self._watch.wander_m2_s[sats],
            roughness_m2=self._watch.roughness_m2[sats],
            zenith_m=zenith_m,
            tilt_m_km=tilt_m_km,
        )

    def _sound_rays(self, now: Followed, ionosphere_tecu: Floats) -> tuple[Rays, Bools]:
        """The rays to trust, and which of the step's rows they are. On the way they update the survey."""
        time_s, rows, survey = now.time_s, now.rows, self.survey
        error_m = now.smoothed.excess_m - ionosphere_tecu * rows.m_per_tecu
        variance_m2 = now.smoothed.variance_m2 + RECEIVER_BIAS_M[system_of(rows.sat)] ** 2
        variance_m2 += self._tags.variance_m2[now.station]
        rays = Rays(now.station, rows.sat, rows.design, error_m, variance_m2, now.smoothed.age_s)
        sound = now.sound & np.isfinite(error_m)
        if sound.any():
            survey_is_due = self.survey_is_due(now)
            gross = survey.place(time_s, rays.rows(sound))
            self._watch.mark(gross, time_s, policy.GROSS_RANGE)
            sound &= ~np.isin(rows.sat, self.marked())
            if sound.any() and (survey_is_due or survey.frame_m is None):
                self._surveyed_s = time_s
                sound &= ~np.isin(now.station, self._survey(now, rays, sound, ionosphere_tecu))
        sound &= survey.usable[now.station] & survey.frame_is_sound
        return survey.widened(rays.rows(sound)), sound

    def _survey(self, now: Followed, rays: Rays, sound: Bools, ionosphere_tecu: Floats) -> Ints:
        """Gives the stations whose time has been set right, so that these rays of theirs are out of date."""
        time_s, survey, rays = now.time_s, self.survey, rays.rows(sound)
        unsure_m2 = float(_UNSURE_SHARE * np.mean((ionosphere_tecu * now.rows.m_per_tecu)[sound])) ** 2
        before_s = self._tags.ahead_s
        retimed = self._tags.update(time_s, survey.names, rays, now.rows.rate_m_s[sound], unsure_m2)
        self._watch.forget(retimed)
        survey.start_again(retimed[np.abs(self._tags.ahead_s - before_s)[retimed] > 0.0015])
        rays = rays.rows(~np.isin(rays.station, retimed))
        # Much of what the ionosphere misses stays the same across a gap.
        survey.check_lone_antenna(time_s, rays._replace(variance_m2=rays.variance_m2 + unsure_m2 / 8))
        survey.update(time_s, rays, unsure_m2)
        return retimed

    def _split(self, time_s: int, rays: Rays, error_m: Floats, sats: Ints, which: Ints) -> Split:
        before_m = np.where(self._solved_s[sats] > time_s - _DATUM_MEMORY_S, self._value_m[sats], np.nan)
        parts = split(rays.clock, which, error_m, rays.variance_m2, np.nan_to_num(before_m))
        pull_m = _DATUM_PULL_M_S * (time_s - self._solved_s.max())
        self._value_m[sats], self._solved_s[sats] = (
            held_datum_m(sats, parts.value_m, before_m, pull_m),
            time_s,
        )
        return parts._replace(value_m=self._value_m[sats])

    def _wet_plane(self, stations: Ints, stations_km: Floats) -> tuple[float, Floats]:
        """The stations' wet delays against the network's, as a value at the centre and a slope."""
        design = np.column_stack([np.ones(len(stations)), stations_km[stations]])
        weighted = design.T / self.survey.wet_variance_m2[stations]
        ridge = np.diag([0, 1, 1]) / _WET_SLOPE_M_KM**2
        plane = np.linalg.solve(weighted @ design + ridge, weighted @ self.survey.offset_m[stations, WET])
        return float(plane[0]), plane[1:]

    def _zenith(self, wanted_m: float) -> float:
        """A receiver holds one for the corrections of all frames, so it moves by at most a step at a time."""
        if self._zenith_m is None:
            self._zenith_m = ZENITH_STEP_M * round(wanted_m / ZENITH_STEP_M)
        elif abs(wanted_m - self._zenith_m) > 2 * ZENITH_STEP_M:
            self._zenith_m += float(np.copysign(ZENITH_STEP_M, wanted_m - self._zenith_m))
        return self._zenith_m

    def state(self) -> dict[str, NDArray[Any]]:
        """What takes hours to learn. Empty before the first station."""
        if not self.survey.names:
            return {}
        noise = {"noise_m2": self._smoother.noise_m2.copy(), "noise_rows": self._smoother.noise_rows.copy()}
        return self.survey.state() | noise | {"ephemeris": self.ephemeris.copy()}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        if not state:
            return
        self.survey.restore(state)
        self.ephemeris[:] = state.get("ephemeris", -1)
        self._smoother.make_room(len(self.survey.names))
        self._smoother.noise_m2[:], self._smoother.noise_rows[:] = state["noise_m2"], state["noise_rows"]
