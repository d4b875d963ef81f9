"""A whole stream as the output of a station at one place: RTCM 2.3, or a virtual base."""

from collections import Counter
from functools import partial

import numpy as np

from firmware_sim.engines import open_engine
from formats.errors import IonocastError, notes
from formats.gnss.time import HOUR_S
from formats.nmea import Place
from generator.orbits import Orbits
from ionocast.bridges.base import VirtualBase
from ionocast.bridges.dgps import DgpsStation
from ionocast.exports.checks import need_orbits
from ionocast.progress import progress
from ionocast.receiving.recording import Recording

_SEE_FRAMES = "`ionocast decode` shows its frames"
_WAYS_OUT = {
    "outside_area": "`ionocast decode` shows the stream's area",
    "no_message": "check the key and the sender, if you gave them",
    "no_orbit": "give the broadcast navigation files of that day; SP3 files do not serve",
    "no_sky": "give the navigation files of that day, which for rtcm2 must have GPS",
}


def station_output(
    stream: bytes,
    format: str,
    place: Place,
    orbits: Orbits,
    interval_s: int,
    key: bytes | None,
    sender: int | None,
) -> bytes:
    """At each whole multiple of ``interval_s`` at which the receiver answers."""
    engine, recording = open_engine("c", key=key, sender=sender), Recording(stream)
    if not len(recording.stamps_s):
        raise IonocastError("the stream has no whole ionocast frame; make one with `ionocast generate`")
    first_s, last_s = recording.stamps_s[[0, -1]].tolist()
    need_orbits(orbits, first_s, last_s)
    station = (
        DgpsStation(engine) if format == "rtcm2" else VirtualBase(engine, interval_s, rinex=format == "base")
    )

    parts, statuses, carriers = [], Counter[str](), Counter[str]()
    hours = np.unique(recording.stamps_s // HOUR_S + [[0], [1]])  # corrections outlast their frames
    with progress("Exporting", len(hours)) as advance:
        for start_s in (HOUR_S * hours).tolist():
            times_s = np.arange(max(start_s, first_s + 1), start_s + HOUR_S)
            times_s = times_s[times_s % interval_s == 0]
            for epoch in station.epochs(times_s, place, orbits, partial(recording.steps, engine)):
                parts.append(epoch.content)
                carriers[epoch.carrier] += bool(epoch.content)
                if epoch.content or epoch.time_s <= last_s + interval_s:
                    statuses[epoch.status] += 1
            advance(1)
    _tell(statuses, place)
    if carriers["real"]:
        notes.info(
            f"{carriers['real']} of {carriers.total()} epochs have real phase, on which a rover may fix"
        )
    if carriers["too_far"]:
        notes.warning(
            f"at {carriers['too_far']} of {carriers.total()} epochs this place is too far from the anchor, in "
            "that ionosphere, for a stock rover to fix safely; their phase is flagged and serves float solutions"
        )
    return b"".join(parts)


def _tell(statuses: Counter[str], place: Place) -> None:
    full, partly = statuses.pop("ranges", 0), statuses.pop("ionosphere", 0)
    reasons = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    if not full + partly:
        way_out = next((text for status, text in _WAYS_OUT.items() if status in statuses), _SEE_FRAMES)
        raise IonocastError(
            f"the stream corrects no epoch at lat {place.lat_deg:.2f}, lon {place.lon_deg:.2f} "
            f"({reasons or 'it is shorter than the interval'}); {way_out}"
        )
    if partly:
        notes.warning(
            f"{partly} of {full + partly} epochs correct the ionosphere and troposphere only, "
            "since the stream had brought no range corrections by then"
        )
    if reasons:
        notes.warning(f"epochs with fewer than five corrected satellites are left out: {reasons}")
