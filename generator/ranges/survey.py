"""Where the stations' antennas really are, against each other and against the orbits, and their wet delays.

Users get their positions in the frame of the stations' coordinates. So that frame is kept, and only a station
that disagrees with it is corrected.
"""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.errors import notes
from formats.gnss.satellites import system_of
from formats.gnss.time import DAY_S, iso_time
from generator.geometry import local_axes, to_geodetic
from generator.groups import LEAST_ROWS, group_mean, group_median, grown
from generator.quality import policy
from generator.quality.ledger import Ledger
from generator.range_model import WET_M
from generator.ranges.frame import WET_SIGMA_M, Frame
from generator.ranges.lone_antenna import LoneAntenna
from generator.ranges.measuring import Measured, Site, antennas_m
from generator.ranges.offsets import POSITION, WET, Misfits, Offsets, fix_alone
from generator.ranges.rays import BROADCAST_M, Rays
from generator.ranges.solution import split
from generator.ranges.watch import Findings

LARGEST_CORRECTED_M = 50.0
"""A station that is further off is left out, since its troposphere and look angles are wrong too."""

_LOST_M = 8.0  # the median error of a station's ranges, once no broadcast error can explain it
_SAME_PLACE_M = 0.001
_SHAKEN_S = 1800  # after a gap, by when the survey has seen what happened in it
_VOTE_S = 7 * DAY_S  # a silent station still holds the frame, so that a faulty one cannot take it over
_CODE_LEVEL_S = 1800.0  # the error of a smoothed code's level lasts about this long
_SETTLED_STEP_M, _MOST_PASSES = 0.3, 4
_MISFIT_S, _CLIPPED_SIGMAS = 1200.0, 3.0  # a misfit is learned over this time, and from no larger residual
_MISFIT_M2_KM = 0.1**2 / 500  # the least that a quiet ionosphere, as sent, misses across a network
_LOCAL_WET_M, _WEATHER_KM = 0.008, 500.0  # neighbours' wet delays differ a little, and so far apart wholly
_EQUATOR_WET_M, _POLE_WET_M = 0.29, 0.04  # about the yearly means of the wet delay at sea level
_SAVED = ("antenna_m", "_moved_m", "_by_code", "_astray", "_heard_s", "_misfit_m2")


