"""The code biases: one for each satellite and pair of signals, and for each receiver, system and pair.

A bias is what was assumed of it when it was first seen, plus a state. So a change in its source, such as a
new group delay or a bias file that ends, does not move what has been learned.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Floats, Ints
from formats.gnss.satellites import GPS, system_of
from generator.groups import LEAST_ROWS, group_median
from generator.ionosphere.gaussian import Gaussian
from generator.ionosphere.prior import Prior

RECEIVER_SIGMA_TECU = 60.0  # about 20 ns, around what its first code suggests
DOUBTED_SIGMA_TECU = 12.0  # of a stated bias that has proved wrong
LEAST_LEARNED_SHARE = 0.02  # of a bias's prior variance, before data can speak against the prior
DOUBT_FACTOR = 3.0  # if even that is too little, it grows by this, again and again
MOST_DOUBTS = 32  # in one update
LOST_UPDATES = 3  # in a row; a receiver's wrong lock is mostly over sooner
DRIFT_S = 1200  # biases drift so slowly that their noise can be added this seldom
_P_CODE_PAIRS = [int.from_bytes(f"1{a}2{b}".encode()) for a in "WPY" for b in "WPY"]

# A key has the code pair in its low 32 bits. Above that comes the satellite or, for a receiver's bias, the
# system, then the station's column, then a flag.
_OWNER_SHIFT, _STATION_SHIFT, _RECEIVER = 32, 40, 1 << 60

# ``sigma_tecu`` is the prior's, around ``assumed_tecu``. ``stated_tecu`` is its source's latest word.
_RECORD = np.dtype(
    [
        ("keys", np.int64),
        ("sigma_tecu", float),
        ("assumed_tecu", float),
        ("stated_tecu", float),
        ("lost_updates", np.int64),
    ]
)


class Code(NamedTuple):
    """One value for each measurement of code."""

    station: Ints
    sat: Ints
    pair: Ints
    stated_tecu: Floats
    """The satellite's bias, by group delays or a file."""
    stated_sigma_tecu: Floats
    excess_tecu: Floats
    """The code less the ionosphere that the filter expects."""


def satellite_keys(sat: Ints, pair: Ints) -> Ints:
    return sat << _OWNER_SHIFT | pair


