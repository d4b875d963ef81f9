"""Plain DGPS, the rival: one station's ranges as corrections, at no delay."""

from dataclasses import replace

import numpy as np

from formats.arrays import Bools, Floats
from formats.gnss.satellites import system_of
from formats.rtcm2 import message_bytes
from generator.orbits import Orbits
from generator.orbits.timeline import Timeline
from generator.pseudoranges import Signals
from ionocast.locating.corrections import Corrections, Source, by_klobuchar, obliquity
from ionocast.locating.sky import Sky, clock_groups, sky_of

MESSAGE_INTERVAL_S = 30

_FARTHEST_S = 30.0
_BIAS_M = 0.15  # between two receivers' codes
_GRADIENT_M_PER_KM = 0.001  # vertical; a usual figure for the middle latitudes


class Base:
    """A reference station as a ``Corrector``. Its troposphere is exchanged for the user's, as in RTKLIB."""

    def __init__(self, signals: Signals, antenna_m: Floats, orbits: Orbits) -> None:
        sky = sky_of(signals, orbits, antenna_m)
        rays = sky.rays
        left_m = sky.signals.range_m - sky.vacuum_m - sky.troposphere_m
        group = clock_groups(sky.epoch, rays.sat)
        left_m -= np.bincount(group, left_m)[group] / np.bincount(group)[group]
        self._antenna_m, self._rays = antenna_m, rays
        self._epochs_s = np.unique(np.append(np.rint(rays.time_s), 0))
        self._by_time = Timeline(rays.sat, np.rint(rays.time_s))
        self._left_m, self._record = np.append(left_m, np.nan), np.append(sky.record, -1)

    def __call__(self, sky: Sky) -> Corrections:
        rays, alone = sky.rays, by_klobuchar(sky)
        row = self._by_time.nearest(rays.sat, self._nearest_s(rays.time_s), 0, 0)
        row[~self.serves(rays.time_s)] = -1
        apart_km = np.linalg.norm(sky.receiver_m - self._antenna_m, axis=1) / 1000
        # The corrections are of code, so the user's phase gets no more than a lone receiver's.
        return replace(
            alone,
            source=np.where(row >= 0, Source.RANGES, Source.NO_FIX),
            record=self._record[row],
            code_m=self._left_m[row],
            level_in_code=np.zeros(len(row), bool),
            sigma_m=np.hypot(_BIAS_M, _GRADIENT_M_PER_KM * apart_km * obliquity(rays.elevation_deg)),
        )

    def rate_bit_s(self, systems: list[int]) -> float:
        """Of the serial bytes of an RTCM 2.3 type 1 message every ``MESSAGE_INTERVAL_S``."""
        _, sats = np.unique(
            self._rays.time_s[np.isin(system_of(self._rays.sat), systems)], return_counts=True
        )
        epochs = np.bincount(sats, minlength=1)
        total_bytes = sum(count * message_bytes(size) for size, count in enumerate(epochs.tolist()))
        return 8 * total_bytes / max(len(sats), 1) / MESSAGE_INTERVAL_S

    def serves(self, time_s: Floats) -> Bools:
        return np.asarray(np.abs(self._nearest_s(time_s) - time_s) <= _FARTHEST_S)

    def _nearest_s(self, time_s: Floats) -> Floats:
        """All rays of an epoch take the station's one nearest epoch, since its clock is in them."""
        middles_s = (self._epochs_s[1:] + self._epochs_s[:-1]) / 2
        return np.asarray(self._epochs_s[np.searchsorted(middles_s, time_s)])