class Survey:
    """Arrays are by station, in the order of ``names``."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.names: list[str] = []
        self.antenna_m: Floats = np.zeros((0, 3))
        """As stated."""
        self._own, self._frame = Offsets(), Frame()
        self._moved_m: Floats = np.zeros((0, 4))
        self._by_code: Bools = np.zeros(0, bool)
        self._astray: Bools = np.zeros(0, bool)
        self._heard_s: Floats = np.zeros(0)
        """0 for a station that is not placed."""
        self._misfit_m2: Floats = np.zeros(0)
        """At the zenith: how much more a station's rays differ from the others' than its code's noise."""
        self._gap_s: Floats = np.zeros(0)
        """The end of a gap in a station's carriers, if all agreed until then; now, while it strays."""
        self._bridged: Bools = np.zeros(0, bool)
        """Its carriers have been followed, so that what comes now is a gap and no start."""
        self.lone_antenna = LoneAntenna()
        self._time_s = 0

    def admit(self, sites: Sequence[Site]) -> list[int]:
        """The stations' indices. One whose stated place has changed is surveyed anew."""
        self.names += dict.fromkeys(site.name for site in sites if site.name not in self.names)
        self._widen()

        indices = [self.names.index(site.name) for site in sites]
        for index, site, antenna_m in zip(indices, sites, antennas_m(sites), strict=True):
            if site.placed_by_code and self._by_code[index]:  # another fix of the same antenna
                self._own.mean_m[index, POSITION] += self.antenna_m[index] - antenna_m
            elif np.abs(antenna_m - self.antenna_m[index]).max() > _SAME_PLACE_M:
                self.start_again(np.array([index]))
            self.antenna_m[index], self._by_code[index] = antenna_m, site.placed_by_code
        return indices

    def start_again(self, stations: Ints) -> None:
        """What was measured of a move belongs to the old coordinates."""
        self._astray[stations], self._heard_s[stations], self._moved_m[stations] = False, 0, 0
        self._gap_s[stations], self._bridged[stations] = 0, False
        if self.lone_antenna.station in stations:
            self.lone_antenna = LoneAntenna()

    def _widen(self) -> None:
        self._own.add(len(self.names) - len(self.antenna_m), _LOCAL_WET_M)
        for name in (*_SAVED, "_gap_s", "_bridged"):
            setattr(self, name, grown(getattr(self, name), len(self.names)))

    @property
    def offset_m(self) -> Floats:
        """(station, 4): what to add to the stated x, y and z, and to the network's wet delay."""
        return self._own.mean_m + self._moved_m

    @property
    def wet_variance_m2(self) -> Floats:
        return np.asarray(self._own.covariance_m2[:, WET, WET] + (self._wet_sigma_m() / 3) ** 2)

    @property
    def wet_m(self) -> float:
        """The network's wet delay at sea level, less the standard one."""
        latitude_rad = np.radians(to_geodetic(self._centre_m()).lat_deg)
        usual_m = _POLE_WET_M + (_EQUATOR_WET_M - _POLE_WET_M) * np.cos(latitude_rad) ** 3
        return float(usual_m - WET_M + self._frame.filter.mean_m[0, WET])

    @property
    def usable(self) -> Bools:
        corrected = np.linalg.norm(self.offset_m[:, POSITION], axis=1) <= LARGEST_CORRECTED_M
        return np.asarray((self._heard_s > 0) & (corrected | self._by_code))

    @property
    def corrected_m(self) -> dict[str, float]:
        """How far each station is off that disagrees with the rest, or whose antenna has moved."""
        off_m, off = (
            np.linalg.norm(self.offset_m[:, POSITION], axis=1),
            self._astray | self._moved_m.any(axis=1),
        )
        return {self.names[index]: float(off_m[index]) for index in np.flatnonzero(off)}

    @property
    def believed(self) -> list[str]:
        """The stations whose stated coordinates make the frame."""
        return list(compress(self.names, self._voters() & ~self._astray))

    @property
    def frame_m(self) -> tuple[float, float] | None:
        """How far the stations' frame lies from the orbits', and the sigma of that; None before any data."""
        frame = self._frame
        return (float(np.linalg.norm(frame.offset_m)), frame.sigma_m) if frame.is_surveyed else None

    @property
    def frame_is_stated(self) -> bool:
        """False if the stations' own fixes are all that defines it."""
        return bool(self._voters().any())

    @property
    def frame_is_sound(self) -> bool:
        return self._frame.is_sound

    @property
    def doubt_m(self) -> float:
        """What a range's sigma must have for a frame that is in doubt, or that only our own fixes define."""
        if not self.frame_is_stated:
            return self._frame.sigma_m / 2
        return max(
            self._frame.doubt_m, self.lone_antenna.doubt_m(self._moved_m[self.lone_antenna.station, POSITION])
        )

    def knows(self, station: Ints) -> bool:
        return bool(self._heard_s[station].all())

    def widened(self, rays: Rays) -> Rays:
        """With the variance that the ionosphere as sent misses at each station, or that a fault adds."""
        least_m2 = _MISFIT_M2_KM * np.minimum(self._away_km(), _WEATHER_KM)
        misfit_m2 = np.maximum(self._misfit_m2, least_m2)[rays.station]
        return rays._replace(variance_m2=rays.variance_m2 + misfit_m2 * _slant(rays))

    def follow_carriers(self, time_s: int, station: Ints, rows: Measured, findings: Findings) -> None:
        """Take in what they have shown of the placed stations' antennas in this step."""
        bridged = np.bincount(station[findings.followed], minlength=len(self.names)) >= LEAST_ROWS
        for index, move_m in findings.moves_m.items():
            self._move(time_s, index, move_m)
            bridged[index] = True
        if not self._astray.any():
            self._gap_s[station[~bridged[station] & self._bridged[station]]] = time_s
        self._gap_s[self._astray & (self._gap_s > time_s - _SHAKEN_S)] = time_s
        self._bridged |= bridged
        if not len(station):
            return
        lone = int(station[0]) if (station == station[0]).all() and not self._by_code[station[0]] else -1
        if lone != self.lone_antenna.station:
            self.lone_antenna = LoneAntenna(lone)
        if lone >= 0 and not bridged[lone]:
            self.lone_antenna.lose_track(time_s)
        elif lone >= 0:
            followed = findings.followed
            self.lone_antenna.follow_carriers(
                rows.sat[followed], rows.design[followed, POSITION], findings.change_m
            )

    def _move(self, time_s: int, index: int, move_m: Floats) -> None:
        """By a step that its carriers have measured. The frame stays."""
        self._moved_m[index, POSITION] += move_m
        unmeasured_m = self.lone_antenna.unmeasured_m * (index == self.lone_antenna.station)
        left_m = np.linalg.norm(self._moved_m[index, POSITION] + unmeasured_m)
        if left_m < policy.SURVEYED.limit + np.linalg.norm(unmeasured_m) / 2:
            self._put_back(time_s, index)
            return
        notes.warning(
            f"the antenna of station {self.names[index]} moved by {np.linalg.norm(move_m):.1f} m before "
            f"{iso_time(time_s)}; range corrections allow for that, but its coordinates need mending"
        )

    def _put_back(self, time_s: int, index: int) -> None:
        self._moved_m[index] = 0
        if index == self.lone_antenna.station:
            self.lone_antenna = LoneAntenna(index)
        notes.warning(
            f"the antenna of station {self.names[index]} is back in its place at {iso_time(time_s)}"
        )

    def check_lone_antenna(self, time_s: int, rays: Rays) -> None:
        """For a lone station, from its sound rays."""
        index = self.lone_antenna.station
        if index >= 0 and (own := rays.station == index).any():
            rays = rays._replace(error_m=rays.left_m(self.offset_m)).rows(own)
            if self.lone_antenna.update(time_s, rays, self._frame, self._moved_m[index, POSITION]):
                self._put_back(time_s, index)

    def place(self, time_s: int, rays: Rays) -> Ints:
        """Bring stations that are new or lost within metres. Gives the satellites that are grossly off."""
        count = len(self.names)
        off_m = rays.off_m(self._from_orbits_m())
        self._heard_s[group_median(rays.station, off_m, count) > _LOST_M] = 0
        if (new := (self._heard_s == 0) & (rays.spare(count) > 0)).any():
            self._place_by_own_fixes(time_s, rays, new)
            off_m = rays.off_m(self._from_orbits_m())
        placed = self._heard_s[rays.station] > 0
        sat, gross = rays.sat[placed], off_m[placed] > policy.GROSS_RANGE.limit
        return np.flatnonzero(2 * np.bincount(sat, gross) > np.bincount(sat))

    def _from_orbits_m(self) -> Floats:
        return np.asarray(self.offset_m + np.append(self._frame.offset_m, 0))

    def _place_by_own_fixes(self, time_s: int, rays: Rays, new: Bools) -> None:
        variance_m2 = rays.variance_m2 + BROADCAST_M[system_of(rays.sat)] ** 2
        fix_m = fix_alone(
            Misfits(rays.station, rays.clock, rays.design, rays.error_m, variance_m2), len(new)
        )[0]
        # Ranges that fit no position at all are a fault of the station's clock or code.
        off_m = rays.off_m(np.pad(fix_m, ((0, 0), (0, 1))))
        new = new & (group_median(rays.station, off_m, len(new)) < _LOST_M / 2)
        if new.any() and not self._heard_s[rays.station].any():
            # Nothing ties these stations to those that were surveyed before.
            self._heard_s[:], self._astray[:], self._frame = 0, False, Frame()
        for index in np.flatnonzero(new).tolist():
            self._own.forget_position(index)
        self._own.mean_m[new, POSITION] = fix_m[new] - self._frame.offset_m
        self._moved_m[new], self._heard_s[new] = 0, time_s
        if self.lone_antenna.station in np.flatnonzero(new):
            self.lone_antenna = LoneAntenna()

    def update(self, time_s: int, rays: Rays, unsure_m2: float) -> None:
        """``unsure_m2`` is what the ionosphere may miss along a ray. It cancels between stations."""
        rays = rays.rows(self._heard_s[rays.station] > 0)
        if not len(rays.sat):
            return
        step_s, self._time_s = min(abs(time_s - self._time_s), DAY_S), time_s
        self._heard_s[rays.station] = time_s
        self._own.advance(step_s, self._wet_sigma_m())
        self._frame.filter.advance(step_s, np.array([WET_SIGMA_M]))
        rays = rays._replace(error_m=rays.left_m(self._moved_m) - rays.design[:, WET] * self.wet_m)

        if (shared := np.bincount(rays.sat)[rays.sat] > 1).any():
            self._against_each_other(rays.rows(shared), step_s)
        self._choose_frame()
        if (usable := self.usable[rays.station]).any():
            in_frame = rays._replace(error_m=rays.left_m(self._own.mean_m)).rows(usable)
            self._frame.update(in_frame, step_s, unsure_m2)
        self._name_strays(time_s)
        self._frame.report(time_s, self.believed)

    def _centre_m(self) -> Floats:
        return np.asarray(np.average(self.antenna_m, axis=0, weights=(self._heard_s > 0) + 1e-9))

    def _away_km(self) -> Floats:
        return np.asarray(np.linalg.norm(self.antenna_m - self._centre_m(), axis=1) / 1000)

    def _wet_sigma_m(self) -> Floats:
        """Of a station against the network: weather differs more, the farther apart they are."""
        return np.asarray(_LOCAL_WET_M + WET_SIGMA_M * np.minimum(self._away_km() / _WEATHER_KM, 1) ** 0.7)

    def _against_each_other(self, rays: Rays, step_s: float) -> None:
        noise_m2, rays = rays.variance_m2, self.widened(rays)
        sats, which = np.unique(rays.sat, return_inverse=True)
        clock, before_m = rays.clock, self._own.mean_m.copy()
        news = np.minimum(step_s / np.minimum(rays.age_s + step_s, _CODE_LEVEL_S), 1)
        misfit_m, offset_m = rays.left_m(before_m), before_m
        # The satellites' numbers take up part of a station's error, so a large step is worked out again.
        for _ in range(_MOST_PASSES):
            left_m = rays.left_m(offset_m)
            value_m = split(clock, which, left_m, rays.variance_m2, np.zeros(len(sats))).value_m
            misfits = Misfits(rays.station, clock, rays.design, misfit_m - value_m[which], rays.variance_m2)
            step_m, covariance_m2 = self._own.step_m(misfits, news)
            change_m, offset_m = before_m + step_m - offset_m, before_m + step_m
            if np.abs(change_m).max() < _SETTLED_STEP_M:
                break
        self._own.mean_m, self._own.covariance_m2 = offset_m, covariance_m2

        residual_m = split(clock, which, rays.left_m(offset_m), rays.variance_m2, value_m).residual_m
        self._learn_misfit(rays._replace(error_m=residual_m), noise_m2, step_s)

    def _learn_misfit(self, residuals: Rays, noise_m2: Floats, step_s: float) -> None:
        # Each residual has lost the share that went into its satellite's own number.
        weight = 1 / residuals.variance_m2
        redundancy = 1 - weight / np.bincount(residuals.sat, weight)[residuals.sat]
        squared_m2 = residuals.error_m**2 / np.maximum(redundancy, 0.1)
        squared_m2 = np.minimum(squared_m2, _CLIPPED_SIGMAS**2 * residuals.variance_m2)
        zenith_m2 = (squared_m2 - noise_m2) / _slant(residuals)
        sample_m2 = group_mean(residuals.station, zenith_m2, redundancy, len(self.names))
        heard = np.unique(residuals.station)
        self._misfit_m2[heard] += (sample_m2 - self._misfit_m2)[heard] * -np.expm1(-step_s / _MISFIT_S)

    def _voters(self) -> Bools:
        return np.asarray((self._heard_s > max(self._time_s - _VOTE_S, 0)) & ~self._by_code)

    def _choose_frame(self) -> None:
        """That of the stated coordinates which agree; without any, that of the orbits."""
        offset_m, origin_m = self._own.mean_m[:, POSITION], -self._frame.offset_m
        if (voters := self._voters()).any():
            sigma_m = self._own.position_sigma_m()
            shaken = (self._gap_s > self._time_s - _SHAKEN_S) | self._moved_m.any(axis=1)
            origin_m = self._frame.agreed_origin_m(
                offset_m[voters], sigma_m[voters], self._astray[voters], shaken[voters]
            )
        offset_m[self._heard_s > 0] -= origin_m
        self._frame.shift(origin_m)

    def _name_strays(self, time_s: int) -> None:
        limit_m = policy.SURVEYED.limit + np.where(self._astray, 0, 3 * self._own.position_sigma_m())
        off_m, whole_m = (
            np.linalg.norm(each[:, POSITION], axis=1) for each in (self._own.mean_m, self.offset_m)
        )
        for index in np.flatnonzero(
            self._moved_m.any(axis=1) & (off_m > limit_m) & (whole_m < off_m / 2)
        ).tolist():
            self._own.mean_m[index] += self._moved_m[index]
            off_m[index] = whole_m[index]
            self._put_back(time_s, index)
        self._astray = (off_m > limit_m) & ~self._by_code
        for index, name in enumerate(self.names):
            doubted_m = (index == self.lone_antenna.station) * self.lone_antenna.off_m(
                self._moved_m[index, POSITION]
            )
            if doubted_m:
                self._ledger.stand(time_s, name, policy.DISPLACED, m=doubted_m)
            elif not self._astray[index]:
                self._ledger.stand(time_s, name, None)
            elif name not in self._ledger.standing:
                offset_m = self.offset_m[index, POSITION]
                east, north, up = local_axes(*to_geodetic(self.antenna_m[index])[:2]) @ offset_m
                outcome = "corrected by its own survey" if self.usable[index] else "left out"
                facts = {"east": east, "north": north, "up": up, "m": np.linalg.norm(offset_m)}
                self._ledger.stand(time_s, name, policy.SURVEYED, outcome=outcome, **facts)

    def state(self) -> dict[str, NDArray[Any]]:
        filters = self._frame.filter, self._own
        return {name.lstrip("_"): getattr(self, name).copy() for name in _SAVED} | {
            **self.lone_antenna.state(),
            "stations": np.array(self.names, str),
            "time_s": np.array(self._time_s),
            "mean_m": np.concatenate([each.mean_m for each in filters]),
            "covariance_m2": np.concatenate([each.covariance_m2 for each in filters]),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Into a new survey. Arrays of the wrong shape raise ValueError."""
        self.names, self._time_s = state["stations"].tolist(), int(state["time_s"])
        self._widen()
        self.lone_antenna.restore(state)
        for name in _SAVED:
            getattr(self, name)[:] = state[name.lstrip("_")]
        for each, rows in ((self._frame.filter, slice(1)), (self._own, slice(1, None))):
            each.mean_m[:], each.covariance_m2[:] = state["mean_m"][rows], state["covariance_m2"][rows]


def _slant(rays: Rays) -> Floats:
    """How the variance of what the ionosphere's model misses grows towards the horizon."""
    return np.asarray(np.maximum(rays.design[:, WET], 1) ** 1.5)
