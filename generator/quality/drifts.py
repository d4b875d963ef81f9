"""Judging what the arcs show: which receiver or ray has drifted or jumped, and in which signal."""

from itertools import compress

import numpy as np

from formats.arrays import Bools
from formats.gnss.satellites import GLONASS, SATELLITE_SLOTS, SYSTEMS
from generator.groups import grown
from generator.quality import policy
from generator.quality.arcs import MULTIPATH, OFFSET, Arcs, Drifts, Latest, is_of_phase
from generator.quality.hatch import Unsmoother
from generator.quality.ledger import ALL, Ledger
from generator.quality.swaps import gain_of_negating
from generator.verdict import Scope

_SCOPES = Scope.RANGES, Scope.CODE  # that rest on each combination
_LEAST_RAYS = 5
_GLONASS_SLACK = 5  # its channels' delays part with the temperature


class DriftCheck:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._arcs, self._unsmoother = ledger, Arcs(), Unsmoother()
        self._spiked = np.zeros((0, SATELLITE_SLOTS), bool)

    def judge(self, time_s: int, rows: Latest) -> tuple[Drifts, Bools]:
        """Also gives the spikes, by row and combination."""
        for station in np.flatnonzero(gain_of_negating(rows) > policy.SWAPPED.limit):
            self._ledger.ban(time_s, policy.SWAPPED, self._ledger.stations[station])
        self._spiked = grown(self._spiked, len(self._ledger.stations))
        drifts = self._arcs.update(self._unsmoother.undone(rows))
        self._judge_receivers(time_s, rows, drifts)
        spikes = np.abs(drifts.surprise_m) > policy.SPIKE_SIGMAS * drifts.sigma_m
        spiked, sigmas = spikes.any(axis=1), np.abs(drifts.recent_m) / drifts.sigma_m
        stepped = spiked & self._spiked[rows.station, rows.sat]
        self._spiked[rows.station, rows.sat] = spiked
        if stepped.any() or sigmas.max() > policy.RAY_PHASE.limit:
            moved_m = np.where(stepped[:, None], drifts.surprise_m, drifts.recent_m)
            of_phase = is_of_phase(moved_m)
            limit = np.where(of_phase, policy.RAY_PHASE.limit, policy.RAY_CODE.limit)
            faulty = stepped | (sigmas.max(axis=1) > limit)
            shows = np.abs(moved_m) > 0.4 * np.abs(moved_m).max(axis=1, keepdims=True)
            self._ban_stations(time_s, rows, faulty & ~of_phase, shows)
            # The second code is no user's, so the first must be faulty by its own noise.
            harms = of_phase | (stepped & spikes[:, MULTIPATH]) | (sigmas[:, MULTIPATH] > limit)
            self._ban_rays(time_s, rows, faulty, of_phase, stepped, shows, harms)
        return drifts, spikes

    def _judge_receivers(self, time_s: int, rows: Latest, drifts: Drifts) -> None:
        common_m, noise_m = drifts.common_m, drifts.noise_m
        watched = np.bincount(rows.receiver, drifts.followed, len(common_m)) >= _LEAST_RAYS
        # A phase's drift is a third to a quarter of the multipath combination's, which shows it best.
        phase_m = np.minimum(np.abs(common_m[:, MULTIPATH]) / 3.5, 1.5 * np.abs(common_m[:, OFFSET]))
        slack = np.where(np.arange(len(common_m)) % len(SYSTEMS) == GLONASS, _GLONASS_SLACK, 1)
        limit_m = slack * (policy.PHASE_DRIFT.limit + noise_m[:, OFFSET] / 4)
        of_phase = watched & (phase_m > limit_m) & is_of_phase(common_m)
        of_code = watched & (np.abs(common_m[:, OFFSET]) > policy.CODE_DRIFT.limit + noise_m[:, OFFSET])
        noisy = watched[:, None] & (noise_m > policy.CODE_NOISE.limit)
        for receiver in np.flatnonzero(of_phase | of_code | noisy.any(axis=1)).tolist():
            name = self._ledger.stations[receiver // len(SYSTEMS)]
            for scope in compress(_SCOPES, noisy[receiver]):
                self._ledger.ban(time_s, policy.CODE_NOISE, name, only=scope, m=noise_m[receiver].max())
            if not noisy[receiver].any():
                self._ledger.ban(
                    time_s, policy.PHASE_DRIFT if of_phase[receiver] else policy.CODE_DRIFT, name
                )
        self._arcs.settle(of_phase | of_code)

    def _ban_stations(self, time_s: int, rows: Latest, of_code: Bools, shows: Bools) -> None:
        high = rows.elevation_deg > policy.NOTED_DEG
        many = np.maximum(np.bincount(rows.station, high) * policy.CODE_STEPS.limit, 3)
        for combination in OFFSET, MULTIPATH:
            for station in np.flatnonzero(
                np.bincount(rows.station, of_code & high & shows[:, combination]) >= many
            ):
                name = self._ledger.stations[station]
                self._ledger.ban(time_s, policy.CODE_STEPS, name, only=_SCOPES[combination])

    def _ban_rays(
        self,
        time_s: int,
        rows: Latest,
        faulty: Bools,
        of_phase: Bools,
        stepped: Bools,
        shows: Bools,
        harms: Bools,
    ) -> None:
        """What most stations see is the satellite's fault, and users have it too. A lone one cannot tell."""
        ledger = self._ledger
        heeded = ~(ledger.banned(Scope.DATA) | ledger.banned(Scope.RANGES))[rows.station, ALL]
        faulty = faulty & heeded
        of_satellite = (2 * np.bincount(rows.sat, faulty) > np.bincount(rows.sat, heeded))[rows.sat]
        in_range = harms & shows[:, MULTIPATH] & (rows.elevation_deg > policy.NOTED_DEG)
        # A slip is far more often a receiver's than a satellite's, so it takes two witnesses. A drift
        # has already gone into the corrections, which must be taken back.
        witnessed = ~(of_phase & stepped) | (np.bincount(rows.sat, faulty) > 1)[rows.sat]
        for sat in np.unique(rows.sat[faulty & of_satellite & in_range & witnessed]).tolist():
            ledger.ban(time_s, policy.UNVOUCHED, sat=sat, quiet=True)
        for row in np.flatnonzero(faulty).tolist():
            name, sat = ledger.stations[rows.station[row]], int(rows.sat[row])
            quiet = rows.elevation_deg[row] <= policy.NOTED_DEG or (name, ALL, Scope.CODE) in ledger.bans
            if of_phase[row]:
                ledger.ban(time_s, policy.RAY_PHASE, name, sat, quiet=quiet)
                continue
            if shows[row, OFFSET]:
                ledger.ban(time_s, policy.RAY_CODE, name, sat, only=Scope.CODE, quiet=quiet)
            if shows[row, MULTIPATH] and not of_satellite[row]:
                ledger.ban(time_s, policy.RAY_CODE, name, sat, only=Scope.RANGES, quiet=quiet)
        # A slip that was missed is over and done with, so the arc gets a new start.
        self._arcs.restart(rows.station[faulty & of_phase], rows.sat[faulty & of_phase])
