"""The estimate, as a receiver at each station would have it, against what that station measures."""

from typing import NamedTuple

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.satellites import GLONASS, SATELLITE_SLOTS, system_of
from generator.groups import LEAST_ROWS, group_median, grown
from generator.quality.arcs import Drifts, Latest

# How much receivers differ on one satellite's code, in TECU: each GLONASS channel has a delay of its own.
_RECEIVERS_TECU, _GLONASS_RECEIVERS_TECU = 2.0, 9.0
_UNRESOLVED_SHARE = 0.04  # of a slant delay, that two shells can miss between stations
_MODES_TECU = 4.0  # between two modes on one band, like C/A and P
_BANDS = 0xFF00FF00  # of a code pair, without its modes
_PHASE_SPAN_S = 600

_ANCHOR = np.dtype([("arc", np.int64), ("time_s", float), ("misfit_tecu", float), ("sigma_tecu", float)])


class StationMisfits(NamedTuple):
    """For the rows that the forecast knows. StationMisfits are measured less modelled, and NaN if unknown."""

    row: Ints
    phase_tecu: Floats
    phase_sigma_tecu: Floats
    """The change of the phase's misfit over up to ten minutes, and the most that sigma allows for it."""
    own_code_tecu: Floats
    own_code_sigma_tecu: Floats
    """The part of the code's misfit that neither its receiver's nor its satellite's other rays have."""
    shared_code_tecu: Floats
    shared_code_sigma_tecu: Floats
    """The part that its satellite has at most stations."""


class MisfitMeter:
    def __init__(self) -> None:
        self._anchors = np.zeros((0, SATELLITE_SLOTS), _ANCHOR)

    def restart(self) -> None:
        self._anchors["arc"] = 0

    def misfits(self, modelled: tuple[Ints, Floats, Floats], rows: Latest, drifts: Drifts) -> StationMisfits:
        """``modelled`` has the rows that the estimate knows, with their slant TEC and its sigma."""
        self._anchors = grown(self._anchors, rows.station.max() + 1)
        row, stec_tecu, sigma_tecu = modelled
        rows = rows.rows(row)
        code_tecu = drifts.smooth_tecu[row] - rows.bias_tecu - stec_tecu
        own_tecu, shared_tecu = _split(rows, code_tecu)
        receivers_tecu = np.where(system_of(rows.sat) == GLONASS, _GLONASS_RECEIVERS_TECU, _RECEIVERS_TECU)
        own_tecu2 = (
            drifts.smooth_sigma_tecu[row] ** 2 + receivers_tecu**2 + (_UNRESOLVED_SHARE * stec_tecu) ** 2
        )
        usual_pair = group_median(rows.sat, rows.code_pair.astype(float), SATELLITE_SLOTS)[rows.sat]
        own_tecu2 += (rows.code_pair != usual_pair) * _MODES_TECU**2
        shared_tecu2 = own_tecu2 + rows.bias_sigma_tecu**2 + sigma_tecu**2
        phase = self._phase_tecu(rows, rows.phase_tecu - stec_tecu, sigma_tecu)
        return StationMisfits(row, *phase, own_tecu, np.sqrt(own_tecu2), shared_tecu, np.sqrt(shared_tecu2))

    def _phase_tecu(self, rows: Latest, misfit_tecu: Floats, sigma_tecu: Floats) -> tuple[Floats, Floats]:
        """Phase knows no level. But two answers within their sigmas cannot differ by more than both."""
        held = self._anchors[rows.station, rows.sat]
        goes_on = held["arc"] == rows.arc
        change_tecu = np.where(goes_on, misfit_tecu - held["misfit_tecu"], np.nan)
        both_tecu = np.hypot(sigma_tecu, held["sigma_tecu"])
        anew = ~goes_on | (rows.time_s >= held["time_s"] + _PHASE_SPAN_S)
        for name, values in zip(
            _ANCHOR.names or (), (rows.arc, rows.time_s, misfit_tecu, sigma_tecu), strict=True
        ):
            self._anchors[name][rows.station[anew], rows.sat[anew]] = values[anew]
        return change_tecu, both_tecu


def receiver_pairs(rows: Latest) -> Ints:
    """A small number for each receiver and pair of codes: the rows that share one bias."""
    return np.unique(rows.receiver << 32 | rows.code_pair, return_inverse=True)[1]


def _split(rows: Latest, code_tecu: Floats) -> tuple[Floats, Floats]:
    """Tukey's median polish over receivers and satellites: what is left, and the satellite's part."""
    own_tecu, shared_tecu = np.full((2, len(code_tecu)), np.nan)
    receiver, known = receiver_pairs(rows), np.isfinite(code_tecu)
    known &= np.bincount(receiver, known)[receiver] >= LEAST_ROWS
    if not known.any():
        return own_tecu, shared_tecu
    receiver, code_tecu = receiver[known], code_tecu[known]
    sat = np.unique((rows.sat << 32 | rows.code_pair & _BANDS)[known], return_inverse=True)[1]
    # In a tie between stations, the stated bias has the casting vote.
    tied, count = np.flatnonzero(np.bincount(sat) % 2 == 0), len(known)
    of_sat_tecu = np.zeros(len(sat))
    for _ in range(2):
        left_tecu = code_tecu - group_median(receiver, code_tecu - of_sat_tecu, count)[receiver]
        of_sat_tecu = group_median(np.r_[sat, tied], np.r_[left_tecu, np.zeros(len(tied))], count)[sat]
    own_tecu[known], shared_tecu[known] = left_tecu - of_sat_tecu, of_sat_tecu
    return own_tecu, shared_tecu