class Biases:
    """Their states are the last of the filter's shared ones, in the order of ``records``."""

    def __init__(self, gaussian: Gaussian, prior: Prior) -> None:
        self._gaussian, self._prior = gaussian, prior
        self.records = np.zeros(0, _RECORD)

    @property
    def start(self) -> int:
        return len(self._gaussian.mean) - len(self.records)

    def values_tecu(self) -> Floats:
        return np.asarray(self.records["assumed_tecu"] + self._gaussian.mean[self.start :])

    def _variance_tecu2(self) -> Floats:
        return self._gaussian.covariance.diagonal()[self.start :]

    def drift(self, from_s: int, to_s: int) -> None:
        prior, of_receiver = self._prior, self.records["keys"] >= _RECEIVER
        drift_tecu_h = np.where(of_receiver, prior.receiver_drift_tecu_h, prior.satellite_drift_tecu_h)
        hours = (to_s // DRIFT_S - from_s // DRIFT_S) * DRIFT_S / 3600
        self._loosen(drift_tecu_h**2 * hours)

    def _loosen(self, variance_tecu2: Floats) -> None:
        rows = np.flatnonzero(variance_tecu2 > 0)
        self._gaussian.loosen(self.start + rows, variance_tecu2[rows])

    def rows_for(self, code: Code, lost_tecu: float) -> tuple[Ints, Ints]:
        """The records of each measurement's satellite and receiver, made if they are new.

        A receiver's bias is learned anew if most of its code is more than ``lost_tecu`` off.
        """
        of_satellite = satellite_keys(code.sat, code.pair)
        of_receiver = (
            _RECEIVER | code.station << _STATION_SHIFT | satellite_keys(system_of(code.sat), code.pair)
        )
        self._follow_sources(of_satellite, code)
        self._add(of_satellite, code.stated_tecu, code.stated_sigma_tecu)

        receivers, receiver = np.unique(of_receiver, return_inverse=True)
        left_tecu = code.excess_tecu - self.values_tecu()[self._find(of_satellite)]
        seen_tecu = group_median(receiver, left_tecu, len(receivers))
        held_tecu = np.append(self.values_tecu(), np.nan)[self._find(receivers)]
        self._forget(np.isin(self.records["keys"], receivers[np.abs(seen_tecu - held_tecu) > lost_tecu]))
        self._add(receivers, seen_tecu, np.full(len(receivers), RECEIVER_SIGMA_TECU))
        satellite, receiver = self._find(of_satellite), self._find(of_receiver)
        self._free_lost_satellites(satellite, left_tecu - self.values_tecu()[receiver], lost_tecu)
        return satellite, receiver

    def _free_lost_satellites(self, satellite: Ints, miss_tecu: Floats, lost_tecu: float) -> None:
        """Code that stays far off at every station would be taken for blunders, and never teach its bias."""
        least_tecu = np.full(len(self.records), np.inf)
        np.minimum.at(least_tecu, satellite, np.abs(miss_tecu))
        seen, lost_updates = np.isfinite(least_tecu), self.records["lost_updates"]
        lost_updates[seen] = np.where(least_tecu > lost_tecu, lost_updates + 1, 0)[seen]
        self._widen(np.where(seen & (lost_updates >= LOST_UPDATES), least_tecu, 0))

    def _widen(self, doubt_tecu: Floats) -> None:
        self._loosen(doubt_tecu**2)
        self.records["sigma_tecu"] = np.hypot(self.records["sigma_tecu"], doubt_tecu)

    def _find(self, keys: Ints) -> Ints:
        """-1 for those that have no record."""
        known = np.append(self.records["keys"], np.iinfo(np.int64).max)
        order = np.argsort(known)
        row = order[np.searchsorted(known, keys, sorter=order)]
        return np.where(known[row] == keys, row, -1)

    def _add(self, keys: Ints, assumed_tecu: Floats, sigma_tecu: Floats) -> None:
        first = np.unique(keys, return_index=True)[1]
        new = first[self._find(keys[first]) < 0]
        if len(new):
            columns = [keys[new], sigma_tecu[new], assumed_tecu[new], assumed_tecu[new], 0 * new]
            self.records = np.append(self.records, np.array(list(zip(*columns, strict=True)), _RECORD))
            self._gaussian.add_shared(sigma_tecu[new] ** 2)

    def _forget(self, dropped: Bools) -> None:
        if dropped.any():
            self._gaussian.drop_shared(self.start + np.flatnonzero(dropped))
            self.records = self.records[~dropped]

    def _follow_sources(self, keys: Ints, code: Code) -> None:
        """Note what the sources now say of known satellites. One that says nothing changes nothing."""
        first = np.unique(keys, return_index=True)[1]
        first = first[(self._find(keys[first]) >= 0) & (code.stated_sigma_tecu[first] < DOUBTED_SIGMA_TECU)]
        row, stated_tecu = self._find(keys[first]), code.stated_tecu[first]
        changed = stated_tecu != self.records["stated_tecu"][row]
        if not changed.any():
            return
        groups = self._groups()
        for group in np.unique(groups[row[changed]]):
            in_view = groups[row] == group
            if (changed & in_view).sum() >= max(in_view.sum() / 2, LEAST_ROWS):
                apart_tecu = stated_tecu[in_view] - self.values_tecu()[row[in_view]]
                self._move_zero(groups == group, float(np.median(apart_tecu)))

        # A source that moves away from what was learned may know of a real change, such as a new satellite
        # under an old number. The learned value stays, but the next code can overrule it.
        row, stated_tecu = row[changed], stated_tecu[changed]
        moved_tecu = np.abs(stated_tecu - self.records["stated_tecu"][row])
        doubt_tecu = np.zeros(len(self.records))
        doubt_tecu[row] = np.minimum(moved_tecu, np.abs(stated_tecu - self.values_tecu()[row]))
        self._widen(doubt_tecu)
        self.records["stated_tecu"][row] = stated_tecu

    def _groups(self) -> Ints:
        """For each record, a number for its system and pair."""
        owner, pair = np.divmod(self.records["keys"] % (1 << _STATION_SHIFT), 1 << _OWNER_SHIFT)
        return satellite_keys(np.where(self.records["keys"] >= _RECEIVER, owner, system_of(owner)), pair)

    def _move_zero(self, group: Bools, shift_tecu: float) -> None:
        """Each source has its own zero. Code cannot tell if all satellites gain what all receivers lose."""
        signed_tecu = group * np.where(self.records["keys"] >= _RECEIVER, -shift_tecu, shift_tecu)
        self.records["assumed_tecu"] += signed_tecu
        self.records["stated_tecu"] += signed_tecu

    def _stations(self) -> Ints:
        """For each record, its receiver's column; negative for a satellite's."""
        return np.asarray(self.records["keys"] - _RECEIVER >> _STATION_SHIFT)

    def forget_receivers(self, stations: Ints) -> None:
        self._forget(np.isin(self._stations(), stations))

    def keep_receivers(self, kept: Bools) -> None:
        """Forget the other stations, and renumber the remaining ones from 0."""
        self.forget_receivers(np.flatnonzero(~kept))
        station = self._stations()
        self.records["keys"][station >= 0] -= np.cumsum(~kept)[station[station >= 0]] << _STATION_SHIFT

    def doubt(self) -> None:
        """A broadcast group delay can be ten times worse than the rest: stop trusting such ones."""
        sigma_tecu, of_satellite = self.records["sigma_tecu"], self.records["keys"] < _RECEIVER
        for _ in range(MOST_DOUBTS):  # one at a time, since the worst makes the others look wrong too
            # The variance that the data took away is also that of the estimate, if the prior is right.
            learned = sigma_tecu**2 - self._variance_tecu2()
            learned[~of_satellite | (learned <= LEAST_LEARNED_SHARE * sigma_tecu**2)] = np.inf
            surprise = np.abs(self._gaussian.mean[self.start :]) / np.sqrt(learned)
            worst = int(np.argmax(surprise))
            if surprise[worst] <= self._prior.doubt_sigmas:
                return
            wider_tecu = max(DOUBTED_SIGMA_TECU, DOUBT_FACTOR * sigma_tecu[worst])
            self._gaussian.change_prior(self.start + worst, sigma_tecu[worst] ** 2, wider_tecu**2)
            sigma_tecu[worst] = wider_tecu

    def of_p_code(self) -> tuple[Ints, Floats, Floats]:
        """GPS satellites, with the bias between their P codes and its sigma. That is what TGD describes."""
        sat, pair = np.divmod(self.records["keys"], 1 << _OWNER_SHIFT)
        rows = np.flatnonzero((system_of(sat) == GPS) & np.isin(pair, _P_CODE_PAIRS))
        return sat[rows], self.values_tecu()[rows], np.sqrt(self._variance_tecu2()[rows])

    def state(self) -> dict[str, NDArray[Any]]:
        return {f"bias_{name}": self.records[name].copy() for name in _RECORD.names or ()}

    def restore(self, state: dict[str, NDArray[Any]]) -> None:
        self.records = np.zeros(len(state["bias_keys"]), _RECORD)
        for name in _RECORD.names or ():
            self.records[name] = state[f"bias_{name}"]
