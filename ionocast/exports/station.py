"""A whole stream as the output of a station at one place: RTCM 2.3, or a virtual base."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from firmware_sim.engines import open_engine
from formats.arrays import Floats
from formats.errors import IonocastError, notes
from formats.gnss.time import HOUR_S
from formats.message import Found, FrameError, scan
from formats.message.frames import Carrier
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

    # A real base's epoch has what was measured at that time. Without the frame of its own stamp, a rover
    # would be handed phase that is already a whole step old.
    lead_s = 0.5 if format != "rtcm2" and any(map(_is_carrier, scan(stream))) else 0.0

    def steps(times_s: Floats) -> Iterator[slice]:
        return recording.steps(engine, times_s + lead_s)

    parts, statuses, carriers = [], Counter[str](), Counter[str]()
    hours = np.unique(recording.stamps_s // HOUR_S + [[0], [1]])  # corrections outlast their frames
    with progress("Exporting", len(hours)) as advance:
        for start_s in (HOUR_S * hours).tolist():
            times_s = np.arange(max(start_s, first_s + 1), start_s + HOUR_S)
            times_s = times_s[times_s % interval_s == 0]
            for epoch in station.epochs(times_s, place, orbits, steps):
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
            f"at {carriers['too_far']} of {carriers.total()} epochs this place is too far from the anchor, "
            "in that ionosphere, for a stock rover to fix safely; their flagged phase serves float solutions"
        )
    return b"".join(parts)


def _is_carrier(found: Found) -> bool:
    with suppress(FrameError):
        return isinstance(found.frame.body, Carrier)
    return False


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
