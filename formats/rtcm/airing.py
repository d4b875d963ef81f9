"""When each ephemeris is on the air, for the writers of RTCM and UBX."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from formats.errors import notes
from formats.gnss.ephemerides import STATE_VECTOR, Navigation
from formats.gnss.observations import Observations
from formats.gnss.satellites import satellite_name
from formats.gnss.time import DAY_S, WEEK_S, iso_time
from formats.rtcm.ephemerides import encode_ephemeris

EPHEMERIS_AGE_S = 4 * 3600
_USUAL_LEAD_S = 7200
_FRAME_S = 30  # in which a satellite sends its whole ephemeris


def airings(navigation: Navigation) -> list[tuple[float, np.void]]:
    """When each record was first sent, the last one first. What no satellite could send is noted."""
    found, unfit = [], []
    for record in (*navigation.kepler, *navigation.glonass):
        try:
            encode_ephemeris(record)
        except ValueError as error:
            unfit.append(f"{satellite_name(int(record['sat']))} of {iso_time(record['toc_s'])}: {error}")
        else:
            found.append((float(record["toc_s"]) + sent_after_s(record), record))
    if unfit:
        notes.warning(f"ephemerides that fit no message are left out: {len(unfit)}, such as {unfit[0]}")
    return sorted(found, key=lambda airing: -airing[0])


def sent_after_s(record: np.void) -> float:
    """When a record was first sent, against its own time: as it says, if that can be true."""
    stated_s = float(record["sent_s" if record.dtype == STATE_VECTOR else "sent_week_s"])
    after_s = (stated_s - float(record["toc_s"]) + DAY_S / 2) % DAY_S - DAY_S / 2
    credible = 0 < abs(stated_s) < 2 * WEEK_S and abs(after_s) < EPHEMERIS_AGE_S
    return after_s if credible else -_USUAL_LEAD_S


def epoch_rows(observations: Observations) -> Iterator[tuple[float, slice]]:
    for start, end in pairwise([*np.unique(observations.time_s, True)[1], len(observations.sat)]):
        yield float(observations.time_s[start]), slice(start, end)


def heard_ephemerides(observations: Observations, navigation: Navigation) -> Iterator[list[np.void]]:
    """For each epoch, what a module passes on: each tracked satellite's current record, every 30 s."""
    coming, on_air = airings(navigation), {}
    frames: dict[int, float] = defaultdict(float)
    for time_s, rows in epoch_rows(observations):
        while coming and coming[-1][0] <= time_s:
            record = coming.pop()[1]
            on_air[int(record["sat"])] = record
        # Each satellite has a second of its own, so that a serial line is not flooded.
        now = {sat: (time_s - sat) // _FRAME_S for sat in observations.sat[rows].tolist()}
        due = [on_air[sat] for sat, frame in now.items() if frame != frames[sat] and sat in on_air]
        frames |= now
        yield [record for record in due if time_s <= record["toc_s"] + EPHEMERIS_AGE_S]
