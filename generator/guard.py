"""The estimator, with a check on what goes into it and on what comes out."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from formats.errors import notes
from formats.gnss.time import iso_time
from generator.ionosphere.estimator import Estimator
from generator.ionosphere.outlook import Outlook
from generator.orbits import Orbits
from generator.quality.agreement import AgreementCheck
from generator.quality.arcs import latest
from generator.quality.drifts import DriftCheck
from generator.quality.ledger import ALL, Bans
from generator.series import SlantTec

RETRACTION_S, RETRACTION_TECU = 240, 100.0
"""Receivers hold a correction for minutes. So if the last station turns out bad, the stream goes on for two
more updates with a sigma that takes back what it said, and only then falls silent."""


class Guard:
    def __init__(self) -> None:
        self._bans = Bans()
        self._drifts, self._agreement = DriftCheck(self._bans), AgreementCheck(self._bans)
        self._retracting_s: int | None = None
        self._remarks: set[str] = set()

    def step(
        self, estimator: Estimator, time_s: int, chunks: Sequence[SlantTec], orbits: Orbits
    ) -> tuple[Outlook | None, list[SlantTec]]:
        """The estimator's outlook, if it may go out, and the rows that are believed."""
        self._bans.release(time_s)
        heard, empty = ([chunk for chunk in chunks if bool(len(chunk.sat)) is full] for full in (True, False))
        if not heard:
            return estimator.step(time_s, empty, orbits), []
        stations = list(map(self._number, heard))
        rows = latest(stations, heard)
        drifts, spiked = self._drifts.judge(time_s, rows)
        no_code = np.flatnonzero(spiked | self._agreement.is_wild(rows))
        believed = [
            self._bans.applied(time_s, station, chunk, rows.sat[no_code[rows.station[no_code] == station]])
            for station, chunk in zip(stations, heard, strict=True)
        ]
        if retracting := self._is_retracting(time_s, believed):
            self._agreement.doubt_tecu[ALL] = RETRACTION_TECU
        else:
            self._start_afresh(estimator)

        outlook = estimator.step(time_s, (heard if retracting else believed) + empty, orbits)
        if outlook and outlook.measured_s > self._agreement.checked_s:
            column = np.array([estimator.roster.columns.get(name, -1) for name in self._bans.names])
            self._agreement.judge(time_s, outlook, column[rows.station], rows, drifts)
            outlook.doubt_tecu = self._agreement.doubt_tecu.copy()
            if not retracting and self._start_afresh(estimator):
                outlook = None
        if outlook and len(distrusted := np.flatnonzero(self._bans.distrusted_s > time_s)):
            outlook = copy(outlook)  # earlier steps hold the same one, and may not be encoded yet
            outlook.distrusted = distrusted
        return outlook, believed

    def _number(self, chunk: SlantTec) -> int:
        for remark in sorted(set(chunk.remarks) - self._remarks):
            self._remarks.add(remark)
            notes.warning(remark)
        if chunk.station not in self._bans.names:
            self._bans.add_station(chunk.station)
            self._drifts.add_station()
            self._agreement.add_station()
        return self._bans.names.index(chunk.station)

    def _is_retracting(self, time_s: int, believed: Sequence[SlantTec]) -> bool:
        if not self._bans.spoiled or any(len(chunk.sat) for chunk in believed):
            self._retracting_s = None
            return False
        if self._retracting_s is None:
            self._retracting_s = time_s
            notes.warning(
                f"no sound station is left at {iso_time(time_s)}; the stream says so, and falls silent"
            )
        return time_s < self._retracting_s + RETRACTION_S

    def _start_afresh(self, estimator: Estimator) -> bool:
        """If the estimator has learned from a station that has since turned out bad."""
        if not self._bans.spoiled:
            return False
        estimator.forget(self._bans.spoiled)
        self._bans.spoiled.clear()
        self._agreement.restart()
        return True
