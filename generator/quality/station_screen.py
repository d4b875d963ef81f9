"""One station's screening. A verdict depends on its epoch and earlier ones, however they come in pieces."""

from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.errors import notes
from formats.gnss.satellites import SATELLITE_SLOTS, satellite_name
from formats.gnss.time import HOUR_S, iso_time
from generator.orbits import Orbits
from generator.quality.code_and_phase import Carriers
from generator.quality.diagnosis import diagnose
from generator.quality.epochs import EpochRows, Fault, apart_from_clock, typical

MISFIT_M = 200.0
"""Twice what the atmosphere and the signal's travel time leave in a sound station's ranges."""
STRANGER_M = 20e3
"""A range that is off by more belongs to another ephemeris, or to another satellite."""
_UNDERGROUND_DEG = -10.0  # lower than any mountain top sees
_DIAGNOSIS_HOLDS_S = 1800
_DIAGNOSIS_HOLDS_RATIO = 2.0
_STRANGER_HOLDS_S = 600
_PASSING_S = 120  # old receivers often slip hugely twice in a row, which is not worth a note
_CARRIERS_HOLD_S = 300  # so that a fault near its limit does not come and go
_REMIND_S = 6 * HOUR_S

UNDERGROUND = Fault("it tracks satellites far below its horizon", "check its position and clock")


class Verdicts(NamedTuple):
    kept: Bools
    ranges_sound: Bools
    """Those of the kept rows that may serve for range corrections too."""


