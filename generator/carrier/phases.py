"""Each station's carrier phase from step to step: its receiver's clock, its slips, its rate and its noise.

The first anchor's phase is followed as it is. Every other station's is followed less the first anchor's,
which takes the satellites' clocks out. With F the ionosphere-free phase and I the ionosphere's delay, both
less the range model, the open signal's phase is F - I.
"""

from typing import NamedTuple

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS, system_of
from generator.groups import group_median, grown
from generator.quality import policy
from generator.settings import STEP_S

FURTHER_STEPS = 4
"""The message states a further anchor's sigma at this age, and the first anchor's after one step."""
LEAST_CLOCK_ROWS = 4
SAME_EPOCH_S = 0.025  # time tags carry the receivers' clocks, of up to some 11 ms

# Memories, in steps. A satellite's clock has mostly white frequency noise, so F's rate is a long mean, which
# starts from zero as if two steps had shown that. The ionosphere's rate changes within minutes.
_FREE_STEPS, _FREE_PRIOR_STEPS, _DELAY_STEPS, _NOISE_STEPS = 20, 2, 2, 16
_NOISE_PRIOR_STEPS = 3
_CLOCK_PULL = 0.1  # of the rates' common part, which the clock takes up in a step so that it cannot drift
# The noise of one step until a satellite's own is known: F by system, F between stations, and I.
_FIRST_FREE_M = np.array([0.025, 0.05, 0.012, 0.015, 0.012])
_FIRST_BETWEEN_M, _FIRST_DELAY_M, _LEAST_NOISE_M = 0.012, 0.012, 0.003
_UNKNOWN_DELAY_M = 0.15  # the ionosphere's first step, with no rate to go by
_FORGET_S = 1800
# What the slips that are hardest to see add to (F, I), in metres, for GPS L1 and L2: one cycle on both, and
# half a cycle on the first. Other pairs of bands differ by a tenth.
_SMALLEST_SLIPS_M = np.array([[0.107, -0.083], [0.242, 0.147]])

_ARC = np.dtype(
    [
        *((name, np.int64) for name in ("arc", "steps", "noise_steps", "jumped")),
        *((name, float) for name in ("time_s", "since_s", "free_m", "delay_m", "free_m_s", "delay_m_s")),
        *((name, float) for name in ("free_m2", "delay_m2", "phase_m2")),
        ("design", float, 4),
        ("misses_m", float, FURTHER_STEPS),
        ("rates_m_s", float, FURTHER_STEPS),
    ]
)


class PhaseRows(NamedTuple):
    """One epoch of each station, less the range model."""

    station: Ints
    sat: Ints
    time_s: Floats
    arc: Ints
    elevation_deg: Floats
    free_m: Floats
    delay_m: Floats
    design: Floats
    """What ``free_m`` gains for each metre that the antenna is off in x, y and z, or the wet delay is."""

    def rows(self, which: Bools | Ints) -> "PhaseRows":
        return PhaseRows._make(column[which] for column in self)


class Phases(NamedTuple):
    """For each of a step's rows."""

    value_m: Floats
    """The open signal's phase less the station's clock. It means something only where ``known``."""
    rate_m_s: Floats
    sigma_m: Floats
    """Of the value when it is carried on with the rate, for one step or for ``FURTHER_STEPS``."""
    since_s: Floats
    """The epoch from which the whole cycles are unbroken."""
    known: Bools
    compared: Bools
    """The row could be compared with the one before. The rest is about that change."""
    steady: Bools
    free_m: Floats
    """F's change, less the clock's."""
    free_miss_m: Floats
    free_m2: Floats
    delay_m_s: Floats
    delay_is_steady: Bools
    design: Floats
    """The change of the design."""


