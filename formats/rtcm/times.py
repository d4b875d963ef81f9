"""Epochs. RTCM gives a time of week or of day, so each needs a time that is known to be near."""

import time
from datetime import datetime

from formats.errors import notes
from formats.gnss.ephemerides import BEIDOU_BEHIND_GPS_S
from formats.gnss.leap_seconds import gps_from_utc_s, leap_seconds
from formats.gnss.satellites import BEIDOU, GLONASS
from formats.gnss.time import DAY_S, WEEK_S, gps_seconds, iso_time
from formats.rtcm.framing import message_number
from formats.rtcm.signals import LEGACY_SYSTEMS, OBSERVATION_SYSTEMS

ERA_S = 1024 * WEEK_S
_MOSCOW_AHEAD_S = 3 * 3600
_MOST_LEAP_SECONDS = 20
RELEASED_S = gps_seconds(datetime(2026, 12, 1))
"""A clock that reads less is slow, as that of a computer with no battery is until it has been set."""
_UNIX_EPOCH_S = gps_seconds(datetime(1970, 1, 1))


def clock_s() -> float:
    """GPS time by this computer's clock."""
    return gps_from_utc_s(time.time() + _UNIX_EPOCH_S)


def nearest_s(time_s: float, period_s: float, near_s: float) -> float:
    return time_s + period_s * round((near_s - time_s) / period_s)


def latest_era_s(time_s: float) -> float:
    """The last time up to now that has the same 10-bit week number."""
    return nearest_s(time_s, ERA_S, max(clock_s(), RELEASED_S) + 4 * WEEK_S - ERA_S / 2)


def gps_from_moscow_s(moscow_s: float) -> float:
    return gps_from_utc_s(moscow_s - _MOSCOW_AHEAD_S)


def moscow_from_gps_s(time_s: float) -> float:
    return time_s - float(leap_seconds(time_s - leap_seconds(time_s))) + _MOSCOW_AHEAD_S


def period_s(payload: bytes) -> int:
    """After how long an observation message's time stamp repeats."""
    number = message_number(payload)
    daily = OBSERVATION_SYSTEMS[number] == GLONASS and (number in LEGACY_SYSTEMS or payload[3] >> 5 == 7)
    return DAY_S if daily else WEEK_S


def _stamp(payload: bytes) -> tuple[int, int, int]:
    """The system, the day of the week if it is given apart, and milliseconds."""
    number = message_number(payload)
    system, stamp = OBSERVATION_SYSTEMS[number], int.from_bytes(payload[3:7]) >> 2
    if system != GLONASS:
        return system, 0, stamp
    return (system, 0, stamp >> 3) if number in LEGACY_SYSTEMS else (system, *divmod(stamp, 1 << 27))


def has_epoch(payload: bytes) -> bool:
    """Whether an observation message has a time stamp, and one within range."""
    system, _, stamp = _stamp(payload)
    return len(payload) >= 8 and stamp < 1000 * (DAY_S + 1 if system == GLONASS else WEEK_S)


def epoch_s(payload: bytes, near_s: float) -> float:
    """The GPS time of an observation message, to the millisecond."""
    system, day, stamp = _stamp(payload)
    if system == GLONASS:
        moscow_s = nearest_s(day * DAY_S + stamp / 1000, period_s(payload), near_s + _MOSCOW_AHEAD_S)
        return round(1000 * gps_from_moscow_s(moscow_s)) / 1000
    time_s = stamp / 1000 + BEIDOU_BEHIND_GPS_S * (system == BEIDOU)
    return round(1000 * nearest_s(time_s, WEEK_S, near_s)) / 1000


def more_follow(payload: bytes) -> bool:
    """An observation message's flag that its epoch goes on. GLONASS's old messages have a shorter stamp."""
    number = message_number(payload)
    return bool(payload[6] & (16 if LEGACY_SYSTEMS.get(number) == GLONASS else 2))


class Epochs:
    """The times of one station's messages, in the order sent.

    Some receivers stamp BeiDou in GPS time, and some GLONASS with a wrong count of leap seconds. That shows
    in the messages that the multiple-message bit joins into one epoch.
    """

    def __init__(self, glonass_late_s: int | None = None) -> None:
        self.first_glonass_late_s: int | None = None
        self.worst_glonass_late_s = 0
        """Of the offsets that a whole epoch has borne out."""
        self._open_epoch_s = 0.0
        self._late_s = self._last_late_s = self._trusted_late_s = glonass_late_s
        self._stamps_s: dict[bool, float] = {}
        """Those of the open epoch, by whether they are GLONASS's."""
        self._run_together = False

    def time_s(self, payload: bytes, near_s: float) -> float:
        time_s, system = epoch_s(payload, near_s), OBSERVATION_SYSTEMS[message_number(payload)]
        goes_on = more_follow(payload)
        if system != BEIDOU:
            self._compare(system == GLONASS, time_s)
            if system == GLONASS and self._late_s:
                time_s = round(time_s - self._late_s, 3)
            self._open_epoch_s = time_s if goes_on else 0.0
        elif abs(time_s - BEIDOU_BEHIND_GPS_S - self._open_epoch_s) < 1e-4:
            time_s = self._open_epoch_s
        if not goes_on:
            self._close()
        return time_s

    def _compare(self, glonass: bool, time_s: float) -> None:
        if glonass in self._stamps_s:
            if self._stamps_s[glonass] != time_s:  # the epoch's last message is missing
                self._run_together, self._late_s = True, self._trusted_late_s
            return
        self._stamps_s[glonass] = time_s
        if len(self._stamps_s) == 2 and not self._run_together:
            late_s, rest_ms = divmod(round(1000 * (self._stamps_s[True] - self._stamps_s[False])), 1000)
            if not rest_ms and abs(late_s) <= _MOST_LEAP_SECONDS:
                if self._last_late_s in (None, late_s):  # a change must show twice: an outage can mimic one
                    self._late_s = late_s
                self._last_late_s = late_s

    def _close(self) -> None:
        if len(self._stamps_s) == 2 and not self._run_together and self._late_s is not None:
            self._trusted_late_s = self._late_s
            self.worst_glonass_late_s = max(self.worst_glonass_late_s, self._late_s, key=abs)
            if self.first_glonass_late_s is None:
                self.first_glonass_late_s = self._late_s
        self._stamps_s, self._run_together = {}, False


def glonass_note(name: str, late_s: int) -> str:
    return (
        f"{name} stamps GLONASS {abs(late_s)} s {'late' if late_s > 0 else 'early'}, as with a wrong "
        "count of leap seconds; taking the time of the other systems"
    )


def is_an_era_behind(time_s: float, true_s: float | None, name: str) -> bool:
    """Whether a receiver has missed a roll-over of GPS's week number; with a note if it has."""
    if true_s is None or abs(time_s + ERA_S - true_s) > 4 * WEEK_S:
        return False
    notes.warning(
        f"{name} gives the date as {iso_time(time_s)[:10]}, which is 1,024 weeks behind; taking it to be "
        f"{iso_time(time_s + ERA_S)[:10]}. Newer firmware would mend that"
    )
    return True


def stamp_ms(system: int, time_s: float) -> int:
    """The 30-bit epoch field of an MSM."""
    if system == GLONASS:
        day, day_ms = divmod(round(1000 * moscow_from_gps_s(time_s)), 1000 * DAY_S)
        return day % 7 << 27 | day_ms
    return round(1000 * (time_s - BEIDOU_BEHIND_GPS_S * (system == BEIDOU))) % (1000 * WEEK_S)
