"""Each satellite's range error from step to step, by carrier phase: its rate, its wander, and its faults.

The ionosphere-free carrier shows a change to about a centimetre, where the code would need minutes.
"""

from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import GLONASS, SATELLITE_SLOTS, system_of
from generator.groups import group_median, grown
from generator.quality import policy
from generator.quality.ledger import Ledger
from generator.ranges.measuring import Measured
from generator.settings import STEP_S

_GLONASS_RUNAWAY_M_S = 0.007  # its clocks are the noisiest
LONGEST_STEP_S = 125.0
_WATCHED_DEG = 7.0  # lower down, the troposphere's own changes are too large
_LEAST_CLOCK_ROWS = 4
_RUNAWAY_S, _RATE_S, _WANDER_S, _ROUGHNESS_S = 90.0, 600.0, 1200.0, 400.0  # the averages' memories
_USUAL_RATE_M_S = 1.5e-4
# By system, until a satellite's own is known: the variance that its error gains in a second.
_FIRST_WANDER_M2_S = np.array([2e-5, 6e-5, 5e-6, 1e-5, 1e-5])
_FORGET_S = 1800
_LEAST_UPSET_ROWS = 3
_CARRIER_CHANGE_M = 0.1  # the most that noise and healthy clocks leave of a step, RMS
_LEAST_SLIP_M = 0.3
_SPAN_S = 256  # longer than any step, so that times modulo this differ

_LAST = np.dtype(
    [
        ("arc", np.int64),
        *((name, float) for name in ("time_s", "carrier_m", "multipath_m", "delay_m", "delay_m_s")),
        ("design", float, 4),
    ]
)


class _Changes(NamedTuple):
    """Since the step before, less the station's clock, for the rows that have an unbroken past."""

    row: Ints
    step_s: Floats
    carrier_m: Floats
    code_m: Floats
    """Both are free of the ionosphere."""
    bend_m: Floats
    """The ionosphere's second difference."""


class Findings(NamedTuple):
    slipped: Bools
    """By row: its phase has slipped unflagged."""
    moves_m: dict[int, Floats]
    """By station: its antenna has just moved by so much."""
    retimed_ms: dict[int, float]
    """By station: its time tags have just stepped against its ranges by so much."""
    followed: Ints
    change_m: Floats
    """The rows whose carriers went on soundly, and by how much they changed, less their station's clock."""


