"""Which range corrections go out at each step.

All satellites go out together in a *round*. Between rounds only what cannot wait does: a mark, a new
ephemeris, or a correction that has left the one that receivers hold.
"""

import math

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from formats.message.frames import RANGE_RATE_S, RANGE_STEP_M, RangeCorrections
from generator.encoder import range_check
from generator.encoder.plan import USED_SHARE
from generator.encoder.range_frames import RangeFramer
from generator.encoder.region import Region, scaled_place
from generator.encoder.sending import Bucket, Sender
from generator.geometry import Geodetic, LookAngles, to_geodetic, unit_vector
from generator.groups import group_median
from generator.ranges.estimator import Followed, RangeEstimator
from generator.settings import STEP_S, Settings

LEAST_INTERVAL_S = 120
ROUND_SHARE = 0.85
"""Of the ranges' rate. The rest is for what cannot wait."""
EARLY_SHARE = 0.7
"""Of the interval, after which a round goes with the ionosphere's corrections, to take up their changes."""
# A correction that has moved by so many of its sigmas, and so far, is sent again if there are bytes to spare.
STALE_SIGMAS, STALE_M = 2.0, 0.3
WRONG_SIGMAS, WRONG_M = 3.0, 0.6  # and this one, like a mark, is sent from the reserve

_HELD = np.dtype(
    [("ephemeris", np.int64), *((n, float) for n in ("end_s", "stamp_s", "value_m", "rate_m_s", "sigma_m"))]
)


