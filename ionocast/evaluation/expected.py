"""The position error that a stream leads one to expect at any place, for a good antenna under an open sky.

It rests on what the stream states and on where the stations are, and on nothing measured at a user:

    with ranges    e_r^2 = floor^2 + (k s)^2 + far^2 D / 500 km
    with carrier   e_c^-2 = (floor_c^2 + (k_c g A)^2)^-1 + e_r^-2

s is the RMS of the receiver's sigma for a range at that place, D the distance to the nearest station, A that
to the nearest anchor, and g the ionosphere's gradient that the carrier frames state. The constants were
fitted to the real stations of benchmarks/expected_errors.py.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from firmware_sim.engine import make_rays
from firmware_sim.engines import open_engine
from formats.arrays import Floats, rms
from formats.gnss.constants import L1_M_PER_TECU
from formats.message import scan
from formats.message.frames import ANCHOR_STEP_DEG, Carrier
from generator.geometry import distance_km, lat_lon_deg, to_geodetic, unit_vector
from ionocast.evaluation.scoring import Outcome
from ionocast.evaluation.sentences import best_row


class _Terms(NamedTuple):
    floor_m: float
    per_sigma: float
    far_m: float


_BY_CODE, _BY_PHASE = _Terms(0.35, 1.5, 0.3), _Terms(0.1, 1.3, 0.1)
_FAR_KM = 500.0
_CARRIER_FLOOR_M, _PER_GRADIENT = 0.06, 3.0
_ALONE_M = 1.1, 0.7
"""By code and by phase: what broadcast orbits and clocks leave, with no range corrections."""
_EPOCHS = 12
_SAME_PLACE_KM = 1.0


class Expectation:
    """Of one held-out outcome's stream. Places are unit vectors, on the last axis."""

    def __init__(self, outcome: Outcome, key: bytes | None, with_phase: bool) -> None:
        self.model = best_row([outcome.score])
        self.stations = {
            name: unit_vector(*to_geodetic(ecef_m)[:2]) for name, ecef_m in outcome.network_ecef_m.items()
        }
        self._stream, self._key, self._with_phase = outcome.stream, key, with_phase
        times_s = np.quantile(outcome.sky.time_s, (np.arange(_EPOCHS) + 0.5) / _EPOCHS, method="higher")
        self._sky = outcome.sky.pick(np.isin(outcome.sky.time_s, times_s))
        bodies = [found.frame.body for found in scan(outcome.stream) if times_s[0] <= found.time_s]
        blocks = [block for body in bodies if isinstance(body, Carrier) for block in body.blocks]
        places = {(block.lat_counts, block.lon_counts) for block in blocks}
        self._anchors = [unit_vector(*ANCHOR_STEP_DEG * np.array(place)) for place in sorted(places)]
        self._gradient_m_km = rms(np.array([block.gradient_mm_per_km for block in blocks])) / 1000

    def error_m(self, unit: Floats, without: str | None = None) -> Floats:
        """3-D RMS; NaN outside the area. The nearest other station takes a lost anchor's place."""
        stations = [place for name, place in self.stations.items() if name != without]
        sigma_m, terms = self.sigma_m(unit), _BY_PHASE if self._with_phase else _BY_CODE
        if self.model == "ionocast":
            return np.asarray(np.hypot(_ALONE_M[self._with_phase], terms.per_sigma * sigma_m))
        far_m = terms.far_m * np.sqrt(nearest_km(unit, stations) / _FAR_KM)
        ranges_m = np.sqrt(terms.floor_m**2 + (terms.per_sigma * sigma_m) ** 2 + far_m**2)
        if self.model != "ionocast_carrier" or not self._anchors:
            return np.asarray(ranges_m)
        anchors = self._anchors
        if without:
            lost = self.stations[without]
            heir = min(stations, key=lambda place: float(distance_km(place, lost)))
            anchors = [heir if distance_km(each, lost) < _SAME_PLACE_KM else each for each in anchors]
        carrier_m = np.hypot(
            _CARRIER_FLOOR_M, _PER_GRADIENT * self._gradient_m_km * nearest_km(unit, anchors)
        )
        return np.asarray((carrier_m**-2 + ranges_m**-2) ** -0.5)

    def sigma_m(self, unit: Floats) -> Floats:
        """Every place is given the held-out station's sky."""
        lat_deg, lon_deg = (part.ravel() for part in lat_lon_deg(unit))
        sky = self._sky
        time_s, sat, azimuth_deg, elevation_deg = (
            column[:, None] for column in (sky.time_s, sky.sat, sky.azimuth_deg, sky.elevation_deg)
        )
        rays = make_rays(time_s, sat, lat_deg, lon_deg, 0, azimuth_deg, elevation_deg)
        engine = open_engine(key=self._key)
        if self.model == "ionocast":
            sigma_m = L1_M_PER_TECU * engine.replay(self._stream, rays).sigma_tecu
        else:
            sigma_m = engine.replay_ranges(self._stream, rays).sigma_m
        # As weights: a solver leans on its best rays.
        weights = sigma_m.reshape(len(sky.sat), -1) ** -2
        served = np.isfinite(weights).sum(axis=0)
        mean = np.nansum(weights, axis=0) / np.where(served > served.max() / 2, served, np.nan)
        return np.asarray(mean**-0.5).reshape(unit.shape[:-1])


def nearest_km(unit: Floats, places: Collection[Floats]) -> Floats:
    return np.asarray(np.min([distance_km(unit, place) for place in places], axis=0))
