"""Judging what the arcs show: which receiver or ray has drifted or jumped, and in which signal.

The limits lie above the most that sound real stations show in whole days, storms included.
"""

import numpy as np

from formats.arrays import Bools
from formats.gnss.satellites import GLONASS, SATELLITE_SLOTS, SYSTEMS
from generator.quality.arcs import MULTIPATH, OFFSET, Arcs, Drifts, Latest, is_of_phase
from generator.quality.ledger import ALL, RAY_BAN_S, Bans, Part
from generator.quality.swaps import swapped_stations

# Of one ray, in units of its noise in one epoch.
SPIKE_SIGMAS, DRIFT_SIGMAS, PHASE_DRIFT_SIGMAS = 7.0, 3.0, 1.8
# Of a receiver's rays together. Each grows with the receiver's noise.
PHASE_DRIFT_M, CODE_DRIFT_M = 0.04, 0.6
NOISY_M = 3.0
"""At the zenith: ten times the noise of a poor reference station."""
NOTED_DEG = 15.0
"""Lower down, trees and walls spoil rays every day, and that is worth no note."""
_LEAST_RAYS = 5
_GLONASS_SLACK = 5  # its channels' delays part with the temperature
_SWAPPED = "its two codes are swapped; check the order of the observation types in its header"


class DriftCheck:
    def __init__(self, bans: Bans) -> None:
        self._bans, self._arcs = bans, Arcs()
        self._spiked = np.zeros((0, SATELLITE_SLOTS), bool)

    def add_station(self) -> None:
        self._arcs.add_station()
        self._spiked = np.pad(self._spiked, ((0, 1), (0, 0)))

    def judge(self, time_s: int, rows: Latest) -> tuple[Drifts, Bools]:
        """Also gives the rows whose code has a spike."""
        for station in swapped_stations(rows).tolist():
            self._bans.ban(time_s, station, ALL, Part.CODE, _SWAPPED)
            self._bans.ban(time_s, station, ALL, Part.RANGES, _SWAPPED)
        drifts = self._arcs.update(rows)
        self._judge_receivers(time_s, rows, drifts)
        spikes = np.abs(drifts.surprise_m) > SPIKE_SIGMAS * drifts.sigma_m
        spiked, sigmas = spikes.any(axis=1), np.abs(drifts.recent_m) / drifts.sigma_m
        stepped = spiked & self._spiked[rows.station, rows.sat]
        self._spiked[rows.station, rows.sat] = spiked
        if stepped.any() or sigmas.max() > PHASE_DRIFT_SIGMAS:
            moved_m = np.where(stepped[:, None], drifts.surprise_m, drifts.recent_m)
            of_phase = is_of_phase(moved_m)
            faulty = stepped | (sigmas.max(axis=1) > np.where(of_phase, PHASE_DRIFT_SIGMAS, DRIFT_SIGMAS))
            shows = np.abs(moved_m) > 0.4 * np.abs(moved_m).max(axis=1, keepdims=True)
            self._ban_stations(time_s, rows, faulty & ~of_phase, shows)
            self._ban_rays(time_s, rows, faulty, of_phase, stepped, shows)
        return drifts, spikes[:, OFFSET]

    def _judge_receivers(self, time_s: int, rows: Latest, drifts: Drifts) -> None:
        common_m, noise_m = drifts.common_m, drifts.noise_m
        watched = np.bincount(rows.receiver, drifts.followed, len(common_m)) >= _LEAST_RAYS
        # A phase's drift is a third to a quarter of the multipath combination's, which shows it best.
        phase_m = np.minimum(np.abs(common_m[:, MULTIPATH]) / 3.5, 1.5 * np.abs(common_m[:, OFFSET]))
        slack = np.where(np.arange(len(common_m)) % len(SYSTEMS) == GLONASS, _GLONASS_SLACK, 1)
        of_phase = (
            watched & (phase_m > slack * (PHASE_DRIFT_M + noise_m[:, OFFSET] / 4)) & is_of_phase(common_m)
        )
        of_code = watched & (np.abs(common_m[:, OFFSET]) > CODE_DRIFT_M + noise_m[:, OFFSET])
        noisy = watched[:, None] & (noise_m > NOISY_M)
        for receiver in np.flatnonzero(of_phase | of_code | noisy.any(axis=1)).tolist():
            station = receiver // len(SYSTEMS)
            if noisy[receiver].any():
                cause = f"its code and phase part by {noise_m[receiver].max():.0f} m of noise"
                for part in np.array([Part.RANGES, Part.CODE])[noisy[receiver]].tolist():
                    self._bans.ban(time_s, station, ALL, Part(part), cause)
            elif of_phase[receiver]:
                self._bans.ban(time_s, station, ALL, Part.ROWS, "its carrier phase drifts against its code")
            else:
                self._bans.ban(time_s, station, ALL, Part.CODE, "its code drifts against its carrier phase")
        self._arcs.settle(of_phase | of_code)

    def _ban_stations(self, time_s: int, rows: Latest, of_code: Bools, shows: Bools) -> None:
        """Several satellites do not fail at once."""
        high = rows.elevation_deg > NOTED_DEG
        for combination, part in ((OFFSET, Part.CODE), (MULTIPATH, Part.RANGES)):
            count = np.bincount(rows.station, of_code & high & shows[:, combination])
            for station in np.flatnonzero(
                count >= np.maximum(np.bincount(rows.station, high) / 4, 3)
            ).tolist():
                self._bans.ban(
                    time_s, station, ALL, part, "the code of several satellites has left its phase"
                )

    def _ban_rays(
        self, time_s: int, rows: Latest, faulty: Bools, of_phase: Bools, stepped: Bools, shows: Bools
    ) -> None:
        """What most stations see is the satellite's fault, and users have it too. A lone one cannot tell."""
        bans = self._bans
        heeded = ~bans.holds(time_s, rows.station, ALL, Part.ROWS) & ~bans.holds(
            time_s, rows.station, ALL, Part.RANGES
        )
        faulty = faulty & heeded
        of_satellite = (2 * np.bincount(rows.sat, faulty) > np.bincount(rows.sat, heeded))[rows.sat]
        in_range = shows[:, MULTIPATH] & (rows.elevation_deg > NOTED_DEG)
        # A slip is far more often a receiver's than a satellite's, so it takes two witnesses. A drift
        # has already gone into the corrections, which must be taken back.
        witnessed = ~(of_phase & stepped) | (np.bincount(rows.sat, faulty) > 1)[rows.sat]
        bans.distrusted_s[rows.sat[faulty & of_satellite & in_range & witnessed]] = time_s + RAY_BAN_S / 2
        for row in np.flatnonzero(faulty).tolist():
            station, sat = int(rows.station[row]), int(rows.sat[row])
            cause = "its phase has left its code" if of_phase[row] else "its code has left its phase"
            if rows.elevation_deg[row] <= NOTED_DEG or bans.holds(time_s, station, ALL, Part.CODE):
                cause = ""
            if of_phase[row]:
                bans.ban(time_s, station, sat, Part.ROWS, cause)
                continue
            if shows[row, OFFSET]:
                bans.ban(time_s, station, sat, Part.CODE, cause)
            if shows[row, MULTIPATH] and not of_satellite[row]:
                bans.ban(time_s, station, sat, Part.RANGES, cause)
        # A slip that was missed is over and done with, so the arc gets a new start.
        self._arcs.restart(rows.station[faulty & of_phase], rows.sat[faulty & of_phase])
