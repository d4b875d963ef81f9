"""Satellites that go wrong, for every receiver at once."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.ephemerides import BEIDOU_BEHIND_GPS_S, Navigation, Records
from formats.gnss.leap_seconds import leap_seconds
from formats.gnss.satellites import BEIDOU, QZSS, system_of
from formats.gnss.time import WEEK_S
from formats.rtcm.airing import sent_after_s

SATELLITE_FAULTS = ("clock-jump", "clock-drift", "ephemeris", "unhealthy")
_ERROR_M = 30.0
_DRIFT_M_S = 0.1
_WARNING_S = 60.0  # from the health flag to the work on the clock


def clock_faults(faults: Mapping[int, str], sat: Ints, since_s: Floats) -> tuple[Floats, Floats]:
    """The clocks' errors in metres and their rates, as (times, satellites), by the time since the onset."""
    kind, since_s = np.array([faults.get(each, "") for each in sat.tolist()]), since_s[:, None]
    since_s = since_s - _WARNING_S * (kind == "unhealthy")
    rate_m_s = _DRIFT_M_S * (since_s >= 0) * np.isin(kind, ("clock-drift", "unhealthy"))
    return _ERROR_M * (since_s >= 0) * (kind == "clock-jump") + rate_m_s * since_s, rate_m_s


def as_broadcast(navigation: Navigation, faults: Mapping[int, str], onset_s: float) -> Navigation:
    kepler, glonass = navigation.kepler, navigation.glonass
    for sat, kind in faults.items():
        if kind == "ephemeris":
            for records in (kepler, glonass):
                records["clock_s"][records["sat"] == sat] += _ERROR_M / LIGHT_M_S
        elif kind == "unhealthy":
            behind_s = BEIDOU_BEHIND_GPS_S * (system_of(sat) == BEIDOU)
            kepler = _flagged(kepler, sat, onset_s, "sent_week_s", behind_s)
            glonass = _flagged(glonass, sat, onset_s, "sent_s", float(leap_seconds(onset_s)))
    return replace(navigation, kepler=kepler, glonass=glonass).merged()


def _flagged(records: Records, sat: int, onset_s: float, sent: str, behind_s: float) -> Records:
    """The record on the air is sent again with its flag raised, and so are all later ones."""
    own = np.flatnonzero(records["sat"] == sat)
    later = np.array([records["toc_s"][row] + sent_after_s(records[row]) >= onset_s for row in own], bool)
    flag = 63 if system_of(sat) == QZSS else 1  # whose lowest bit only says which L1 signal it sends
    records["health"][own[later]] = flag
    again = records[own[~later][-1:]]
    again["health"], again[sent] = flag, onset_s - behind_s - (again["toc_s"] - behind_s) // WEEK_S * WEEK_S
    return np.concatenate([records, again])
