"""From signals to positions. Files, live streams and ``evaluate`` all come through here.

Everything but the filter works on whole arrays, and no epoch sees a later one. So it makes no difference
whether the epochs come one at a time or all at once.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Floats
from generator.geometry import local_axes
from generator.groups import group_median
from generator.orbits import Orbits
from generator.pseudoranges import Signals
from generator.range_model import troposphere_mapping
from ionocast.locating.continuity import LONGEST_GAP_S, Bridger, Carrier, LastRows
from ionocast.locating.corrections import Corrections, Corrector, Source, obliquity
from ionocast.locating.filter import ROW, Estimates, Filter
from ionocast.locating.sky import Sky, clock_groups, sky_of, spare_rays
from ionocast.locating.track import Track
from ionocast.locating.velocity import velocity_ecef_m_s
from ionocast.single_point import Solver

LARGEST_SIGMA_M = 50.0
"""An epoch that is less certain has no fix."""

_BATCH_ROWS = 100_000  # about 100 MB of temporary arrays
_SCALE_HEIGHT_M = 7700.0  # over which the troposphere's delay falls by e
_STRENGTHS_DB_HZ = (10.0, 65.0)  # outside these a file gives it in some other unit
_IONOSPHERE_M_S = 0.002  # how fast the vertical delay may change, where nothing tells of it
_JUMP_SHARE = 0.5  # of a step in the range correction, which is noise rather than news


class Positioner:
    """One receiver's filter. With ``code_only`` it ignores the carrier phase."""

    def __init__(self, corrector: Corrector, *, code_only: bool = False) -> None:
        self._corrector, self._code_only = corrector, code_only
        self._bridger, self._last, self._filter = Bridger(), LastRows(), Filter()

    def update(self, signals: Signals, orbits: Orbits) -> Track:
        """A row for each epoch of ``signals``, which follow those of the last call."""
        parts = (self.take(batch, sky) for batch, sky in skies(signals, orbits))
        return Track.unfixed().joined(*parts)

    def take(self, signals: Signals, sky: Sky) -> Track:
        """The same for one batch of ``skies``."""
        carrier = self._bridger.carrier(signals)
        track = Track.unfixed(np.unique(signals.time_s))
        if not len(sky.row):
            return track
        corrections = self._corrector(sky)
        used = corrections.source != Source.NO_FIX
        used &= spare_rays(sky.epoch, sky.rays.sat, used) >= 0
        if not used.any():
            return track

        sky, corrections = sky.rows(used), corrections.rows(used)
        vacuum_m = sky.vacuum_by_m(corrections.record)
        carrier = Carrier(*(column[sky.row] for column in carrier))
        rows = _measured(sky, corrections, vacuum_m, carrier.phase_m)
        self._add_history(rows, sky, corrections, vacuum_m, carrier)
        if self._code_only:
            rows["phase_m"] = np.nan
        estimates = self._filter.update(rows)
        _fill(track, sky, corrections, estimates, velocity_ecef_m_s(sky, corrections.record, vacuum_m))
        return track

    def _add_history(
        self,
        rows: NDArray[np.void],
        sky: Sky,
        corrections: Corrections,
        vacuum_m: Floats,
        carrier: Carrier,
    ) -> None:
        """Tells the filter of slips, and of the steps that a new ephemeris or another correction makes."""
        rays, broadcast = sky.rays, sky.orbits.broadcast
        now: dict[str, Any] = {
            "time_s": rays.time_s,
            "carrier_arc": carrier.arc,
            "bridged_m2": carrier.variance_m2,
            "name": broadcast.name[corrections.record],
            **{name: getattr(corrections, name) for name in ("source", "arc", "code_m", "phase_m")},
        }
        last = self._last.exchange(rays.sat, **now)
        since_s = rays.time_s - last["time_s"]
        goes_on = (now["carrier_arc"] == last["carrier_arc"]) & (since_s <= LONGEST_GAP_S)

        ephemeris_step_m = np.zeros(len(rows))
        if len(changed := np.flatnonzero(goes_on & (now["name"] != last["name"]))):
            former = broadcast.named(
                rays.sat[changed], rays.time_s[changed], last["name"][changed].astype(np.int64)
            )
            ephemeris_step_m[changed] = sky.vacuum_at_m(changed, former) - vacuum_m[changed]
        rows["slipped"] = ~goes_on | np.isnan(ephemeris_step_m)
        rows["renewed"] = now["source"] != last["source"]
        ephemeris_step_m = np.nan_to_num(ephemeris_step_m)

        # Across a new start of the phase's correction, the ionosphere is taken to have stood still.
        anew = (now["arc"] != last["arc"]) | (now["source"] != last["source"])
        anew_step_m = ephemeris_step_m - (now["phase_m"] - last["phase_m"])
        anew_sigma_m = _IONOSPHERE_M_S * since_s * rows["troposphere"]

        # A range correction goes with its ephemeris. Where the two step together, the phase follows loosely.
        ranged = (now["source"] == Source.RANGES) & goes_on & ~anew
        jump_m = ephemeris_step_m - (now["code_m"] + now["phase_m"] - last["code_m"] - last["phase_m"]) / 2
        group = clock_groups(sky.epoch, rays.sat)
        jump_m = ranged * (jump_m - group_median(group[ranged], jump_m[ranged], group.max() + 1)[group])
        rows["step_m"] = np.where(anew, anew_step_m, np.where(ranged, 0, ephemeris_step_m))
        bridged_m = np.sqrt(np.maximum(now["bridged_m2"] - last["bridged_m2"], 0))
        rows["step_sigma_m"] = np.hypot(np.where(anew, anew_sigma_m, _JUMP_SHARE * jump_m), bridged_m)


