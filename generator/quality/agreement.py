"""Judging each new forecast by its misfits: find the culprit, or else raise sigma."""

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.groups import group_median, grown
from generator.quality import policy
from generator.quality.arcs import M_PER_TECU, Drifts, Latest
from generator.quality.ledger import ALL, Ledger, note
from generator.quality.misfits import MisfitMeter, StationMisfits, receiver_pairs
from generator.verdict import Scope

WILD_TECU = 40.0
YOUNG_S = 600
"""An estimator this young has little to lose by starting again, and leans on each code that it has."""
_DOUBT_MEMORY_S = 900
_LEAST_RAYS = 4


class AgreementCheck:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._meter = ledger, MisfitMeter()
        self._vetted_arc = np.zeros((0, SATELLITE_SLOTS), np.int64)
        self._vouched_arc = np.zeros(SATELLITE_SLOTS, np.int64)
        """By satellite: the arc in which its one witness has found its two codes as its bias says."""
        self.doubt_tecu = np.zeros(SATELLITE_SLOTS)
        self.checked_s = self._started_s = 0

    def restart(self) -> None:
        """For a new estimate."""
        self._meter.restart()
        self.doubt_tecu[:], self._started_s = 0, 0

    def is_wild(self, rows: Latest) -> Bools:
        """Code that is far from its receiver's other rays waits until a forecast has been held against it."""
        self._vetted_arc = grown(self._vetted_arc, len(self._ledger.stations))
        unvetted = (self._vetted_arc[rows.station, rows.sat] != rows.arc) & np.isfinite(rows.code_tecu)
        if not unvetted.any():
            return np.asarray(unvetted)
        receiver, code_tecu = receiver_pairs(rows), np.nan_to_num(rows.code_tecu - rows.bias_tecu)
        apart_tecu = np.abs(code_tecu - group_median(receiver, code_tecu, len(receiver))[receiver])
        usual_tecu = group_median(receiver, apart_tecu, len(receiver))[receiver]
        return np.asarray(unvetted & (apart_tecu > WILD_TECU + 3 * rows.bias_sigma_tecu + 5 * usual_tecu))

    def judge(self, time_s: int, modelled: tuple[Ints, Floats, Floats], rows: Latest, drifts: Drifts) -> None:
        self.doubt_tecu *= np.exp(-(time_s - self.checked_s) / _DOUBT_MEMORY_S)
        self.checked_s, self._started_s = time_s, self._started_s or time_s
        misfits = self._meter.misfits(modelled, rows, drifts)
        if len(misfits.row):
            self._judge_code(time_s, rows.rows(misfits.row), misfits)
            self._judge_phase(time_s, rows.rows(misfits.row), misfits)

    def _judge_code(self, time_s: int, rows: Latest, misfits: StationMisfits) -> None:
        ledger, high = self._ledger, rows.elevation_deg > policy.NOTED_DEG
        astray = np.abs(misfits.own_code_tecu) > policy.RAY_DISAGREES.limit * misfits.own_code_sigma_tecu
        sound = np.isfinite(misfits.own_code_tecu) & ~astray
        self._vetted_arc[rows.station[sound], rows.sat[sound]] = rows.arc[sound]
        for row in np.flatnonzero(astray & ~ledger.banned(Scope.CODE)[rows.station, ALL]).tolist():
            name, sat = ledger.stations[rows.station[row]], int(rows.sat[row])
            off_m = abs(misfits.own_code_tecu[row]) * M_PER_TECU
            new = ledger.ban(time_s, policy.RAY_DISAGREES, name, sat, quiet=not high[row], m=off_m)
            if new and high[row] and time_s < self._started_s + YOUNG_S:
                ledger.spoiled.add(name)
        wrong = np.bincount(rows.station, high & ledger.banned(Scope.CODE)[rows.station, rows.sat])
        many = wrong >= np.maximum(np.bincount(rows.station, high) * policy.CODE_DISAGREES.limit, _LEAST_RAYS)
        for station in np.unique(rows.station[astray & high & many[rows.station]]):
            ledger.ban(time_s, policy.CODE_DISAGREES, ledger.stations[station])

        # With one witness, an odd code may be the station's own, and users would not share it. But if it
        # was right earlier in the arc, the arc itself shows whether the users' code has moved or the other.
        fits = np.abs(misfits.shared_code_tecu) * M_PER_TECU < policy.VOUCHED_M
        self._vouched_arc[rows.sat[fits]] = rows.arc[fits]
        odd = np.abs(misfits.shared_code_tecu) > policy.UNVOUCHED.limit * misfits.shared_code_sigma_tecu
        odd &= self._vouched_arc[rows.sat] != rows.arc
        for sat in rows.sat[odd & high & (np.bincount(rows.sat)[rows.sat] == 1)].tolist():
            ledger.ban(time_s, policy.UNVOUCHED, sat=sat, quiet=True)

    def _judge_phase(self, time_s: int, rows: Latest, misfits: StationMisfits) -> None:
        beyond = np.abs(misfits.phase_tecu) > policy.PHASE_DISAGREES.limit * misfits.phase_sigma_tecu
        if not beyond.any():
            return
        compared = np.bincount(rows.station, np.isfinite(misfits.phase_tecu))
        judged = compared >= _LEAST_RAYS
        culprits = judged & (2 * np.bincount(rows.station, beyond) > compared)
        if 2 * culprits.sum() < judged.sum():
            for station in np.flatnonzero(culprits).tolist():
                self._ledger.ban(time_s, policy.PHASE_DISAGREES, self._ledger.stations[station])
            beyond &= ~culprits[rows.station]
        wanted_tecu = np.zeros(SATELLITE_SLOTS)
        np.maximum.at(wanted_tecu, rows.sat[beyond], np.abs(misfits.phase_tecu[beyond]) / 2)
        raised = np.flatnonzero(wanted_tecu).tolist()
        if news := [sat for sat in raised if self._ledger.ban(time_s, policy.SIGMA, sat=sat, quiet=True)]:
            note(time_s, policy.SIGMA, Scope.SIGMA, "", news, tecu=wanted_tecu.max())
        self.doubt_tecu = np.maximum(self.doubt_tecu, wanted_tecu)
