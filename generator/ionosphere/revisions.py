"""The sum of each satellite's revisions: what updates changed in the filter's estimate of the past.

The slant TEC less that sum changes only as the ionosphere does, which is what a carrier-phase user needs.
"""

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS

RUN_S = 60  # two starts of a sender are further apart than this


class RevisionSums:
    """Each is the mean over the stations. Letting it vary over the area gained nothing on real networks."""

    def __init__(self, time_s: int) -> None:
        self.run = time_s // RUN_S
        """The sums are not saved, so each start of the filter has another number."""
        self.stec_tecu: Floats = np.zeros(SATELLITE_SLOTS)
        self.passes: Ints = np.full(SATELLITE_SLOTS, -1)
        """For each satellite, how often its sum has started anew."""

    def start_anew(self, sats: Ints) -> None:
        self.stec_tecu[sats] = 0
        self.passes[sats] += 1

    def add(self, sats: Ints, revision_tecu: Floats, seen: Bools) -> None:
        """For (satellite, station) rays."""
        self.stec_tecu[sats] += np.sum(revision_tecu, axis=1, where=seen) / np.maximum(seen.sum(axis=1), 1)