class StationScreen:
    def __init__(self) -> None:
        self.fault: Fault | None = None
        """At the latest epoch."""
        self._carriers = Carriers()
        self._of_ranges: Fault | None = None
        self._of_carriers: Fault | None = None
        self._diagnosed_s, self._diagnosed_m, self._carriers_s = -np.inf, 0.0, -np.inf
        self._told_s, self._stranger_s = np.full((2, SATELLITE_SLOTS), -np.inf)
        self._astray_s = np.zeros((SATELLITE_SLOTS, 2))
        """The first and last time of each satellite's latest run of refused rows."""

    def judge(self, station: str, position_m: Floats, rows: EpochRows, orbits: Orbits) -> Verdicts:
        if not len(rows.sat):
            return Verdicts(np.zeros(0, bool), np.zeros(0, bool))
        opens = np.diff(rows.time_s, prepend=-np.inf) > 0
        epoch, edges = np.cumsum(opens) - 1, np.append(np.flatnonzero(opens), len(opens))
        misfit_m = apart_from_clock(rows.excess_m, epoch, rows.sat)
        usual_m = typical(np.maximum(np.abs(misfit_m) - rows.doubt_m, 0), epoch)
        found = self._carriers.judge(rows, epoch)
        underground = _underground(rows.elevation_deg, epoch)

        fatal, flawed = np.zeros((2, len(usual_m)), bool)
        suspect = np.any([usual_m > MISFIT_M, underground, *(at for at, _ in found.faults)], axis=0)
        for index in range(0 if self.fault or self._of_ranges else _first(suspect), len(suspect)):
            if not (suspect[index] or self.fault or self._of_ranges):
                continue
            if not np.isnan(usual_m[index]):
                own = rows.rows(slice(*edges[index : index + 2]))
                self._judge_ranges(own, usual_m[index], position_m, orbits)
            time_s = rows.time_s[edges[index]]
            of_carriers = next((fault for at, fault in found.faults if at[index]), None)
            if of_carriers:
                self._of_carriers, self._carriers_s = of_carriers, time_s
            elif found.judged[index] and time_s >= self._carriers_s + _CARRIERS_HOLD_S:
                self._of_carriers = None
            faults = self._of_carriers, self._of_ranges, UNDERGROUND if underground[index] else None
            self._settle(station, time_s, [fault for fault in faults if fault])
            fatal[index], flawed[index] = bool(self.fault and self.fault.fatal), bool(self.fault)

        # Where all ranges misfit, only a much larger miss tells against one satellite.
        stranger = ~fatal[epoch] & (np.abs(misfit_m) > STRANGER_M + rows.doubt_m + 10 * usual_m[epoch])
        self._tell_of_satellites(
            station, rows, misfit_m, stranger & ~flawed[epoch], found.astray & ~flawed[epoch]
        )
        return Verdicts(~(fatal[epoch] | self._lately(rows, stranger) | found.astray), ~flawed[epoch])

    def _lately(self, rows: EpochRows, stranger: Bools) -> Bools:
        """Those and the rows soon after them, since a wrong orbit's range may cross the right one."""
        last_s = self._stranger_s[rows.sat]
        for sat in np.unique(rows.sat[stranger]).tolist():
            own = np.flatnonzero(rows.sat == sat)
            last_s[own] = np.maximum.accumulate(np.where(stranger[own], rows.time_s[own], last_s[own]))
            self._stranger_s[sat] = last_s[own[-1]]
        return np.asarray(rows.time_s < last_s + _STRANGER_HOLDS_S)

    def _judge_ranges(self, rows: EpochRows, usual_m: float, position_m: Floats, orbits: Orbits) -> None:
        """A diagnosis is slow, so it holds while the misfit stays much the same."""
        time_s, ratio = rows.time_s[0], _DIAGNOSIS_HOLDS_RATIO
        if usual_m <= MISFIT_M:
            self._of_ranges, self._diagnosed_m = None, 0.0
        elif time_s >= self._diagnosed_s + _DIAGNOSIS_HOLDS_S or not (
            self._diagnosed_m / ratio < usual_m < self._diagnosed_m * ratio
        ):
            self._of_ranges = diagnose(rows, position_m, orbits)
            self._diagnosed_s, self._diagnosed_m = time_s, usual_m

    def _settle(self, station: str, time_s: float, faults: list[Fault]) -> None:
        """Take the gravest fault, and say so if it is of another kind than before."""
        was, fault = self.fault, max(faults, key=lambda fault: fault.fatal, default=None)
        self.fault = fault
        if was and not fault:
            notes.info(f"station {station} is in use again from {iso_time(time_s)}")
        elif fault and (not was or (was.way_out, was.fatal) != (fault.way_out, fault.fatal)):
            fate = "is set aside" if fault.fatal else "gives no range corrections"
            notes.warning(f"station {station} {fate} from {iso_time(time_s)}: {fault.cause}; {fault.way_out}")

    def _tell_of_satellites(
        self, station: str, rows: EpochRows, misfit_m: Floats, stranger: Bools, astray: Bools
    ) -> None:
        for row in np.flatnonzero(stranger | astray).tolist():
            sat, time_s = rows.sat[row], rows.time_s[row]
            if time_s > self._astray_s[sat, 1] + _PASSING_S:
                self._astray_s[sat, 0] = time_s
            self._astray_s[sat, 1] = time_s
            passing = not stranger[row] and time_s < self._astray_s[sat, 0] + _PASSING_S
            if passing or time_s < self._told_s[sat] + _REMIND_S:
                continue
            cause = "its code or its carrier phase does not follow the satellite"
            if stranger[row]:
                cause = (
                    f"its range is {abs(misfit_m[row]) / 1000:,.0f} km from what its ephemeris gives; "
                    "that record is wrong, or the receiver tracks another satellite under this name"
                )
            notes.warning(
                f"{satellite_name(sat)} is left out at station {station} at {iso_time(time_s)}: {cause}"
            )
            self._told_s[sat] = time_s


def _first(flags: Bools) -> int:
    return int(np.argmax(np.append(flags, True)))


def _underground(elevation_deg: Floats, epoch: Ints) -> Bools:
    """The epochs at which a quarter of the satellites would be seen through the Earth. It needs no code."""
    hidden = np.bincount(epoch, elevation_deg < _UNDERGROUND_DEG)
    return np.asarray((hidden >= 2) & (4 * hidden >= np.bincount(epoch, np.isfinite(elevation_deg))))
