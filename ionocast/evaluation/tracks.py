"""The rows that go through ``locate``'s solver: range corrections and DGPS, and on request every rival."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from formats.arrays import Floats
from formats.gnss.observations import Observations
from formats.gnss.satellites import system_of
from formats.products.ionex import Ionex
from generator.geometry import offset_ecef_m
from generator.orbits import Orbits
from generator.pseudoranges import (
    Ranges,
    Signals,
    looked_up,
    open_signals,
    range_delay_m,
    smoothed,
)
from ionocast.evaluation.rivals import rivals_tecu
from ionocast.locating.corrections import Corrections, Corrector, Source, by_model, uncorrected
from ionocast.locating.dgps import Base
from ionocast.locating.positioning import Positioner, skies
from ionocast.locating.sky import Sky
from ionocast.locating.streamed import Replay, Streamed
from ionocast.locating.track import Track


class Rival(NamedTuple):
    """The station that stands for DGPS."""

    station: str
    distance_km: float
    base: Base


@dataclass(frozen=True, kw_only=True)
class User:
    """A receiver's signals, and how they are solved."""

    signals: Signals
    orbits: Orbits
    maps: Ionex | None
    with_phase: bool
    smoothing_s: float
    ranges: Ranges
    """The same rows as they were smoothed, for their arcs."""
    dgps: Rival | None

    def tracks(self, replay: Replay, systems: list[int], names: list[str]) -> dict[str, Track]:
        """The tracks of the named models, from these systems alone."""
        positioners = {
            name: Positioner(corrector, code_only=not self.with_phase)
            for name, corrector in self._correctors(replay, names).items()
        }
        tracks = {name: Track.unfixed() for name in positioners}
        signals = self.signals.rows(np.isin(system_of(self.signals.sat), systems))
        for batch, sky in skies(signals, self.orbits):
            for name, positioner in positioners.items():
                tracks[name] = tracks[name].joined(positioner.take(batch, sky))
        return tracks

    def _correctors(self, replay: Replay, names: list[str]) -> dict[str, Corrector]:
        modelled = lru_cache(1)(lambda sky: rivals_tecu(sky.rays, self.orbits, self.maps))
        correctors: dict[str, Corrector] = {name: partial(_by_rival, modelled, name) for name in names}
        correctors |= {
            "none": uncorrected,
            "ionocast": Streamed(replay, best=Source.IONOSPHERE),
            "ionocast_ranges": partial(self._lagging, Streamed(replay)),
        }
        if self.dgps:
            correctors["dgps"] = self.dgps.base  # its station is smoothed alike, and so lags alike
        return {name: correctors[name] for name in names}

    def _lagging(self, corrector: Corrector, sky: Sky) -> Corrections:
        """Smoothed code has the ionosphere of its whole window in it."""
        corrections, rays, all_rows = corrector(sky), sky.rays, self.ranges
        if not self.smoothing_s:
            return corrections
        arc = looked_up(all_rows.time_s, all_rows.sat, all_rows.arc.astype(float), rays.time_s, rays.sat)
        ranges = Ranges(rays.time_s, rays.sat, sky.signals.range_m, np.ones(len(arc)), arc.astype(np.int64))
        delay_m = _unbroken_delay_m(sky, corrections)
        lag_m = range_delay_m(ranges, delay_m, self.smoothing_s) - delay_m
        return replace(corrections, code_m=corrections.code_m + lag_m)


def signals_of(observations: Observations, orbits: Orbits, smoothing_s: float) -> tuple[Signals, Ranges]:
    """With the code smoothed as for every other row of the table."""
    signals = open_signals(observations, orbits)
    ranges = smoothed(signals, smoothing_s)
    return replace(signals, range_m=ranges.range_m), ranges


def antenna_m(observations: Observations) -> Floats | None:
    """Where the station's coordinates and its antenna height put it."""
    if observations.position_ecef_m is None or observations.placed_by_code:
        return None
    return offset_ecef_m(observations.position_ecef_m, observations.antenna_enu_m)


def _by_rival(modelled: Callable[[Sky], dict[str, Floats]], name: str, sky: Sky) -> Corrections:
    return by_model(sky, modelled(sky)[name])


def _unbroken_delay_m(sky: Sky, corrections: Corrections) -> Floats:
    """The ionosphere's delay as the phase has it, less its steps where it starts anew."""
    order = np.argsort(sky.rays.sat, kind="stable")
    kinds = np.array([sky.rays.sat, corrections.source, corrections.arc])[:, order]
    goes_on = (np.diff(kinds, prepend=-1) == 0).all(axis=0)
    change_m = np.diff((corrections.code_m - corrections.phase_m)[order] / 2, prepend=0)
    delay_m = np.empty(len(order))
    delay_m[order] = np.cumsum(np.where(goes_on, change_m, 0))
    return delay_m
