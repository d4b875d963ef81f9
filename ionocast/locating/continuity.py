"""What has happened to each satellite since its last row, which may have come in an earlier batch."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_NUMBERS
from generator.groups import group_median
from generator.pseudoranges import Signals

LONGEST_GAP_S = 125.0
"""Between two epochs, for the phase to count as unbroken."""

_SHORT_GAP_S = 2.5  # a satellite may be missing for so long, and Doppler shifts can bridge so long
_DOPPLER_M_S, _DOPPLER_DB_HZ = 0.1, 40.0  # its noise, at that strength
_JERK_M_S3 = 1.0  # of a car or a walker; the trapezium rule misses a twelfth of it


class LastRows:
    """Each satellite's last row of some columns. One that has not been seen has zeros."""

    def __init__(self) -> None:
        self._last: dict[str, Floats] = {}

    def exchange(self, sat: Ints, **columns: NDArray[np.number] | Bools) -> dict[str, Floats]:
        """For each of these rows, which are in order of time, the one before it."""
        order = np.argsort(sat, kind="stable")
        followed = np.flatnonzero(np.diff(sat[order]) == 0)
        final, before = np.delete(order, followed), {}
        for name, values in columns.items():
            last = self._last.setdefault(name, np.zeros(SATELLITE_NUMBERS))
            before[name] = last[sat]
            before[name][order[followed + 1]] = values[order[followed]]
            last[sat[final]] = values[final]
        return before


class Totals:
    """Each satellite's running sum."""

    def __init__(self) -> None:
        self._totals = np.zeros(SATELLITE_NUMBERS)

    def add(self, sat: Ints, values: Floats) -> Floats:
        totals = np.empty(len(sat))
        for each in np.unique(sat):
            own = sat == each
            totals[own] = np.cumsum(np.append(self._totals[each], values[own]))[1:]
            self._totals[each] = totals[own][-1]
        return totals


class Carrier(NamedTuple):
    """Each signal's phase, carried over its slips and gaps by the Doppler shift where that can be done."""

    phase_m: Floats
    arc: Floats
    """The same number while the phase is unbroken, or bridged."""
    variance_m2: Floats
    """What the bridges have added so far."""


class Bridger:
    def __init__(self) -> None:
        self._epochs = 0
        self._last = LastRows()
        self._offsets, self._arcs, self._variances = Totals(), Totals(), Totals()

    def carrier(self, signals: Signals) -> Carrier:
        time_s, sat, rate_m_s = signals.time_s, signals.sat, signals.range_rate_m_s
        epoch = np.cumsum(np.diff(time_s, prepend=np.nan) != 0)
        count, self._epochs = self._epochs + epoch, self._epochs + int(epoch.max(initial=0))
        locked = np.isfinite(signals.phase_m)
        # Without phase any number serves, since a bridge takes out its changes.
        raw_m = np.where(locked, signals.phase_m, 0)
        last = self._last.exchange(sat, time_s=time_s, count=count, locked=locked, raw_m=raw_m, rate=rate_m_s)

        # Not all receivers flag a slip, so a gap counts as one.
        since_s = np.minimum(time_s - last["time_s"], 2 * LONGEST_GAP_S)
        limit_s = np.where(count == last["count"] + 1, LONGEST_GAP_S, _SHORT_GAP_S)
        unbroken = locked & (last["locked"] > 0) & ~signals.lock_lost & (since_s > 0) & (since_s <= limit_s)

        # The receiver's clock does not run as smoothly as the Doppler shifts say. Unbroken phases show it.
        slip_m = raw_m - last["raw_m"] - (rate_m_s + last["rate"]) / 2 * since_s
        follows = (
            np.isfinite(slip_m) & (count == last["count"] + 1) & (since_s > 0) & (since_s <= _SHORT_GAP_S)
        )
        witness, bridged = follows & unbroken, follows & ~unbroken
        slip_m -= group_median(epoch[witness], slip_m[witness], len(epoch) + 1)[epoch]

        weakness_db = _DOPPLER_DB_HZ - np.nan_to_num(signals.strength_db_hz, nan=_DOPPLER_DB_HZ)
        noise_m2 = (_DOPPLER_M_S * since_s) ** 2 * 10 ** (np.clip(weakness_db, 0, 30) / 10)
        variance_m2 = noise_m2 + (_JERK_M_S3 * since_s**3 / 12) ** 2
        phase_m = raw_m - self._offsets.add(sat, np.where(bridged, slip_m, 0))
        return Carrier(
            phase_m=np.where(locked | np.isfinite(rate_m_s), phase_m, np.nan),
            arc=self._arcs.add(sat, 1.0 - (unbroken | bridged)),
            variance_m2=self._variances.add(sat, np.where(bridged, variance_m2, 0)),
        )
