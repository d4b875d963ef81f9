"""How far each receiver's code lags behind its phase.

Many receivers smooth each code with its own carrier. The code then shows the slant TEC of a minute or
three ago (Hatch 1982), which is several TECU off on a rising satellite near solar maximum.
"""

import numpy as np

from formats.arrays import Bools, Floats
from formats.gnss.satellites import SATELLITE_SLOTS
from formats.gnss.time import DAY_S
from generator.ionosphere.tracks import Epoch

LONGEST_LAG_S = 300.0
RIDGE = 0.001
"""In (TECU/s) squared. It is under an hour of data near solar maximum; on a quiet day a lag does no harm."""
_FASTEST_TECU_S = 0.05  # a faster change is a slip, or over before the code can follow it
_LARGEST_TECU = 10.0  # of one code's departure from its arc's mean, so that a fault teaches little
_FIELDS = "arc", "code_pair", "time_s", "phase_tecu", "weight", "offset_tecu", "rate_tecu_s", "xy", "xx"
_RAY = np.dtype([(name, float) for name in _FIELDS])


class CodeLags:
    """A regression of code less phase on the phase's rate within each arc. Arrays: (satellite, station)."""

    def __init__(self) -> None:
        self.rays = np.zeros((SATELLITE_SLOTS, 0), _RAY)
        """The arc, its latest phase, its running means, and the sums of products over all arcs so far."""

    def lags_s(self) -> Floats:
        xy, xx = (self.rays[name].sum(axis=0) for name in ("xy", "xx"))
        return np.asarray(np.clip(-xy / (xx + RIDGE), 0, LONGEST_LAG_S))

    def behind_tecu(self, epoch: Epoch, sound: Bools, interval_s: float) -> Floats:
        """What to add to each code. Call it at every code update; it learns from the ``sound`` stations."""
        now, held = epoch.now, self.rays[epoch.sats]
        same = (held["arc"] == now["arc"]) & (held["code_pair"] == now["code_pair"]) & sound
        same &= now["time_s"] - held["time_s"] <= 2 * interval_s
        since_s, since_tecu = (np.where(same, held[n], epoch.before[n]) for n in ("time_s", "phase_tecu"))
        rate_tecu_s = (now["phase_tecu"] - since_tecu) / np.maximum(now["time_s"] - since_s, 1)
        known = epoch.has_code & (same | epoch.continued) & (np.abs(rate_tecu_s) < _FASTEST_TECU_S)
        rate_tecu_s = np.where(known, rate_tecu_s, 0)

        # Weighted running means and sums of products (West 1979).
        weight = np.sin(np.radians(now["elevation_deg"])) * (known & sound)
        past = held["weight"] * same
        share = weight / np.where(past + weight > 0, past + weight, 1)
        x, y = rate_tecu_s - held["rate_tecu_s"], now.offset_tecu() - held["offset_tecu"]
        held["xy"] += past * share * x * np.clip(y, -_LARGEST_TECU, _LARGEST_TECU)
        held["xx"] += past * share * x * x
        held["rate_tecu_s"] += share * x
        held["offset_tecu"] += share * y
        held["weight"] = past + weight
        for name in _FIELDS[:4]:
            held[name] = now[name]
        self.rays[epoch.sats] = held
        for name in "xy", "xx":
            self.rays[name] *= np.exp(-interval_s / DAY_S)
        return rate_tecu_s * self.lags_s()

    def state(self) -> dict[str, Floats]:
        cells = np.flatnonzero(self.rays["time_s"])
        return {"code_lags": np.array([cells, *(self.rays[name].ravel()[cells] for name in _FIELDS)], float)}

    def restore(self, state: dict[str, Floats], stations: int) -> None:
        """A state of release 1.0 has no lags, so they are learned from then on."""
        self.rays = np.zeros((SATELLITE_SLOTS, stations), _RAY)
        if "code_lags" in state:
            cells, *columns = state["code_lags"]
            for name, column in zip(_FIELDS, columns, strict=True):
                self.rays[name].flat[cells.astype(np.int64)] = column
