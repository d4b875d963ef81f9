"""The stations that the estimator knows: their columns in its arrays, and their slips."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats
from formats.errors import notes
from formats.gnss.time import iso_time
from generator.geometry import to_geodetic, unit_vector
from generator.groups import grown
from generator.ionosphere import station_statistics as screening
from generator.ionosphere.tracks import Epoch
from generator.quality import policy
from generator.quality.ledger import Ledger
from generator.series import SlantTec

MOVED_M = 1000.0  # a smaller move hardly shifts a pierce point

# What is kept of each station. The names are those of the arrays in a state file.
_RECORD = np.dtype(
    [("positions_m", float, 3), ("gives_code", bool), ("slip_share", float), ("in_burst", bool),
     ("unused_s", float)]
)  # fmt: skip


class Roster:
    def __init__(self) -> None:
        self.columns: dict[str, int] = {}
        self.records = np.zeros(0, _RECORD)

    def names(self, chosen: Bools) -> list[str]:
        return [name for name, column in self.columns.items() if chosen[column]]

    def units(self) -> Floats:
        """The stations as unit vectors from the Earth's centre."""
        return unit_vector(*to_geodetic(self.records["positions_m"])[:2])

    def is_news(self, chunk: SlantTec) -> bool:
        """Whether the station is unknown, or has moved."""
        return chunk.station not in self.columns or self._has_moved(chunk)

    def enter(self, chunks: Sequence[SlantTec]) -> None:
        """Give new stations a column, and moved ones their new position."""
        for chunk in filter(self.is_news, chunks):
            column = self.columns.setdefault(chunk.station, len(self.columns))
            self.records = grown(self.records, len(self.columns))
            self.records["positions_m"][column] = chunk.position_ecef_m

    def keep(self, kept: Bools) -> None:
        """Drop the other stations, and renumber the remaining ones from 0."""
        self.columns = {name: column for column, name in enumerate(self.names(kept))}
        self.records = self.records[kept]

    def expect_only(self, stations: Collection[str]) -> None:
        """Other stations that a restored state knows are retired as soon as there is data."""
        self.records["unused_s"][[name not in stations for name in self.columns]] = np.inf

    def _has_moved(self, chunk: SlantTec) -> bool:
        column, known_m = self.columns.get(chunk.station), self.records["positions_m"]
        return column is not None and abs(chunk.position_ecef_m - known_m[column]).max() > MOVED_M

    def screen_slips(
        self, epoch: Epoch, slipped: Bools, step_min: float, time_s: int, ledger: Ledger
    ) -> None:
        share, was_in_burst = self.records["slip_share"], self.records["in_burst"]
        share[:] = screening.follow_slip_share(share, epoch, slipped, step_min)
        in_burst = screening.in_burst(share, was_in_burst, np.asarray(epoch.fresh.any(axis=0)))
        self.records["in_burst"] = in_burst
        self.enter_bursts(time_s, ledger)
        for name in self.names((share > screening.BROKEN_SHARE) & ~in_burst):
            if ledger.is_news(time_s, (name, "slips"), np.inf):
                notes.warning(
                    f"the phase of station {name} slips at most epochs from {iso_time(time_s)}; "
                    "it stays in use, since no other station is better"
                )

    def enter_bursts(self, time_s: int, ledger: Ledger) -> None:
        for name, in_burst in zip(self.columns, self.records["in_burst"].tolist(), strict=True):
            ledger.stand(time_s, name, policy.SLIP_BURST if in_burst else None)

    def screen_code(self, epoch: Epoch, time_s: int, ledger: Ledger) -> Bools:
        """Returns the stations whose code bias has jumped."""
        jump_tecu = screening.bias_jump_tecu(epoch)
        for name in self.names(jump_tecu != 0):
            ledger.ban(time_s, policy.BIAS_JUMP, name, tecu=jump_tecu[self.columns[name]])
        return np.asarray(jump_tecu != 0)

    def state(self) -> dict[str, NDArray[Any]]:
        fields = {name: self.records[name].copy() for name in _RECORD.names or ()}
        return {"stations": np.array(list(self.columns), dtype=str)} | fields

    def restore(self, state: dict[str, NDArray[Any]]) -> None:
        self.columns = {str(name): column for column, name in enumerate(state["stations"])}
        self.records = np.zeros(len(self.columns), _RECORD)
        for name in _RECORD.names or ():
            self.records[name] = state[name]
