"""One station's screening. A verdict depends on its epoch and earlier ones, however they come in pieces."""

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS
from generator.orbits import Orbits
from generator.quality import policy
from generator.quality.code_and_phase import Carriers
from generator.quality.diagnosis import diagnose
from generator.quality.epochs import EpochRows, Fault, apart_from_clock, typical
from generator.quality.ledger import Ledger
from generator.verdict import Scope

_DIAGNOSIS_HOLDS_S = 1800
_DIAGNOSIS_HOLDS_RATIO = 2.0
_CARRIERS_HOLD_S = 300  # so that a fault near its limit does not come and go


class StationScreen:
    def __init__(self) -> None:
        self.ledger = Ledger()
        self.fault: Fault | None = None
        """At the latest epoch."""
        self._carriers = Carriers()
        self._of_ranges: Fault | None = None
        self._of_carriers: Fault | None = None
        self._diagnosed_s, self._diagnosed_m, self._carriers_s = -np.inf, 0.0, -np.inf
        self._wrong_orbit_s = np.full(SATELLITE_SLOTS, -np.inf)

    def judge(self, station: str, position_m: Floats, rows: EpochRows, orbits: Orbits) -> Bools:
        """The rows to keep."""
        if not len(rows.sat):
            return np.zeros(0, bool)
        opens = np.diff(rows.time_s, prepend=-np.inf) > 0
        epoch, edges = np.cumsum(opens) - 1, np.append(np.flatnonzero(opens), len(opens))
        misfit_m = apart_from_clock(rows.excess_m, epoch, rows.sat)
        usual_m = typical(np.maximum(np.abs(misfit_m) - rows.doubt_m, 0), epoch)
        found = self._carriers.judge(rows, epoch)
        underground = _underground(rows.elevation_deg, epoch)

        fatal, flawed = np.zeros((2, len(usual_m)), bool)
        suspect = np.any(
            [usual_m > policy.MISFIT.limit, underground, *(at for at, _ in found.faults)], axis=0
        )
        for index in range(0 if self.fault or self._of_ranges else _first(suspect), len(suspect)):
            if not (suspect[index] or self.fault or self._of_ranges):
                continue
            if not np.isnan(usual_m[index]):
                own = rows.rows(slice(*edges[index : index + 2]))
                self._judge_ranges(own, usual_m[index], position_m, orbits)
            time_s = rows.time_s[edges[index]]
            of_carriers = next((Fault(rule, {}) for at, rule in found.faults if at[index]), None)
            if of_carriers:
                self._of_carriers, self._carriers_s = of_carriers, time_s
            elif found.judged[index] and time_s >= self._carriers_s + _CARRIERS_HOLD_S:
                self._of_carriers = None
            below = Fault(policy.UNDERGROUND, {}) if underground[index] else None
            faults = filter(None, (self._of_carriers, self._of_ranges, below))
            self.fault = max(faults, key=lambda fault: fault.fatal, default=None)
            rule, facts = self.fault or (None, {})
            self.ledger.stand(time_s, station, rule, **facts)
            fatal[index], flawed[index] = bool(self.fault and self.fault.fatal), bool(self.fault)

        # Where all ranges misfit, only a much larger miss tells against one satellite.
        limit_m = policy.WRONG_ORBIT.limit + rows.doubt_m + 10 * usual_m[epoch]
        wrong_orbit = ~fatal[epoch] & (np.abs(misfit_m) > limit_m)
        for row in np.flatnonzero((wrong_orbit | found.astray) & ~flawed[epoch]).tolist():
            sat, time_s = int(rows.sat[row]), rows.time_s[row]
            if wrong_orbit[row]:
                self.ledger.ban(time_s, policy.WRONG_ORBIT, station, sat, km=abs(misfit_m[row]) / 1000)
                continue
            ban = self.ledger.bans.get((station, sat, Scope.DATA))
            lasts = ban and ban.holds_at(time_s) and time_s >= ban.since_s + policy.RAY_PARTED.limit
            self.ledger.ban(time_s, policy.RAY_PARTED, station, sat, quiet=not lasts)
        self.ledger.release(rows.time_s[-1])
        return np.asarray(~(fatal[epoch] | self._lately(rows, wrong_orbit) | found.astray))

    def _lately(self, rows: EpochRows, wrong_orbit: Bools) -> Bools:
        """Those and the rows soon after them, since a wrong orbit's range may cross the right one."""
        last_s = self._wrong_orbit_s[rows.sat]
        for sat in np.unique(rows.sat[wrong_orbit]).tolist():
            own = np.flatnonzero(rows.sat == sat)
            last_s[own] = np.maximum.accumulate(np.where(wrong_orbit[own], rows.time_s[own], last_s[own]))
            self._wrong_orbit_s[sat] = last_s[own[-1]]
        return np.asarray(rows.time_s < last_s + policy.WRONG_ORBIT.hold_s)

    def _judge_ranges(self, rows: EpochRows, usual_m: float, position_m: Floats, orbits: Orbits) -> None:
        """A diagnosis is slow, so it holds while the misfit stays much the same."""
        time_s, ratio = rows.time_s[0], _DIAGNOSIS_HOLDS_RATIO
        if usual_m <= policy.MISFIT.limit:
            self._of_ranges, self._diagnosed_m = None, 0.0
        elif time_s >= self._diagnosed_s + _DIAGNOSIS_HOLDS_S or not (
            self._diagnosed_m / ratio < usual_m < self._diagnosed_m * ratio
        ):
            self._of_ranges = diagnose(rows, position_m, orbits)
            self._diagnosed_s, self._diagnosed_m = time_s, usual_m


def _first(flags: Bools) -> int:
    return int(np.argmax(np.append(flags, True)))


def _underground(elevation_deg: Floats, epoch: Ints) -> Bools:
    """The epochs at which a quarter of the satellites would be seen through the Earth. It needs no code."""
    hidden = np.bincount(epoch, elevation_deg < policy.UNDERGROUND.limit)
    return np.asarray((hidden >= 2) & (4 * hidden >= np.bincount(epoch, np.isfinite(elevation_deg))))