class PhaseTracker:
    def __init__(self) -> None:
        self._arcs = np.zeros((0, SATELLITE_SLOTS), _ARC)
        self._clock_m: Floats = np.zeros(0)
        self.clock_since_s: Floats = np.zeros(0)
        """By station: the epoch from which its clock has been followed."""

    def switch(self, station: Ints, sat: Ints, change_m: Floats) -> None:
        """These rows' ephemerides have changed, and their F by so much; NaN if that is not known."""
        self._arcs = grown(self._arcs, int(station.max()) + 1)
        self._arcs["free_m"][station, sat] += change_m

    def forget(self, station: int) -> None:
        self._arcs[station : station + 1] = np.zeros((), _ARC)

    def update(self, rows: PhaseRows, first: int) -> Phases:
        """Every satellite of ``rows`` must have a row at the station ``first``, of the same epoch."""
        stations = int(rows.station.max()) + 1
        self._arcs, self._clock_m = grown(self._arcs, stations), grown(self._clock_m, stations)
        self.clock_since_s = grown(self.clock_since_s, stations)
        arcs, further = self._arcs[rows.station, rows.sat], rows.station != first
        place = np.zeros(SATELLITE_SLOTS, np.int64)
        place[rows.sat[~further]] = np.flatnonzero(~further)
        at_first = place[rows.sat]

        step_s = rows.time_s - arcs["time_s"]
        free_m, delay_m = rows.free_m - arcs["free_m"], rows.delay_m - arcs["delay_m"]
        compared = (arcs["arc"] == rows.arc) & (step_s <= policy.CARRIER_GAP_S) & np.isfinite(free_m)
        # A station that has missed a step cannot be compared with a first anchor that has not.
        compared &= compared[at_first] & (np.abs(step_s - step_s[at_first]) < 2 * SAME_EPOCH_S)
        # The clock's change is common only to the rows that the station's last epoch had too.
        last_s = self._arcs["time_s"][:stations].max(axis=1)[rows.station]
        compared &= (arcs["time_s"] == last_s) & (step_s > 0)
        free_m = np.where(compared, free_m - further * np.nan_to_num(free_m[at_first]), 0)
        delay_m = np.where(compared, delay_m - further * delay_m[at_first], 0)
        _start(arcs, step_s > _FORGET_S, rows.sat, further)
        step_s = np.where(compared, step_s, STEP_S)

        free_m2 = arcs["free_m2"] * step_s / STEP_S
        free_miss_m = free_m - arcs["free_m_s"] * step_s
        clock_m, compared = self._clock_change_m(rows, compared, free_miss_m, free_m2, free_m)
        free_m, free_miss_m = free_m - clock_m, (free_miss_m - clock_m) * compared
        delay_miss_m = delay_m - arcs["delay_m_s"] * step_s
        delay_m2 = np.where(arcs["steps"] > 0, arcs["delay_m2"], _UNKNOWN_DELAY_M**2) * (step_s / STEP_S) ** 2
        jumped = compared & _has_slipped(free_miss_m, free_m2, delay_miss_m, delay_m2)
        # If many jump at once, nothing says that the rest were the ones to stay.
        counts = np.bincount(rows.station, compared), np.bincount(rows.station, jumped)
        upset = (counts[1] >= policy.CARRIER_UPSET_SHARE * counts[0])[rows.station]
        jumped |= compared & upset
        self.clock_since_s[rows.station[upset]] = rows.time_s[upset]
        steady = compared & ~jumped & ~jumped[at_first]

        # A second jump in a row means that the rates or the noise were wrong, so it is learned from.
        learns = compared & (~jumped | (arcs["jumped"] > 0))
        had_rate = arcs["steps"] > 0
        _learn_noise(arcs, learns & had_rate, further, free_miss_m, delay_miss_m, step_s)
        arcs["steps"] = np.where(compared, arcs["steps"] + learns, 0)
        steps = np.maximum(arcs["steps"], 1)
        free_gain = learns / np.minimum(steps + _FREE_PRIOR_STEPS, _FREE_STEPS)
        arcs["free_m_s"] += free_gain * np.clip(free_miss_m, -0.2, 0.2) / step_s
        arcs["delay_m_s"] += learns / np.minimum(steps, _DELAY_STEPS) * delay_miss_m / step_s
        # The first change only gives the rate, so a slip in it would go unseen.
        arcs["since_s"] = np.where(steady & had_rate, arcs["since_s"], rows.time_s)
        arcs["since_s"] = np.maximum(arcs["since_s"], arcs["since_s"][at_first])
        design = rows.design - arcs["design"]
        arcs["jumped"] = jumped
        for name in ("arc", "time_s", "free_m", "delay_m", "design"):
            arcs[name] = getattr(rows, name)
        self._arcs[rows.station, rows.sat] = arcs

        phase_m = rows.free_m - rows.delay_m
        return Phases(
            value_m=phase_m - further * phase_m[at_first] - self._clock_m[rows.station],
            rate_m_s=arcs["free_m_s"] - arcs["delay_m_s"],
            sigma_m=np.sqrt(arcs["phase_m2"]),
            since_s=arcs["since_s"],
            known=arcs["steps"] > 0,
            compared=compared,
            steady=steady,
            free_m=free_m,
            free_miss_m=free_miss_m,
            free_m2=free_m2,
            delay_m_s=delay_m / step_s,
            delay_is_steady=delay_miss_m**2 < policy.CARRIER_SLIP_SIGMAS**2 * delay_m2,
            design=design,
        )

    def _clock_change_m(
        self, rows: PhaseRows, compared: Bools, miss_m: Floats, variance_m2: Floats, change_m: Floats
    ) -> tuple[Floats, Bools]:
        """For each row, that of its station; and the rows of the stations that have enough to tell it."""
        station, stations = rows.station, len(self._clock_m)
        compared = compared & (np.bincount(station, compared)[station] >= LEAST_CLOCK_ROWS)
        wanted_m = miss_m + _CLOCK_PULL * (change_m - miss_m)
        median_m = group_median(station[compared], wanted_m[compared], stations)
        off_m = wanted_m - median_m[station]
        weight = compared / (variance_m2 + off_m**2 / 4)
        weight *= off_m**2 < policy.CARRIER_SLIP_SIGMAS**2 * (variance_m2 + _FIRST_BETWEEN_M**2)
        total = np.maximum(np.bincount(station, weight, stations), 1e-9)
        clock_m = median_m + np.bincount(station, weight * off_m, stations) / total
        self._clock_m += clock_m
        return clock_m[station], compared


