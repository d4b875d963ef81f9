"""The rivals that have one station's own measurements: DGPS at no delay, and RTK on a slow link."""

import numpy as np

from firmware_sim.engine import Records
from firmware_sim.host.position import RIVAL
from formats.arrays import Bools, Floats, Ints
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.satellites import GLONASS, system_of
from formats.rtcm2 import message_bytes
from generator.geometry import look_angles, to_geodetic
from generator.groups import group_median
from generator.orbits import Orbits
from generator.orbits.timeline import Timeline
from generator.pseudoranges import Signals
from generator.range_model import on_arrival_m, sent_states, troposphere_m

MESSAGE_INTERVAL_S = 30

_MASK_DEG = 7.0
_FARTHEST_S = 30.0
_OLDEST_S = 35.0  # as the rival's RTKLIB is set
_BIAS_M = 0.15  # between two receivers' codes
# Vertical. The first is usual at middle latitudes. A wrong integer costs more than a wrong weight.
_GRADIENT_M_PER_KM, _RTK_GRADIENT_M_PER_KM = 0.001, 0.002
_SLIP_M = 0.15  # in one interval, against the other satellites
_RTCM_1002_BYTES, _RTCM_1002_BITS_EACH = 14, 74


class Base:
    """A reference station. Its troposphere is exchanged for the user's, as in RTKLIB."""

    def __init__(self, signals: Signals, antenna_m: Floats, orbits: Orbits) -> None:
        self._antenna_m, self._broadcast = antenna_m, orbits.broadcast
        record = orbits.broadcast.on_air(signals.sat, signals.time_s)
        usable = signals.has_range & orbits.broadcast.healthy[record]
        modelled_m = self._modelled_m(signals.rows(usable), record[usable])
        usable[usable] = visible = np.isfinite(modelled_m)
        self._signals, self._record, self._model_m = signals.rows(usable), record[usable], modelled_m[visible]

        time_s, sat = np.rint(self._signals.time_s), self._signals.sat
        self._epochs_s, self._by_time = np.unique(np.append(time_s, 0)), Timeline(sat, time_s)
        left_m, group = self._signals.range_m - self._model_m, _clock_groups(time_s, sat)
        self._code_m = left_m - np.bincount(group, left_m)[group] / np.bincount(group)[group]
        self._sent_s = self._epochs_s[np.diff(self._epochs_s // MESSAGE_INTERVAL_S, prepend=-1) > 0]

    def dgps(self, user: Signals, user_m: Floats) -> Records:
        """For each of the user's signals. All rays take the one nearest epoch, since its clock is in them."""
        row = self._by_time.nearest(user.sat, self._nearest_s(user.time_s), 0, 0)
        return self._rows(np.where(self.serves(user.time_s), row, -1), user_m, _GRADIENT_M_PER_KM)

    def rtk(self, user: Signals, user_m: Floats) -> Records:
        """With the code and phase of one epoch in each ``MESSAGE_INTERVAL_S``, from just after that epoch."""
        sent_s = self._sent_s[np.searchsorted(self._sent_s, user.time_s) - 1]
        row = np.where(user.time_s - sent_s <= _OLDEST_S, self._by_time.nearest(user.sat, sent_s, 0, 0), -1)
        rows = self._rows(row, user_m, _RTK_GRADIENT_M_PER_KM)
        phase_m, arc = self._unbroken_phases()
        rows["phase_m"], rows["arc"] = np.append(phase_m, np.nan)[row], np.append(arc, 0)[row]
        rows["phase_age_s"] = user.time_s - sent_s
        return rows

    def rate_bit_s(self, systems: list[int]) -> float:
        """Of the serial bytes of an RTCM 2.3 type 1 message every ``MESSAGE_INTERVAL_S``."""
        epochs = np.bincount(self._satellites(systems), minlength=1)
        total_bytes = sum(count * message_bytes(size) for size, count in enumerate(epochs.tolist()))
        return float(8 * total_bytes / max(epochs.sum(), 1) / MESSAGE_INTERVAL_S)

    def rtk_rate_bit_s(self, systems: list[int]) -> float:
        """Of a message like RTCM 1002 for each system every ``MESSAGE_INTERVAL_S``."""
        counts = (count for system in systems if len(count := self._satellites([system])))
        sizes = (_RTCM_1002_BYTES + np.ceil(count * _RTCM_1002_BITS_EACH / 8).mean() for count in counts)
        return float(8 * sum(sizes) / MESSAGE_INTERVAL_S)

    def serves(self, time_s: Floats) -> Bools:
        return np.asarray(np.abs(self._nearest_s(time_s) - time_s) <= _FARTHEST_S)

    def _satellites(self, systems: list[int]) -> Ints:
        own = np.isin(system_of(self._signals.sat), systems)
        return np.unique(self._signals.time_s[own], return_counts=True)[1]

    def _nearest_s(self, time_s: Floats) -> Floats:
        middles_s = (self._epochs_s[1:] + self._epochs_s[:-1]) / 2
        return np.asarray(self._epochs_s[np.searchsorted(middles_s, time_s)])

    def _modelled_m(self, signals: Signals, record: Ints) -> Floats:
        """With the standard troposphere; NaN below the mask."""
        sent_m, clock_s = sent_states(self._broadcast, record, signals.time_s, signals.range_m)
        satellite_m = on_arrival_m(sent_m, self._antenna_m)
        place, elevation_deg = (
            to_geodetic(self._antenna_m),
            look_angles(self._antenna_m, satellite_m).elevation_deg,
        )
        vacuum_m = np.linalg.norm(satellite_m - self._antenna_m, axis=1) - LIGHT_M_S * clock_s
        air_m = troposphere_m(place.lat_deg, place.height_m, elevation_deg)
        return np.where(elevation_deg >= _MASK_DEG, vacuum_m + air_m, np.nan)

    def _rows(self, row: Ints, user_m: Floats, gradient_m_per_km: float) -> Records:
        rows, apart_km = np.zeros(len(row), RIVAL), np.linalg.norm(user_m - self._antenna_m) / 1000
        rows["has_base"], rows["phase_m"], rows["code_sigma_m"] = True, np.nan, _BIAS_M
        rows["code_m"] = np.append(self._code_m, np.nan)[row]
        rows["ephemeris"] = self._broadcast.name[np.append(self._record, -1)[row]]
        rows["baseline_km"], rows["baseline_m"] = apart_km, gradient_m_per_km * apart_km
        return rows

    def _unbroken_phases(self) -> tuple[Floats, Ints]:
        """Of the epochs sent: less the model, a smooth clock and each arc's whole cycles; and the arcs."""
        signals, time_s = self._signals, np.rint(self._signals.time_s)
        order = np.lexsort([time_s, signals.sat])
        losses = np.empty(len(order), np.int64)
        losses[order] = np.cumsum(signals.lock_lost[order])
        sound = np.isfinite(signals.phase_m) & ~signals.half_cycle & (system_of(signals.sat) != GLONASS)
        row = order[(np.isin(time_s, self._sent_s) & sound)[order]]
        own, record, epoch = signals.rows(row), self._record[row], np.searchsorted(self._sent_s, time_s[row])
        goes_on = (np.diff(own.sat, prepend=-1) == 0) & (np.diff(epoch, prepend=0) == 1)
        goes_on &= np.diff(losses[row], prepend=0) == 0

        left_m = own.phase_m - self._model_m[row]
        change_m, changed = (
            np.diff(left_m, prepend=0),
            np.flatnonzero(goes_on & (np.diff(record, prepend=0) != 0)),
        )
        change_m[changed] += self._model_m[row[changed]] - self._modelled_m(
            own.rows(changed), record[changed - 1]
        )
        goes_on &= np.isfinite(change_m)
        tick_m = group_median(epoch[goes_on], change_m[goes_on], len(self._sent_s))
        arc = np.cumsum(~(goes_on & (np.abs(change_m - tick_m[epoch]) <= _SLIP_M)))

        left_m -= np.cumsum(tick_m)[epoch]
        wavelength_m = LIGHT_M_S * np.sqrt(own.m_per_tecu / DELAY_M_HZ2_PER_TECU)
        phase_m, arcs = np.full(len(order), np.nan), np.zeros(len(order), np.int64)
        phase_m[row] = left_m - np.rint(left_m / wavelength_m)[np.searchsorted(arc, arc)] * wavelength_m
        arcs[row] = arc
        return phase_m, arcs


def _clock_groups(time_s: Floats, sat: Ints) -> Ints:
    return np.asarray(8 * np.unique(time_s, return_inverse=True)[1] + system_of(sat))
