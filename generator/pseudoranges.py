"""What a single-frequency receiver measures, and the delay that a second frequency would have shown it."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.carriers import carrier_hz
from formats.gnss.carriers import open_band as open_band
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.observations import Observations
from formats.gnss.satellites import GLONASS, row_key, system_of
from generator.orbits import Orbits
from generator.series import SlantTec

_OPEN_SIGNAL_FIRST = "CIXBQLSZAEWPY"
_SLIP_M = 10.0
_LONGEST_GAP_S = 125.0
_KNOWN_BIAS_TECU = 6.0


@dataclass(frozen=True)
class Ranges:
    """Pseudoranges on L1, G1, E1 and B1I, in order of time, then satellite."""

    time_s: Floats
    sat: Ints
    range_m: Floats
    m_per_tecu: Floats
    arc: Ints
    """The same number along unbroken phase."""

    def rows(self, which: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, column.name)[which] for column in fields(self)))


@dataclass(frozen=True)
class Signals:
    """All that is measured on L1, G1, E1 and B1I, row for row with the observations; NaN for what is not."""

    time_s: Floats
    sat: Ints
    range_m: Floats
    phase_m: Floats
    lock_lost: Bools
    range_rate_m_s: Floats
    """From the Doppler shift."""
    strength_db_hz: Floats
    m_per_tecu: Floats
    half_cycle: Bools
    """The phase may be half a cycle off, so its ambiguity is no integer."""

    @property
    def has_range(self) -> Bools:
        return np.asarray((self.range_m > 1e7) & (self.range_m < 6e7) & np.isfinite(self.m_per_tecu))

    def rows(self, which: Bools | Ints | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[which] for column in fields(self)))


def open_carrier_hz(sat: Ints, time_s: Floats, orbits: Orbits) -> Floats:
    """NaN for a GLONASS satellite whose channel is not known."""
    channel = np.where(system_of(sat) == GLONASS, orbits.glonass_channel(sat, time_s), np.nan)
    return carrier_hz(sat, open_band(sat), channel)


def open_signals(observations: Observations, orbits: Orbits) -> Signals:
    time_s, sat = observations.time_s, observations.sat
    band, frequency_hz = open_band(sat), open_carrier_hz(sat, time_s, orbits)
    wavelength_m = LIGHT_M_S / frequency_hz
    phase_cycles, lock_lost, half_cycle = _best_signal(observations, "L", band)
    return Signals(
        time_s=time_s,
        sat=sat,
        range_m=_best_signal(observations, "C", band)[0],
        phase_m=phase_cycles * wavelength_m,
        lock_lost=lock_lost,
        range_rate_m_s=-_best_signal(observations, "D", band)[0] * wavelength_m,
        strength_db_hz=_best_signal(observations, "S", band)[0],
        m_per_tecu=DELAY_M_HZ2_PER_TECU / frequency_hz**2,
        half_cycle=half_cycle,
    )


def first_frequency_ranges(observations: Observations, orbits: Orbits, smoothing_s: float) -> Ranges:
    """With ``smoothing_s``, the code is smoothed by the carrier over that long a past."""
    signals = open_signals(observations, orbits)
    return smoothed(signals, smoothing_s).rows(signals.has_range)


def smoothed(signals: Signals, smoothing_s: float) -> Ranges:
    """The ranges of all rows, each smoothed by its carrier over a window that ends with it."""
    code_less_phase_m = signals.range_m - signals.phase_m
    arc = _arcs(signals.time_s, signals.sat, code_less_phase_m, signals.lock_lost)
    ranges = Ranges(signals.time_s, signals.sat, signals.range_m, signals.m_per_tecu, arc)
    shift_m = _smoothing_m(ranges, np.nan_to_num(code_less_phase_m), smoothing_s)
    return replace(ranges, range_m=signals.range_m + shift_m)


def range_delay_m(ranges: Ranges, stec_tecu: Floats, smoothing_s: float) -> Floats:
    """The delay in the ranges. In smoothed ones it lags, as if the phase had been corrected too."""
    delay_m = stec_tecu * ranges.m_per_tecu
    return delay_m + 2 * _smoothing_m(ranges, delay_m, smoothing_s)


def second_frequency_tecu(series: SlantTec, ranges: Ranges) -> Floats:
    """Phase levelled to code over each whole arc; NaN where the satellite's code bias is not known.

    The receiver's bias stays in, since its clock takes it up. That holds for one pair of codes a system.
    """
    used = np.isfinite(series.code_tecu) & (series.bias_sigma_tecu < _KNOWN_BIAS_TECU)
    for system in np.unique(system_of(series.sat[used])):
        own = used & (system_of(series.sat) == system)
        pairs, counts = np.unique(series.code_pair[own], return_counts=True)
        used &= ~own | (series.code_pair == pairs[counts.argmax()])
    weight = np.where(used, np.sin(np.radians(series.elevation_deg)) ** 2, 0)
    offset_tecu = np.where(used, series.code_tecu - series.bias_tecu - series.phase_tecu, 0)
    _, arc = np.unique(series.arc, return_inverse=True)
    with np.errstate(invalid="ignore"):
        level_tecu = np.bincount(arc, weight * offset_tecu) / np.bincount(arc, weight)
    return looked_up(
        series.time_s, series.sat, series.phase_tecu + level_tecu[arc], ranges.time_s, ranges.sat
    )


def looked_up(time_s: Floats, sat: Ints, values: Floats, at_time_s: Floats, at_sat: Ints) -> Floats:
    """The values of the rows with the same time and satellite; NaN where there is none."""
    keys = np.append(row_key(time_s, sat), np.iinfo(np.int64).max)
    wanted = row_key(at_time_s, at_sat)
    order = np.argsort(keys)
    row = order[np.searchsorted(keys[order], wanted)]
    return np.where(keys[row] == wanted, np.append(values, np.nan)[row], np.nan)


def _best_signal(observations: Observations, kind: str, band: Ints) -> tuple[Floats, Bools, Bools]:
    """Its values, and its flags for lost lock and for half a cycle."""
    values, lock_lost, half_cycle = np.full(len(band), np.nan), *np.zeros((2, len(band)), bool)
    for mode in _OPEN_SIGNAL_FIRST:
        for number in (1, 2):
            if (name := f"{kind}{number}{mode}") in observations.values:
                wanted = np.isnan(values) & (band == number)
                np.copyto(values, observations.values[name], where=wanted)
                np.copyto(lock_lost, observations.lock_lost.get(name, False), where=wanted)
                np.copyto(half_cycle, observations.half_cycle.get(name, False), where=wanted)
    return values, lock_lost, half_cycle


def _arcs(time_s: Floats, sat: Ints, code_less_phase_m: Floats, lock_lost: Bools) -> Ints:
    order = np.argsort(sat, kind="stable")
    goes_on = (np.diff(sat[order], prepend=-1) == 0) & ~lock_lost[order]
    goes_on &= np.diff(time_s[order], prepend=0) <= _LONGEST_GAP_S
    goes_on &= np.abs(np.diff(code_less_phase_m[order], prepend=0)) <= _SLIP_M
    arc = np.empty(len(sat), np.int64)
    arc[order] = np.cumsum(~goes_on)
    return arc


def _smoothing_m(ranges: Ranges, values_m: Floats, window_s: float) -> Floats:
    """The mean of each arc over the window that ends at each row, less the row's own value."""
    if window_s <= 0 or not len(values_m):
        return np.zeros(len(values_m))
    order = np.argsort(ranges.arc, kind="stable")
    _, first, arc = np.unique(ranges.arc[order], return_index=True, return_inverse=True)
    since_s = ranges.time_s[order] - ranges.time_s.min()
    along_s = since_s + arc * (since_s.max() + 1)
    row = np.arange(len(order))
    start = np.clip(np.searchsorted(along_s, along_s - window_s, side="right"), first[arc], row)
    change_m = values_m[order] - values_m[order][first[arc]]
    total_m = np.append(0, np.cumsum(change_m))
    shift_m = np.empty(len(order))
    shift_m[order] = (total_m[row + 1] - total_m[start]) / (row + 1 - start) - change_m
    return shift_m
