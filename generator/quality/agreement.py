"""Judging each new outlook by its misfits: find the culprit, or else raise sigma."""

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.errors import notes
from formats.gnss.satellites import SATELLITE_SLOTS, satellite_name
from formats.gnss.time import HOUR_S, iso_time
from generator.groups import group_median
from generator.ionosphere.outlook import Outlook
from generator.quality.arcs import M_PER_TECU, Drifts, Latest
from generator.quality.drifts import NOTED_DEG
from generator.quality.ledger import ALL, RAY_BAN_S, Bans, Part
from generator.quality.misfits import Misfits, Yardstick, receiver_pairs

CODE_SIGMAS, PHASE_SIGMAS = 5.0, 3.29
WILD_TECU = 40.0
YOUNG_S = 600
"""An estimator this young has little to lose by starting again, and leans on each code that it has."""
_DOUBT_MEMORY_S = 900
_LEAST_RAYS = 4


class AgreementCheck:
    def __init__(self, bans: Bans) -> None:
        self._bans, self._yardstick = bans, Yardstick()
        self._vetted_arc = np.zeros((0, SATELLITE_SLOTS), np.int64)
        self.doubt_tecu, self._told_s = np.zeros((2, SATELLITE_SLOTS))
        self.checked_s = self._started_s = 0

    def add_station(self) -> None:
        self._yardstick.add_station()
        self._vetted_arc = np.pad(self._vetted_arc, ((0, 1), (0, 0)))

    def restart(self) -> None:
        """For a new estimate."""
        self._yardstick.restart()
        self.doubt_tecu[:], self._started_s = 0, 0

    def is_wild(self, rows: Latest) -> Bools:
        """Code that is far from its receiver's other rays waits until an outlook has been held against it."""
        unvetted = (self._vetted_arc[rows.station, rows.sat] != rows.arc) & np.isfinite(rows.code_tecu)
        if not unvetted.any():
            return np.asarray(unvetted)
        receiver, code_tecu = receiver_pairs(rows), np.nan_to_num(rows.code_tecu - rows.bias_tecu)
        apart_tecu = np.abs(code_tecu - group_median(receiver, code_tecu, len(receiver))[receiver])
        usual_tecu = group_median(receiver, apart_tecu, len(receiver))[receiver]
        return np.asarray(unvetted & (apart_tecu > WILD_TECU + 3 * rows.bias_sigma_tecu + 5 * usual_tecu))

    def judge(self, time_s: int, outlook: Outlook, column: Ints, rows: Latest, drifts: Drifts) -> None:
        """``column`` is each row's station in the outlook, or -1."""
        self.doubt_tecu *= np.exp(-(time_s - self.checked_s) / _DOUBT_MEMORY_S)
        self.checked_s, self._started_s = time_s, self._started_s or time_s
        misfits = self._yardstick.misfits(outlook, column, rows, drifts)
        if len(misfits.row):
            self._judge_code(time_s, rows.rows(misfits.row), misfits)
            self._judge_phase(time_s, rows.rows(misfits.row), misfits)

    def _judge_code(self, time_s: int, rows: Latest, misfits: Misfits) -> None:
        bans = self._bans
        astray = np.abs(misfits.own_code_tecu) > CODE_SIGMAS * misfits.own_code_sigma_tecu
        sound = np.isfinite(misfits.own_code_tecu) & ~astray
        self._vetted_arc[rows.station[sound], rows.sat[sound]] = rows.arc[sound]
        for row in np.flatnonzero(astray & ~bans.holds(time_s, rows.station, ALL, Part.CODE)).tolist():
            station, sat = int(rows.station[row]), int(rows.sat[row])
            cause = f"its two codes are {abs(misfits.own_code_tecu[row]) * M_PER_TECU:.1f} m off the others'"
            noted = rows.elevation_deg[row] > NOTED_DEG
            new = bans.ban(time_s, station, sat, Part.CODE, cause if noted else "")
            bans.ban(time_s, station, sat, Part.RANGES, "")
            if new and noted and time_s < self._started_s + YOUNG_S:
                bans.spoiled.add(bans.names[station])
        self._ban_stations(time_s, rows, astray)

        # With one witness, an odd code may be the station's own, and users would not share it.
        odd = np.abs(misfits.shared_code_tecu) > CODE_SIGMAS * misfits.shared_code_sigma_tecu
        odd &= rows.elevation_deg > NOTED_DEG
        bans.distrusted_s[rows.sat[odd & (np.bincount(rows.sat)[rows.sat] == 1)]] = time_s + RAY_BAN_S / 2

    def _ban_stations(self, time_s: int, rows: Latest, astray: Bools) -> None:
        """A receiver that has a third of its high rays wrong is not to be trusted with the rest."""
        bans, high = self._bans, rows.elevation_deg > NOTED_DEG
        wrong = np.bincount(rows.station, high & bans.holds(time_s, rows.station, rows.sat, Part.CODE))
        many = wrong >= np.maximum(np.bincount(rows.station, high) / 3, _LEAST_RAYS)
        cause = "the code of many satellites disagrees with the other stations'"
        for station in np.unique(rows.station[astray & high & many[rows.station]]).tolist():
            bans.ban(time_s, station, ALL, Part.CODE, cause)
            bans.ban(time_s, station, ALL, Part.RANGES, "")

    def _judge_phase(self, time_s: int, rows: Latest, misfits: Misfits) -> None:
        beyond = np.abs(misfits.phase_tecu) > PHASE_SIGMAS * misfits.phase_sigma_tecu
        if not beyond.any():
            return
        compared = np.bincount(rows.station, np.isfinite(misfits.phase_tecu))
        judged = compared >= _LEAST_RAYS
        culprits = judged & (2 * np.bincount(rows.station, beyond) > compared)
        if 2 * culprits.sum() < judged.sum():
            for station in np.flatnonzero(culprits).tolist():
                self._bans.ban(
                    time_s, station, ALL, Part.ROWS, "its phase disagrees with the other stations'"
                )
            beyond &= ~culprits[rows.station]
        wanted_tecu = np.zeros(SATELLITE_SLOTS)
        np.maximum.at(wanted_tecu, rows.sat[beyond], np.abs(misfits.phase_tecu[beyond]) / 2)
        self._raise_sigma(time_s, wanted_tecu)

    def _raise_sigma(self, time_s: int, wanted_tecu: Floats) -> None:
        news = np.flatnonzero((wanted_tecu > 0) & (self._told_s < time_s - HOUR_S))
        if len(news):
            notes.warning(
                f"the sigma of {', '.join(map(satellite_name, news.tolist()))} is raised by up to "
                f"{wanted_tecu.max():.1f} TECU from {iso_time(time_s)}: the corrections disagree with the "
                "stations' carrier phase, and no one station is to blame"
            )
        self._told_s[news] = time_s
        self.doubt_tecu = np.maximum(self.doubt_tecu, wanted_tecu)
