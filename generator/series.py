"""One station's slant TEC: what every estimator takes in."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.antennas import Calibration
from generator.verdict import Verdict


@dataclass(frozen=True)
class SlantTec:
    """Rows in order of time, then satellite. No row depends on an observation later than its own time."""

    station: str
    position_ecef_m: Floats
    time_s: Floats
    sat: Ints
    arc: Ints
    """The same number along unbroken phase. It is large: 512 times the start in ms, plus ``sat``."""
    azimuth_deg: Floats
    elevation_deg: Floats
    phase_tecu: Floats
    """Slant TEC plus a constant for each arc."""
    code_tecu: Floats
    """Slant TEC plus the satellite's and the receiver's code bias; NaN where there is no code pair."""
    code_pair: Ints
    """The two code signals, as the ASCII bytes of a text like ``1W2W``, big-endian; 0 for none."""
    bias_tecu: Floats
    """What is known of the satellite's part of the code bias, from group delays or a bias file; else 0."""
    bias_sigma_tecu: Floats
    """How far ``bias_tecu`` may be off."""
    range_m: Floats
    """The pseudorange on the first frequency, of the open signal if it is there; NaN where there is none."""
    multipath_m: Floats = field(default_factory=lambda: np.zeros(0))
    """``range_m`` less its phase and twice the phase's ionosphere: the code's noise, plus a constant for each
    arc. It is NaN unless the code is the open one on L1, G1, E1 or B1I."""
    antenna_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """From ``position_ecef_m`` to the antenna: east, north and up."""
    placed_by_code: bool = False
    """The position is only a fix from the station's own ranges."""
    remarks: tuple[str, ...] = ()
    """What has been found wrong so far with the bias file, or with the station's choice of signals."""
    set_aside: str = ""
    """Why the station's latest epoch gave no rows; empty if it is believed."""
    verdicts: tuple[Verdict, ...] = ()
    """The screening's, for the span of these rows. Those of the scope ``data`` are already applied."""
    calibration: Calibration | None = None
    """The antenna's. It is not yet applied."""
    half_cycle_arcs: frozenset[int] = frozenset()
    """Those whose first phase may be half a cycle off."""

    def __post_init__(self) -> None:
        if len(self.multipath_m) != len(self.sat):  # a caller that has no use for it leaves it out
            object.__setattr__(self, "multipath_m", np.full(len(self.sat), np.nan))

    def rows(self, which: Bools | Ints | slice) -> Self:
        part = object.__new__(type(self))  # several times as fast as ``replace``, and every step needs it
        vars(part).update(vars(self), **{name: getattr(self, name)[which] for name in _COLUMNS})
        return part

    def joined(self, *later: Self) -> Self:
        parts = (self, *later)
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(p, name) for p in parts]) for name in _COLUMNS
        }
        halves = self.half_cycle_arcs.union(*(part.half_cycle_arcs for part in later))
        latest = {replace(each, until_s=None): each for part in parts for each in part.verdicts}
        return replace(parts[-1], **columns, verdicts=tuple(latest.values()), half_cycle_arcs=halves)


_COLUMNS = [each.name for each in fields(SlantTec) if each.type in (Floats, Ints)]
_COLUMNS.remove("position_ecef_m")