def _start(arcs: np.ndarray, risen: Bools, sat: Ints, further: Bools) -> None:
    if risen.any():
        free_m2 = np.where(further, _FIRST_BETWEEN_M, _FIRST_FREE_M[system_of(sat)])[risen] ** 2
        arcs[risen] = np.zeros((), _ARC)
        arcs["free_m2"][risen], arcs["delay_m2"][risen] = free_m2, _FIRST_DELAY_M**2
        arcs["phase_m2"][risen] = free_m2 + _FIRST_DELAY_M**2 * np.where(further[risen], FURTHER_STEPS, 1)


def _has_slipped(free_m: Floats, free_m2: Floats, delay_m: Floats, delay_m2: Floats) -> Bools:
    """Whether the misses are too large for noise, or nearer to one of the smallest slips than to none."""
    slip_free_m, slip_delay_m = _SMALLEST_SLIPS_M.T[:, :, None]
    along = np.abs(slip_free_m * free_m / free_m2 + slip_delay_m * delay_m / delay_m2)
    share = along / (slip_free_m**2 / free_m2 + slip_delay_m**2 / delay_m2)
    gross = free_m**2 / free_m2 + delay_m**2 / delay_m2 > policy.CARRIER_SLIP_SIGMAS**2
    moved = np.abs(free_m - delay_m) > policy.CARRIER_LEAST_SLIP_M
    return np.asarray(moved & (gross | (share > 0.5).any(axis=0)))


def _learn_noise(
    arcs: np.ndarray, learns: Bools, further: Bools, free_m: Floats, delay_m: Floats, step_s: Floats
) -> None:
    """From this step's misses. Call it before the rates take them up."""
    rate_m_s = arcs["free_m_s"] - arcs["delay_m_s"]
    # Column k is the miss of the prediction that was made k + 1 steps ago.
    misses_m, rates_m_s = arcs["misses_m"], arcs["rates_m_s"]
    misses_m[:, 1:], rates_m_s[:, 1:] = misses_m[:, :-1].copy(), rates_m_s[:, :-1].copy()
    misses_m[:, 0], rates_m_s[:, 0] = 0, rate_m_s
    misses_m += (free_m - delay_m)[:, None] + (rate_m_s[:, None] - rates_m_s) * step_s[:, None]
    misses_m[~learns], rates_m_s[~learns] = 0, np.nan
    phase_m = np.where(further, misses_m[:, -1], misses_m[:, 0])

    arcs["noise_steps"] += learns
    gain = learns / np.minimum(arcs["noise_steps"] + _NOISE_PRIOR_STEPS, _NOISE_STEPS)
    for name, miss_m in (("free_m2", free_m), ("delay_m2", delay_m), ("phase_m2", phase_m)):
        was_m2 = arcs[name]
        sample_m2 = np.clip(miss_m**2, 0, 25 * was_m2) + _LEAST_NOISE_M**2 / 2
        was_m2 += gain * np.where(np.isnan(miss_m), 0, sample_m2 - was_m2)