class Watch:
    """Arrays are by satellite number."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._last = np.zeros((0, SATELLITE_SLOTS), _LAST)
        self._seen_s = np.zeros(SATELLITE_SLOTS)
        self._recent_m_s, self._mean_m_s = np.zeros((2, SATELLITE_SLOTS))
        self.wander_m2_s: Floats = _FIRST_WANDER_M2_S[system_of(np.arange(SATELLITE_SLOTS))]
        self.roughness_m2: Floats = np.zeros(SATELLITE_SLOTS)
        """The mean square of the ionosphere's second difference, step by step. Storms raise it."""

    def rate_m_s(self, sats: Ints) -> Floats:
        """The recent mean rate, trusted as far as the satellite's wander allows."""
        noise_m2_s2 = self.wander_m2_s[sats] / (2 * _RATE_S)
        return np.asarray(self._mean_m_s[sats] * _USUAL_RATE_M_S**2 / (_USUAL_RATE_M_S**2 + noise_m2_s2))

    def switch(self, sats: Ints, change_m: Floats) -> None:
        """The satellites' ephemerides have changed, and their excess by so much; NaN if that is not known."""
        self._last["carrier_m"][:, sats] += change_m

    def forget(self, stations: Ints) -> None:
        """Their ranges are computed from another place or time from now on, which is no move."""
        self._last["arc"][stations[stations < len(self._last)]] = 0

    def mark(self, sats: Ints, time_s: int, rule: policy.Rule) -> None:
        for sat in sats.tolist():
            self._ledger.ban(time_s, rule, sat=sat, m=rule.limit)

    def update(self, time_s: int, station: Ints, rows: Measured, offset_m: Floats) -> Findings:
        """``offset_m`` is what the survey knows of each station: (station, the columns of a row's design)."""
        self._last = grown(self._last, len(offset_m))
        changes = self._changes(station, rows, offset_m)
        findings = Findings(np.zeros(len(station), bool), {}, {}, changes.row, changes.carrier_m)
        sat, carrier_m, code_m = rows.sat[changes.row], changes.carrier_m, changes.code_m
        steady = np.abs(carrier_m) <= _LEAST_SLIP_M
        if not steady.all() or rows.spiked.any():
            # A satellite's clock moves code and carrier alike. A slip moves the carrier alone.
            slip = ~steady & (np.abs(code_m) < np.abs(code_m - carrier_m))
            upset = _upset_stations(station, rows, changes, ~steady & ~slip, findings)
            moved = np.isin(station[changes.row], [*findings.moves_m, *findings.retimed_ms])
            findings.slipped[changes.row[slip & ~moved]] = True
            far = np.abs(carrier_m) > policy.RANGE_JUMP.limit
            code_far = rows.spiked[changes.row] & (np.abs(code_m) > policy.CODE_JUMP.limit)
            self._mark_if_most_see(time_s, sat[~upset], (far & ~slip)[~upset], policy.RANGE_JUMP)
            self._mark_if_most_see(time_s, sat[~upset], code_far[~upset], policy.CODE_JUMP)
            steady = ~far & ~slip & ~upset
        if steady.any():
            sats, which = np.unique(sat[steady], return_inverse=True)
            rate_m_s = group_median(which, (carrier_m / changes.step_s)[steady], len(sats))
            bend_m2 = group_median(which, changes.bend_m[steady] ** 2, len(sats))
            self._follow(time_s, sats, rate_m_s, bend_m2, float(changes.step_s.mean()))
        return findings._replace(followed=changes.row[steady], change_m=carrier_m[steady])

    def _mark_if_most_see(self, time_s: int, sat: Ints, seen: Bools, rule: policy.Rule) -> None:
        """A reflection is one station's; a satellite's fault shows at most of them."""
        self.mark(np.flatnonzero(2 * np.bincount(sat, seen) > np.bincount(sat)), time_s, rule)

    def _changes(self, station: Ints, rows: Measured, offset_m: Floats) -> _Changes:
        last, now = self._last[station, rows.sat], np.empty(len(station), _LAST)
        step_s = rows.time_s - last["time_s"]
        goes_on = (last["arc"] == rows.arc) & (step_s > 0) & (step_s <= LONGEST_STEP_S)
        now["arc"], now["time_s"], now["design"] = rows.arc, rows.time_s, rows.design
        now["carrier_m"] = rows.excess_m - rows.multipath_m - rows.phase_delay_m
        now["multipath_m"], now["delay_m"] = rows.multipath_m, rows.phase_delay_m
        now["delay_m_s"] = (rows.phase_delay_m - last["delay_m"]) / np.where(goes_on, step_s, np.nan)
        self._last[station, rows.sat] = now

        carrier_m = now["carrier_m"] - last["carrier_m"]
        carrier_m -= np.einsum("ij,ij->i", rows.design - last["design"], offset_m[station])
        row = np.flatnonzero(goes_on & np.isfinite(carrier_m) & (rows.elevation_deg >= _WATCHED_DEG))
        # A station's clock is common to its changes over the same span. Spans are told apart to 0.25 s.
        ends = np.rint(4 * np.array([rows.time_s[row] % _SPAN_S, step_s[row]])).astype(np.int64)
        _, span, sizes = np.unique(
            (station[row] * 4 * _SPAN_S + ends[0]) * 4 * _SPAN_S + ends[1],
            return_inverse=True,
            return_counts=True,
        )
        row, span = row[sizes[span] >= _LEAST_CLOCK_ROWS], span[sizes[span] >= _LEAST_CLOCK_ROWS]
        carrier_m, code_m = carrier_m[row], (carrier_m + rows.multipath_m - last["multipath_m"])[row]
        return _Changes(
            row=row,
            step_s=step_s[row],
            carrier_m=carrier_m - group_median(span, carrier_m, len(sizes))[span],
            code_m=code_m - group_median(span, code_m, len(sizes))[span],
            bend_m=np.nan_to_num(STEP_S * (now["delay_m_s"] - last["delay_m_s"])[row]),
        )

    def _follow(self, time_s: int, sats: Ints, rate_m_s: Floats, bend_m2: Floats, step_s: float) -> None:
        risen = sats[self._seen_s[sats] < time_s - _FORGET_S]
        self._recent_m_s[risen] = self._mean_m_s[risen] = self.roughness_m2[risen] = 0
        self._seen_s[sats] = time_s
        wander_m2_s = (rate_m_s - self._mean_m_s[sats]) ** 2 * step_s
        for average, sample, memory_s in (
            (self._recent_m_s, rate_m_s, _RUNAWAY_S),
            (self._mean_m_s, rate_m_s, _RATE_S),
            (self.wander_m2_s, wander_m2_s, _WANDER_S),
            (self.roughness_m2, bend_m2, _ROUGHNESS_S),
        ):
            average[sats] += (sample - average[sats]) * -np.expm1(-step_s / memory_s)
        limit_m_s = np.where(system_of(sats) == GLONASS, _GLONASS_RUNAWAY_M_S, policy.RUNAWAY.limit)
        self.mark(sats[np.abs(self._recent_m_s[sats]) > limit_m_s], time_s, policy.RUNAWAY)


def _upset_stations(
    station: Ints, rows: Measured, changes: _Changes, jumped: Bools, findings: Findings
) -> Bools:
    """The changes at stations where many satellites jumped at once, which is the station's own doing.

    Where a step of the time tags or a move of the antenna explains them all, it goes into ``findings``.
    """
    owner = station[changes.row]
    jumps, watched = np.bincount(owner, jumped), np.bincount(owner)
    upset = np.flatnonzero((jumps >= _LEAST_UPSET_ROWS) & (3 * jumps >= watched))
    for index in upset.tolist():
        own = owner == index
        row, change_m = changes.row[own], changes.carrier_m[own]
        if (step_ms := _explained(-rows.rate_m_s[row] / 1000, change_m)) is not None:
            findings.retimed_ms[index] = float(step_ms[0])
        elif (move_m := _explained(rows.design[row, :3], change_m)) is not None:
            findings.moves_m[index] = move_m
    return np.isin(owner, upset)


def _explained(design: Floats, change_m: Floats) -> Floats | None:
    design = np.column_stack([design, np.ones(len(change_m))])
    solution, squared_m2, *_ = np.linalg.lstsq(design, change_m, rcond=None)
    spare = len(change_m) - design.shape[1]
    fits = spare >= 2 and squared_m2.size and squared_m2[0] < spare * _CARRIER_CHANGE_M**2
    return np.asarray(solution[:-1], float) if fits else None
