"""The estimator, with a check on what goes into it and on what comes out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Ints
from formats.errors import notes
from formats.gnss.time import iso_time
from generator.ionosphere.estimator import Estimator
from generator.ionosphere.forecast import Forecast
from generator.orbits import Orbits
from generator.quality.agreement import AgreementCheck
from generator.quality.arcs import MULTIPATH, OFFSET, latest
from generator.quality.drifts import DriftCheck
from generator.quality.ledger import ALL, Ledger
from generator.ranges.measuring import RangeInput
from generator.series import SlantTec
from generator.verdict import Scope

RETRACTION_S, RETRACTION_TECU = 240, 100.0
"""Receivers hold a correction for minutes. So if the last station turns out bad, the stream goes on for two
more updates with a sigma that takes back what it said, and only then falls silent."""


class Checked(NamedTuple):
    forecast: Forecast | None
    """None if it may not go out."""
    for_ranges: RangeInput
    unvouched: Ints
    """The satellites whose range no station can vouch for."""


class Guard:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._drifts, self._agreement = DriftCheck(ledger), AgreementCheck(ledger)
        self._retracting_s: int | None = None

    def step(self, estimator: Estimator, time_s: int, chunks: Sequence[SlantTec], orbits: Orbits) -> Checked:
        ledger = self._ledger
        ledger.release(time_s)
        for chunk in chunks:
            ledger.adopt(time_s, chunk.station, chunk.verdicts)
        if not (heard := [chunk for chunk in chunks if len(chunk.sat)]):
            nothing = RangeInput(time_s, [], {})
            return Checked(estimator.step(time_s, [], orbits), nothing, ledger.satellites(Scope.RANGES))
        stations = [self._number(time_s, chunk) for chunk in heard]
        rows = latest(stations, heard)
        drifts, spikes = self._drifts.judge(time_s, rows)
        no_data, no_code, no_ranges = map(ledger.banned, (Scope.DATA, Scope.CODE, Scope.RANGES))
        no_code[rows.station, rows.sat] |= spikes[:, OFFSET] | self._agreement.is_wild(rows)
        spiked = np.zeros_like(no_code)
        spiked[rows.station, rows.sat] = spikes[:, MULTIPATH]
        numbered = list(zip(stations, heard, strict=True))
        believed = [_without(_without_code(chunk, no_code[at]), no_data[at]) for at, chunk in numbered]
        if retracting := self._is_retracting(time_s, believed):
            self._agreement.doubt_tecu[ALL] = RETRACTION_TECU
        else:
            self._start_afresh(estimator)

        forecast = estimator.step(time_s, heard if retracting else believed, orbits)
        if forecast and forecast.measured_s > self._agreement.checked_s:
            column = np.array([estimator.roster.columns.get(name, -1) for name in ledger.stations])
            self._agreement.judge(time_s, forecast.along(rows.sat, column[rows.station]), rows, drifts)
            forecast.doubt_tecu = self._agreement.doubt_tecu.copy()
            if not retracting and self._start_afresh(estimator):
                forecast = None
        aside = ledger.stations_out(time_s, Scope.DATA, Scope.RANGES)
        sound = [_without(c, no_data[at] | no_ranges[at]) for at, c in numbered if c.station not in aside]
        flags = {chunk.station: spiked[at] for at, chunk in numbered}
        return Checked(forecast, RangeInput(time_s, sound, flags), ledger.satellites(Scope.RANGES))

    def _number(self, time_s: int, chunk: SlantTec) -> int:
        for remark in sorted(chunk.remarks):
            if self._ledger.is_news(time_s, remark, np.inf):
                notes.warning(remark)
        if chunk.station not in self._ledger.stations:
            self._ledger.stations.append(chunk.station)
        return self._ledger.stations.index(chunk.station)

    def _is_retracting(self, time_s: int, believed: Sequence[SlantTec]) -> bool:
        if not self._ledger.spoiled or any(len(chunk.sat) for chunk in believed):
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
        if not self._ledger.spoiled:
            return False
        estimator.forget(self._ledger.spoiled)
        self._ledger.spoiled.clear()
        self._agreement.restart()
        return True


def _without(chunk: SlantTec, by_satellite: Bools) -> SlantTec:
    return chunk.rows(~by_satellite[chunk.sat]) if by_satellite.any() else chunk


def _without_code(chunk: SlantTec, by_satellite: Bools) -> SlantTec:
    if not by_satellite.any():
        return chunk
    return replace(chunk, code_tecu=np.where(by_satellite[chunk.sat], np.nan, chunk.code_tecu))
