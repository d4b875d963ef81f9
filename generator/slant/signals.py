"""Which two signals each row uses, and their geometry-free and Melbourne-Wubbena combinations."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.observations import Observations
from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SYSTEMS, system_of

# Best first. GPS L5 comes late because its bias against L2 swings by 1 TECU over an orbit.
_FIRST_BANDS = {GPS: "1", GLONASS: "1", GALILEO: "1", BEIDOU: "21", QZSS: "1"}
_SECOND_BANDS = {GPS: "25", GLONASS: "23", GALILEO: "5786", BEIDOU: "6758", QZSS: "256"}
# An open signal's phase is found first and lost last. Group delays are those of the P code.
_PHASE_MODES = "CLXSQIBWPYDZAEMN"
_CODE_MODES = "WPYCDLXSQIBZAEMN"
# What a single-frequency receiver tracks. QZSS's newer satellites send L1C/B, mode E, in place of C/A.
OPEN_SIGNALS = {
    GPS: ("1C",),
    GLONASS: ("1C",),
    GALILEO: ("1C", "1X", "1B"),
    BEIDOU: ("2I", "2X", "2Q"),
    QZSS: ("1C", "1E"),
}
_UNUSABLE = 255  # the worst rank; all its bits are set, so OR-ing it into any rank gives itself


class Combinations(NamedTuple):
    phase_tecu: Floats
    code_tecu: Floats
    wide_lane_cycles: Floats
    """Melbourne-Wubbena: wide-lane phase less narrow-lane code. It is constant along an arc."""
    phase_pair: Ints
    code_pair: Ints
    lock_lost: Bools
    range_m: Floats
    multipath_m: Floats
    tecu_per_m: Floats
    """For a difference of the second frequency's code and the first's."""
    half_cycle: Bools
    """The first phase may be half a cycle off, as its receiver says."""


def pair_name(pair: int) -> str:
    """``SlantTec.code_pair`` as a text like ``1W2W``."""
    return int(pair).to_bytes(4, "big").decode()


def combine(observations: Observations, channel: Floats) -> Combinations:
    """Each row takes the best signals that it has itself, so no choice depends on another time."""
    system = system_of(observations.sat)
    phases, codes = _Signals(observations, "L"), _Signals(observations, "C")
    first_ranks, second_ranks = _phase_ranks(phases.names)
    first, second = phases.best(first_ranks[system]), phases.best(second_ranks[system])
    code_ranks = _code_ranks(codes.names)
    first_code, second_code = codes.best(code_ranks[first.band]), codes.best(code_ranks[second.band])
    first_hz, second_hz = (carrier_hz(observations.sat, phase.band, channel) for phase in (first, second))
    # The ionosphere delays code, and advances phase, by 40.3 TEC / f^2 (IERS Conventions 2010, 9.4).
    tecu_per_m = 1 / (DELAY_M_HZ2_PER_TECU * (1 / second_hz**2 - 1 / first_hz**2))
    narrow_lane_m = (first_hz * first_code.value + second_hz * second_code.value) / (first_hz + second_hz)
    code_tecu = (second_code.value - first_code.value) * tecu_per_m
    phase_tecu = (first.value / first_hz - second.value / second_hz) * LIGHT_M_S * tecu_per_m
    open_code = codes.best(_open_ranks(codes.names)[system])
    open_m = np.where(open_code.band == first.band, open_code.value, np.nan)
    # The ionosphere parts code from phase by twice its delay, which the second phase measures.
    parted_m = 2 * phase_tecu * DELAY_M_HZ2_PER_TECU / first_hz**2
    half_cycle = np.zeros(len(system), bool)
    for name, flags in observations.half_cycle.items():
        half_cycle |= flags & (first.label == int.from_bytes(name[1:].encode(), "big"))
    return Combinations(
        phase_tecu=phase_tecu,
        code_tecu=code_tecu,
        wide_lane_cycles=first.value - second.value - narrow_lane_m * (first_hz - second_hz) / LIGHT_M_S,
        phase_pair=first.label << 16 | second.label,
        code_pair=np.where(np.isnan(code_tecu), 0, first_code.label << 16 | second_code.label),
        lock_lost=first.lock_lost | second.lock_lost,
        range_m=np.where(np.isnan(open_m), first_code.value, open_m),
        multipath_m=open_m - first.value * LIGHT_M_S / first_hz - parted_m,
        tecu_per_m=tecu_per_m,
        half_cycle=half_cycle,
    )


class _Choice(NamedTuple):
    value: Floats
    label: Ints
    band: Ints
    lock_lost: Bools


class _Signals:
    """All phases or all codes side by side, after an empty column that is chosen when no other will do."""

    def __init__(self, observations: Observations, kind: str) -> None:
        self.names = tuple(sorted(n for n in observations.values if n[0] == kind and _is_signal(n)))
        count = len(observations.sat)
        self.values = np.array([np.full(count, np.nan), *(observations.values[name] for name in self.names)])
        unflagged = np.zeros(count, bool)
        self.lock_lost = np.array([observations.lock_lost.get(name, unflagged) for name in ("", *self.names)])
        self.absent = (~np.isfinite(self.values) * np.uint8(_UNUSABLE)).T
        self.labels = np.array([0, *(int.from_bytes(name[1:].encode(), "big") for name in self.names)])
        self.bands = np.array([0, *(int(name[1]) for name in self.names)])

    def best(self, ranks: NDArray[np.uint8]) -> _Choice:
        column = np.argmin(ranks | self.absent, axis=1)
        cell = column * len(column) + np.arange(len(column))
        value, lock_lost = self.values.take(cell), self.lock_lost.take(cell)
        return _Choice(value, self.labels[column], self.bands[column], lock_lost)


def _is_signal(name: str) -> bool:
    return len(name) == 3 and name[1] in "123456789" and name[2] in _PHASE_MODES


def _ranks(names: tuple[str, ...], bands: str, modes: str) -> list[int]:
    """The band counts before the tracking mode. The first rank is for the empty column."""
    ranks = {band + mode: rank for rank, (band, mode) in enumerate(product(bands, modes))}
    return [_UNUSABLE, *(ranks.get(name[1:], _UNUSABLE) for name in names)]


@lru_cache(maxsize=1024)
def _phase_ranks(names: tuple[str, ...]) -> NDArray[np.uint8]:
    """By first or second frequency, system and signal."""
    roles = (_FIRST_BANDS, _SECOND_BANDS)
    ranks = [[_ranks(names, role[s], _PHASE_MODES) for s in range(len(SYSTEMS))] for role in roles]
    return np.array(ranks, np.uint8)


@lru_cache(maxsize=1024)
def _code_ranks(names: tuple[str, ...]) -> NDArray[np.uint8]:
    """By band and signal."""
    return np.array([_ranks(names, str(band), _CODE_MODES) for band in range(10)], np.uint8)


@lru_cache(maxsize=1024)
def _open_ranks(names: tuple[str, ...]) -> NDArray[np.uint8]:
    """By system and signal."""
    ranks = ({signal: rank for rank, signal in enumerate(OPEN_SIGNALS[s])} for s in range(len(SYSTEMS)))
    return np.array([[rank.get(name[1:], _UNUSABLE) for name in ("", *names)] for rank in ranks], np.uint8)