class RangeEncoder:
    def __init__(self, settings: Settings, sender: Sender, rate_bit_s: float) -> None:
        self._bytes_s = USED_SHARE * rate_bit_s / 8
        self._sender, self.bucket = sender, Bucket(sender, self._bytes_s)
        self._framer = RangeFramer(settings, ROUND_SHARE * self._bytes_s)
        self._round_s, self._round_bytes = 0, self._framer.bytes_for(satellites=10)
        self._reserve_bytes = self._framer.bytes_for(satellites=2)
        self._stations_heard, self._hurries = 0, False
        self._held = np.zeros(SATELLITE_SLOTS, _HELD)
        """What receivers have of each satellite."""

    def borrow_for_first_round(self, lender: Bucket) -> None:
        """Take what that still lacks, as far as the lender has it. It goes out without a reserve."""
        if not self._round_s:
            self._hurries = True
            lent_bytes = min(max(self._round_bytes - self.bucket.credit_bytes, 0), lender.credit_bytes)
            lender.credit_bytes -= lent_bytes
            self.bucket.credit_bytes += lent_bytes

    def step(
        self, estimator: RangeEstimator, now: Followed, region: Region, waves_tecu: float
    ) -> list[bytes]:
        """``waves_tecu`` is the size of the ionosphere's small structure, which sets the sigmas."""
        time_s = now.time_s
        self._framer.follow_waves(time_s, waves_tecu)
        self.bucket.fill(time_s, 2 * self._round_bytes + self._reserve_bytes)
        spare_bytes = self.bucket.credit_bytes - (0 if self._hurries else self._reserve_bytes)
        round_s = self._round_bytes / (ROUND_SHARE * self._bytes_s)
        interval_s = max(LEAST_INTERVAL_S, STEP_S * math.ceil(round_s / STEP_S))

        # An estimate is most of a step's work, so it is made only when it may lead to a frame.
        ionosphere_moved = self._sender.ionosphere.changed_s == time_s
        with_ionosphere = self._sender.ionosphere.corrected_s == time_s
        wait_s = EARLY_SHARE * interval_s if with_ionosphere else interval_s + STEP_S
        due = time_s - self._round_s >= wait_s and spare_bytes >= self._round_bytes
        held = self._held["end_s"] >= time_s
        renamed = (estimator.ephemeris != self._held["ephemeris"])[now.rows.sat] & held[now.rows.sat]
        # A station that has been set aside may have spoiled the last corrections.
        heard = len(np.unique(now.station))
        urgent = renamed.any() or held[estimator.marked()].any() or heard < self._stations_heard
        self._stations_heard = heard
        if not (due or urgent or ionosphere_moved or estimator.survey_is_due(now)):
            return []

        whole = self._whole(estimator, now, region, interval_s)
        bodies, round_bytes = self._framer.packed(whole)
        self._round_bytes = max(round_bytes, self._reserve_bytes)
        pressing, wrong = self._cannot_wait(time_s, whole)
        if (due or 2 * pressing.sum() > len(pressing)) and round_bytes <= spare_bytes:
            self._round_s, self._hurries = time_s * bool(bodies or not self._hurries), False
        else:
            bodies, pressing_bytes = self._framer.packed(whole, pressing)
            if pressing_bytes > spare_bytes:
                bodies = self._framer.packed(whole, wrong, self.bucket.credit_bytes)[0]
        return [frame for body in bodies for frame in self._send(time_s, body)]

    def burst(
        self, estimator: RangeEstimator, now: Followed, region: Region, waves_tecu: float, period_s: int
    ) -> list[bytes]:
        """A whole round, as far as the credit goes."""
        self._framer.follow_waves(now.time_s, waves_tecu)
        whole = self._whole(estimator, now, region, period_s)
        bodies = self._framer.packed(whole, most_bytes=self.bucket.credit_bytes)[0]
        return [frame for body in bodies for frame in self._send(now.time_s, body)]

    def between_bursts(
        self, estimator: RangeEstimator, now: Followed, region: Region, waves_tecu: float, period_s: int
    ) -> None:
        """The survey goes on."""
        self._framer.follow_waves(now.time_s, waves_tecu)
        if estimator.survey_is_due(now):
            self._whole(estimator, now, region, period_s)

    def _whole(
        self, estimator: RangeEstimator, now: Followed, region: Region, interval_s: int
    ) -> RangeCorrections:
        """Every satellite in one body, on top of the ionosphere as it has been sent."""
        rows, places = now.rows, to_geodetic(estimator.survey.antenna_m)
        ends = Geodetic(*(part[now.station] for part in places))
        look = LookAngles(rows.azimuth_deg, rows.elevation_deg)
        sent = self._sender.ionosphere.slant_tec(now.time_s, rows.sat, ends, look)
        scaled = scaled_place(region.area, unit_vector(places.lat_deg, places.lon_deg))
        estimate = estimator.estimate(now, sent.stec_tecu, region.area.radius_km * np.column_stack(scaled))
        own_m = np.zeros(SATELLITE_SLOTS)
        own_m[rows.sat] = sent.own_tecu * rows.m_per_tecu
        fading_m = self._fading_m(now, ends, sent.stec_tecu)[estimate.sats]
        estimate = estimate._replace(variance_m2=estimate.variance_m2 + fading_m**2)
        body = self._framer.body(estimate, estimator.marked(), own_m, region, interval_s)
        return range_check.checked(body, now, sent.stec_tecu, estimator, np.column_stack(scaled))

    def _fading_m(self, now: Followed, ends: Geodetic, sent_tecu: Floats) -> Floats:
        """A sigma by satellite: in a hand-over, a receiver has a part of the old delay with the new range."""
        rows, ionosphere = now.rows, self._sender.ionosphere
        if not ionosphere.before or now.time_s >= ionosphere.faded_s:
            return np.zeros(SATELLITE_SLOTS)
        look = LookAngles(rows.azimuth_deg, rows.elevation_deg)
        was_tecu = ionosphere.before.slant_tec(now.time_s, rows.sat, ends, look).stec_tecu
        change_m = np.nan_to_num(sent_tecu - was_tecu) * rows.m_per_tecu
        own_m = group_median(rows.sat, change_m, SATELLITE_SLOTS)
        # Where most delays change, the user's clock follows them, and it is the others that seem to.
        jump_m = np.maximum(np.abs(own_m), np.abs(own_m - np.median(change_m)))
        return np.where(jump_m > STALE_M, jump_m / WRONG_SIGMAS, 0)

    def _cannot_wait(self, time_s: int, whole: RangeCorrections) -> tuple[Bools, Bools]:
        """For each row: whether receivers should have it at once, and whether what they hold is wrong."""
        sats, marked, ephemeris, value_m, _, _ = _columns(whole)
        held = self._held[sats]
        live, renamed = held["end_s"] >= time_s, ephemeris != held["ephemeris"]
        moved_m = np.abs(value_m - held["value_m"] - held["rate_m_s"] * (time_s - held["stamp_s"])) * ~renamed
        wrong = live & (marked | (moved_m > np.maximum(WRONG_SIGMAS * held["sigma_m"], WRONG_M)))
        stale = moved_m > np.maximum(STALE_SIGMAS * held["sigma_m"], STALE_M)
        return wrong | live & (renamed | stale), wrong

    def _send(self, time_s: int, body: RangeCorrections) -> list[bytes]:
        if frames := self.bucket.send(time_s, [body]):
            sats, marked, ephemeris, value_m, rate_m_s, sigma_m = _columns(body)
            # A mark is repeated at the next step: a receiver that misses it goes on using the satellite.
            repeat_s = np.where(self._held["end_s"][sats] > time_s + STEP_S, time_s + STEP_S, 0)
            end_s = np.where(marked, repeat_s, time_s + body.valid_s)
            for name, column in zip(
                _HELD.names or (), (ephemeris, end_s, time_s, value_m, rate_m_s, sigma_m), strict=True
            ):
                self._held[name][sats] = column
        return frames


def _columns(body: RangeCorrections) -> tuple[Ints, Bools, Ints, Floats, Floats, Floats]:
    """Of each row: satellite, whether it is a mark, ephemeris, value, rate and sigma."""
    rows = [
        (row.sat, row.ephemeris, row.counts[0], row.counts[1] if body.rates else 0, row.sigma_m or 0)
        for row in body.corrections
    ]
    sats, ephemeris, value, rate, sigma_m = np.array(rows, float).reshape(-1, 5).T
    value_m, rate_m_s = value * RANGE_STEP_M, rate * RANGE_STEP_M / RANGE_RATE_S
    return sats.astype(np.int64), sigma_m == 0, ephemeris.astype(np.int64), value_m, rate_m_s, sigma_m
