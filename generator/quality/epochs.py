"""What the screening looks at, and what it finds."""

from typing import Any, NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SYSTEMS, system_of
from generator.groups import LEAST_ROWS, group_median
from generator.quality.policy import Rule
from generator.verdict import Scope


class EpochRows(NamedTuple):
    """Whole epochs of one station, in order of time. What is not known is NaN."""

    time_s: Floats
    sat: Ints
    elevation_deg: Floats
    range_m: Floats
    excess_m: Floats
    """The range less the distance and the satellite's clock; what remains is mostly the receiver's clock."""
    doubt_m: Floats
    """How far the ephemeris may be off at its age."""
    phase_tecu: Floats
    wide_lane_m: Floats
    """Phase less code, free of geometry and ionosphere (Melbourne and Wubbena)."""
    signals: Ints
    """The same number while the same codes and phases are used."""
    lock_lost: Bools

    def rows(self, which: Bools | Ints | slice) -> "EpochRows":
        return EpochRows._make(column[which] for column in self)


class Fault(NamedTuple):
    rule: Rule
    facts: dict[str, Any]
    """For the rule's cause."""

    @property
    def fatal(self) -> bool:
        """If not, the station still serves for the ionosphere, though not for range corrections."""
        return Scope.DATA in self.rule.scopes


def apart_from_clock(values: Floats, epoch: Ints, sat: Ints) -> Floats:
    """Each value less the median of its system at its epoch, or of all systems if its own has too few.

    A receiver's clock is common to its satellites, but may differ between systems by whole milliseconds.
    """
    known, epochs = np.isfinite(values), int(epoch.max(initial=0)) + 1
    common = np.full(len(values), np.nan)
    for group, groups in ((epoch * len(SYSTEMS) + system_of(sat), epochs * len(SYSTEMS)), (epoch, epochs)):
        wanted = known & np.isnan(common) & (np.bincount(group[known], minlength=groups) >= LEAST_ROWS)[group]
        if wanted.any():
            common[wanted] = group_median(group[known], values[known], groups)[group[wanted]]
    return np.asarray(values - common)


def typical(values: Floats, epoch: Ints) -> Floats:
    """The median size at each epoch; NaN for an epoch with too few values."""
    known, epochs = np.isfinite(values), int(epoch.max(initial=0)) + 1
    enough = np.bincount(epoch[known], minlength=epochs) >= LEAST_ROWS
    return np.where(enough, group_median(epoch[known], np.abs(values[known]), epochs), np.nan)
