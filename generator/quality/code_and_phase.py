"""Whether a station's code and carrier phase move together, as they must if both follow the satellite."""

from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.groups import LEAST_ROWS
from generator.quality.epochs import EpochRows, apart_from_clock, typical
from generator.quality.policy import FROZEN, PARTED, REVERSED, Rule

_LONGEST_STEP_S = 900.0
_MEASURED = dict.fromkeys(("time_s", "range_m", "phase_tecu", "wide_lane_m"), "f8") | {"signals": "i8"}
_LAST = np.dtype([*_MEASURED.items(), ("parted", bool)])


class Findings(NamedTuple):
    faults: list[tuple[Bools, Rule]]
    """Each with its epochs, the most telling first."""
    judged: Bools
    """The epochs that had enough rows to tell."""
    astray: Bools
    """Rows that are frozen, or whose code and phase keep parting."""


class Carriers:
    """Remembers each satellite's last row."""

    def __init__(self) -> None:
        self._last = np.zeros(SATELLITE_SLOTS, _LAST)

    def judge(self, rows: EpochRows, epoch: Ints) -> Findings:
        now = np.empty(len(rows.sat), _LAST)
        for name in _MEASURED:
            now[name] = getattr(rows, name)
        previous = _previous(rows.sat)
        before = np.concatenate([self._last, now])[previous]
        unbroken = (before["signals"] == rows.signals) & (rows.time_s - before["time_s"] <= _LONGEST_STEP_S)
        parted_m = np.where(unbroken & ~rows.lock_lost, rows.wide_lane_m - before["wide_lane_m"], np.nan)
        moved_m = rows.range_m - before["range_m"]
        frozen = (moved_m == 0) & (rows.phase_tecu == before["phase_tecu"])

        # Parting once may be a slip, or a receiver that has locked on afresh and not said so.
        apart_m = apart_from_clock(parted_m, epoch, rows.sat)
        now["parted"] = np.abs(apart_m) > PARTED.limit
        twice = now["parted"] & np.concatenate([self._last["parted"], now["parted"]])[previous]
        newest = len(now) - 1 - np.unique(rows.sat[::-1], return_index=True)[1]
        self._last[rows.sat[newest]] = now[newest]

        def most_of(flags: Bools, among: Bools) -> Bools:
            return np.bincount(epoch, flags) > np.bincount(epoch, among) / 2

        # Reversed phase parts from the code by twice the satellite's motion. With no epoch before, it still
        # shows if the receiver started its phase at the range, as most do.
        compared = np.isfinite(apart_m)
        judged = np.bincount(epoch, compared) >= LEAST_ROWS
        reverse = _mirrors(most_of(now["parted"], compared), parted_m, moved_m, epoch, rows.sat)
        reverse |= _mirrors(~judged, rows.wide_lane_m, rows.range_m, epoch, rows.sat)
        stale = most_of(frozen, np.ones(len(frozen), bool))
        faults = [(stale, FROZEN), (reverse, REVERSED), (most_of(twice, compared), PARTED)]
        return Findings(faults, judged, frozen | twice)


def _previous(sat: Ints) -> Ints:
    """Each row's predecessor, in a table of each satellite's last row that is followed by these rows."""
    order = np.argsort(sat.astype(np.int16), kind="stable")  # 16 bits get a radix sort
    follows = np.diff(sat[order]) == 0
    previous = sat.copy()
    previous[order[1:][follows]] = SATELLITE_SLOTS + order[:-1][follows]
    return previous


def _mirrors(asked: Bools, wide_lane_m: Floats, range_m: Floats, epoch: Ints, sat: Ints) -> Bools:
    """Those of the asked epochs whose wide lane is minus twice the range."""
    mirrored, own = np.zeros(len(asked), bool), asked[epoch]
    if own.any():
        as_is_m, turned_m = (
            typical(apart_from_clock(each_m[own], epoch[own], sat[own]), epoch[own])
            for each_m in (wide_lane_m, wide_lane_m + 2 * range_m)
        )
        mirrored[: len(as_is_m)] = (as_is_m > PARTED.limit) & (
            turned_m < REVERSED.limit * as_is_m + PARTED.limit / 3
        )
    return mirrored
