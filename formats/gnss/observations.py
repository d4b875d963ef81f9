"""One station's measurements, whatever they were read from."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.gnss.antennas import Calibration
from formats.gnss.satellites import SATELLITE_SLOTS, row_key


@dataclass(frozen=True, kw_only=True)
class Observations:
    """One row for each satellite at each epoch, in order of time, then satellite."""

    station: str
    position_ecef_m: Floats | None
    time_s: Floats
    """The receiver's time tag, in GPS seconds."""
    sat: Ints
    values: dict[str, Floats]
    """By RINEX 3 name: ``C1C`` in metres, ``L2W`` in cycles, ``D1C`` in Hz, ``S1C`` in dB-Hz; or NaN."""
    lock_lost: dict[str, Bools] = field(default_factory=dict)
    """By the name of a phase: the receiver says that it may have slipped since the satellite's last row."""
    glonass_channels: dict[int, int] = field(default_factory=dict)
    """Frequency numbers, -7 to 6, by satellite, where the source gives them."""
    skipped: dict[str, int] = field(default_factory=dict)
    """How many records the source had of other satellites, by the name of their system."""
    antenna_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """From ``position_ecef_m`` to the antenna's reference point: east, north and up."""
    placed_by_code: bool = False
    """Nothing stated the position: it is a fix from the station's own ranges, good to some metres."""
    half_cycle: dict[str, Bools] = field(default_factory=dict)
    """By the name of a phase: it may be half a cycle off. A phase that never is may be left out."""
    calibration: Calibration | None = None
    """The antenna's, where an ANTEX file has it."""

    def rows(self, which: Bools | Ints | slice) -> Self:
        return replace(
            self,
            time_s=self.time_s[which],
            sat=self.sat[which],
            values={name: column[which] for name, column in self.values.items()},
            lock_lost={name: column[which] for name, column in self.lock_lost.items()},
            half_cycle={name: column[which] for name, column in self.half_cycle.items()},
        )

    def ordered(self) -> Self:
        """In order of time and satellite; of rows that repeat both, the first."""
        later_s = np.diff(self.time_s)
        if np.all((later_s > 0) | (later_s == 0) & (np.diff(self.sat) > 0)):
            return self
        return self.rows(row_order(self.time_s, self.sat))

    def joined(self, *others: Self) -> Self:
        """All rows, in order. Where the parts overlap, the earlier argument wins."""
        parts = (self, *others)
        placed = next((part for part in parts if part.position_ecef_m is not None), self)

        def columns(tables: list[dict[str, NDArray[Any]]], blank: float) -> dict[str, NDArray[Any]]:
            sized = [(table, len(part.sat)) for table, part in zip(tables, parts, strict=True)]
            return {
                name: np.concatenate([t[name] if name in t else np.full(rows, blank) for t, rows in sized])
                for name in sorted(set().union(*tables))
            }

        return replace(
            self,
            position_ecef_m=placed.position_ecef_m,
            antenna_enu_m=placed.antenna_enu_m,
            placed_by_code=placed.placed_by_code,
            time_s=np.concatenate([part.time_s for part in parts]),
            sat=np.concatenate([part.sat for part in parts]),
            values=columns([part.values for part in parts], np.nan),
            lock_lost=columns([part.lock_lost for part in parts], False),
            half_cycle=columns([part.half_cycle for part in parts], False),
            glonass_channels={sat: k for part in parts[::-1] for sat, k in part.glonass_channels.items()},
        ).ordered()


class HalfCycleChanges:
    """Marks lock as lost where a phase's half-cycle flag changes. Takes a receiver's rows in order."""

    def __init__(self) -> None:
        self._last: dict[str, Floats] = {}
        """By phase and satellite: the last flag, or NaN."""

    def marked(self, observations: Observations) -> Observations:
        lock_lost = dict(observations.lock_lost)
        for name, lost in observations.lock_lost.items():
            last = self._last.setdefault(name, np.full(SATELLITE_SLOTS, np.nan))
            rows = np.flatnonzero(np.isfinite(observations.values[name]))
            if name not in observations.half_cycle and not (last == 1).any():
                last[observations.sat[rows]] = 0
                continue
            rows = rows[np.argsort(observations.sat[rows], kind="stable")]
            sat, flag = observations.sat[rows], observations.half_cycle.get(name, np.zeros_like(lost))[rows]
            opens = np.diff(sat, prepend=-1) != 0
            lock_lost[name] = lost.copy()
            lock_lost[name][rows] |= np.where(opens, last[sat], np.roll(flag, 1)) == ~flag
            last[sat[np.roll(opens, -1)]] = flag[np.roll(opens, -1)]
        return replace(observations, lock_lost=lock_lost)


def row_order(time_s: Floats, sat: Ints) -> Ints:
    """The rows by time and satellite, without repeats."""
    _, first = np.unique(row_key(time_s, sat), return_index=True)
    return first