def skies(signals: Signals, orbits: Orbits) -> Iterator[tuple[Signals, Sky]]:
    """Batches of whole epochs."""
    cuts = np.unique(np.searchsorted(signals.time_s, signals.time_s[::_BATCH_ROWS])).tolist()
    for start, end in pairwise([*cuts, len(signals.sat)]):
        batch = signals.rows(slice(start, end))
        yield batch, sky_of(batch, orbits)


def _measured(sky: Sky, corrections: Corrections, vacuum_m: Floats, phase_m: Floats) -> NDArray[np.void]:
    signals, elevation_deg = sky.signals, sky.rays.elevation_deg
    rows = np.zeros(len(vacuum_m), ROW)
    rows["time_s"], rows["sat"] = signals.time_s, signals.sat
    rows["code_m"] = signals.range_m - vacuum_m - sky.troposphere_m - corrections.code_m
    rows["phase_m"] = phase_m - vacuum_m - sky.troposphere_m - corrections.phase_m
    rows["sigma_m"], rows["drift_m"] = corrections.sigma_m, corrections.drift_m
    rows["level_sigma_m"], slant = corrections.level_sigma_m, obliquity(elevation_deg)
    rows["code_level"] = slant * corrections.level_in_code
    rows["phase_level"] = -slant * corrections.level_in_phase

    # The troposphere was taken at the rough height, whose noise would be centimetres in the phase.
    up = sky.receiver_m / np.linalg.norm(sky.receiver_m, axis=1)[:, None]
    rows["gradient"] = -sky.towards - up * (sky.troposphere_m / _SCALE_HEIGHT_M)[:, None]
    rows["troposphere"] = troposphere_mapping(elevation_deg)
    rows["sin_elevation"] = np.sin(np.radians(elevation_deg))
    credible = (signals.strength_db_hz >= _STRENGTHS_DB_HZ[0]) & (
        signals.strength_db_hz <= _STRENGTHS_DB_HZ[1]
    )
    rows["strength_db_hz"] = np.where(credible, signals.strength_db_hz, np.nan)
    return rows


def _fill(
    track: Track, sky: Sky, corrections: Corrections, estimates: Estimates, velocity_m_s: Floats
) -> None:
    """Writes the epochs that have a fix into a track that has none."""
    epoch, sat = sky.epoch, sky.rays.sat
    first = np.flatnonzero(np.diff(epoch, prepend=-1))
    axes = local_axes(sky.rays.lat_deg[first], sky.rays.lon_deg[first])
    cofactors = Solver(epoch, sat, sky.towards, np.ones(len(sat)), len(first)).cofactors()
    best = np.maximum.reduceat(corrections.source, first)
    variance_m2 = np.trace(estimates.covariance_m2, axis1=1, axis2=2)
    fixed = np.isfinite(estimates.offset_m[:, 0]) & (variance_m2 <= LARGEST_SIGMA_M**2)

    at = np.searchsorted(track.time_s, sky.rays.time_s[first])
    for column, values in (
        (track.position_ecef_m, sky.receiver_m[first] + estimates.offset_m),
        (track.covariance_enu_m2, axes @ estimates.covariance_m2 @ axes.transpose(0, 2, 1)),
        (track.velocity_enu_m_s, np.einsum("eij,ej->ei", axes, velocity_m_s)),
        (track.dilution_enu, np.sqrt(np.abs(np.einsum("eij,ejk,eik->ei", axes, cofactors, axes)))),
        (track.status_code, best),
        (track.corrected, np.bincount(epoch, corrections.source == best[epoch])),
    ):
        column[at[fixed]] = values[fixed]
    track.used[at[epoch], sat] = fixed[epoch]
