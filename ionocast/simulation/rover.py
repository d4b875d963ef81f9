"""A cheap single-frequency receiver on the move."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from formats import nmea
from formats.arrays import Floats
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.observations import Observations
from formats.gnss.satellites import GALILEO, GLONASS, SYSTEMS, system_of
from formats.rtcm.airing import epoch_rows
from formats.rtcm.writing import encode_module
from formats.ubx.writing import encode_receiver
from generator.geometry import local_axes, to_geodetic
from ionocast.simulation import tracking
from ionocast.simulation.module_fixes import own_fixes_m
from ionocast.simulation.network import Simulation
from ionocast.simulation.rays import SimulatedRays
from ionocast.simulation.routes import Route
from ionocast.simulation.sky import SIGNALS

NAME = "ROVER"
_EPOCHS_AT_ONCE = 600
_MILLISECOND_M = LIGHT_M_S / 1000
_DRIFT_M_S = (50.0, 320.0)  # of the real modules' crystals, 0.2 to 1 ppm
_JUMP_AT = 0.6
"""The share of the log after which the clock is first put right, so that even a short log has a jump."""


@dataclass(frozen=True, eq=False)
class Rover:
    """A module that logs at ``epochs_s``, and starts ``route`` at the first of them."""

    simulation: Simulation
    epochs_s: Floats
    route: Route
    sky: str = "open"

    @cached_property
    def true_m(self) -> Floats:
        return self.route(self.epochs_s - self.epochs_s[0])

    @property
    def observations(self) -> Observations:
        """With time tags on the second, so that code and phase jump by 1 ms when the clock is put right."""
        return self._measured[0]

    @property
    def signals(self) -> dict[int, list[str]]:
        systems = np.unique(system_of(self.simulation.sky.sat)).tolist()
        return {system: [kind + SIGNALS[system][0] for kind in "CLDS"] for system in systems}

    def rtcm(self) -> Iterator[tuple[float, bytes]]:
        return encode_module(self.observations, self.simulation.navigation)

    def ubx(self) -> Iterator[tuple[float, bytes]]:
        """A u-blox never puts its clock right: its ranges run on, and its time tags step by 1 ms instead."""
        observations, rays = self._measured
        ahead_ms = self._clock[2][np.searchsorted(self.epochs_s, rays.time_s)]
        per_ms = {"C": _MILLISECOND_M, "L": self.simulation.sky.carrier_hz[rays.place, 0] / 1000}
        values = {name: old + ahead_ms * per_ms.get(name[0], 0) for name, old in observations.values.items()}
        shifted = replace(observations, time_s=observations.time_s + ahead_ms / 1000, values=values)
        return encode_receiver(shifted, self.simulation.navigation)

    def nmea(self) -> Iterator[tuple[float, bytes]]:
        """The module's own uncorrected fixes, and its sky."""
        observations, rays = self._measured
        place = to_geodetic(own_fixes_m(observations, self.simulation.orbits, self.epochs_s, self.true_m))
        strength = np.fmax.reduce([each for name, each in observations.values.items() if name[0] == "S"])
        for time_s, rows in epoch_rows(observations):
            at, sats = int(np.searchsorted(self.epochs_s, time_s)), observations.sat[rows].tolist()
            fixed = np.isfinite(place.height_m[at])
            fix = nmea.Fix(
                time_s=time_s,
                quality=nmea.Quality.AUTONOMOUS if fixed else nmea.Quality.NO_FIX,
                lat_deg=place.lat_deg[at],
                lon_deg=place.lon_deg[at],
                height_m=place.height_m[at],
                sats=sats if fixed else (),
                velocity_en_m_s=self._level_m_s[at].tolist(),
            )
            directions = zip(rays.azimuth_deg[rows].tolist(), rays.elevation_deg[rows].tolist(), strict=True)
            strengths = dict(zip(sats, map(int, strength[rows]), strict=True))
            in_view = nmea.gsv(dict(zip(sats, directions, strict=True)), strengths)
            yield time_s, nmea.rmc(fix) + nmea.gga(fix) + nmea.gsa(fix) + in_view

    @cached_property
    def _velocity_m_s(self) -> Floats:
        since_s = self.epochs_s - self.epochs_s[0]
        return (self.route(since_s + 0.01) - self.route(since_s - 0.01)) / 0.02

    @cached_property
    def _level_m_s(self) -> Floats:
        return self._velocity_m_s @ local_axes(*to_geodetic(self.true_m[0])[:2])[:2].T

    @cached_property
    def _clock(self) -> tuple[Floats, Floats, Floats]:
        """Its offset within half a millisecond, its rate, and the whole milliseconds taken off."""
        rng, since_s = self.simulation.random(3000), self.epochs_s - self.epochs_s[0]
        rate_m_s = rng.choice([-1, 1]) * rng.uniform(*_DRIFT_M_S) + 2 * tracking.wander(since_s / 3600, rng)
        offset_m = np.cumsum(np.r_[0, np.diff(since_s) * (rate_m_s[1:] + rate_m_s[:-1]) / 2])
        offset_m += 2.5 * _MILLISECOND_M + 1 - offset_m[int(_JUMP_AT * len(since_s))]
        whole_ms = np.rint(offset_m / _MILLISECOND_M)
        return offset_m - whole_ms * _MILLISECOND_M, rate_m_s, whole_ms

    def _rays(self) -> SimulatedRays:
        offset_m, rate_m_s, _ = self._clock
        # The module measures when its own clock shows the epoch.
        antenna_m = self.true_m - self._velocity_m_s * offset_m[:, None] / LIGHT_M_S
        columns = (
            self.epochs_s,
            np.column_stack([antenna_m, offset_m]),
            np.column_stack([self._velocity_m_s, rate_m_s]),
        )
        parts = [
            self.simulation.world.trace(*(each[first : first + _EPOCHS_AT_ONCE] for each in columns))[1]
            for first in range(0, len(self.epochs_s), _EPOCHS_AT_ONCE)
        ]
        return SimulatedRays(*map(np.concatenate, zip(*parts, strict=True)))

    def _errors(self, rays: SimulatedRays) -> tracking.Errors:
        elapsed_s = np.diff(self.epochs_s, prepend=self.epochs_s[0])
        speed_m_s = np.linalg.norm(self._velocity_m_s, axis=1)
        moved_s, gone_m = np.cumsum(elapsed_s * np.minimum(speed_m_s, 1)), np.cumsum(elapsed_s * speed_m_s)
        street = tracking.street(gone_m, self._level_m_s, self.simulation.random(3001))
        epoch, count = np.searchsorted(self.epochs_s, rays.time_s), len(rays.place)
        errors = tracking.Errors(*np.zeros((5, count)), *np.zeros((2, count), bool))
        for place in np.unique(rays.place):
            sat, rows = int(self.simulation.sky.sat[place]), np.flatnonzero(rays.place == place)
            own = tracking.track(
                rays.time_s[rows] - self.epochs_s[0],
                SimulatedRays._make(column[rows] for column in rays).look,
                moved_s[epoch[rows]],
                tracking.Street(*(part[epoch[rows]] for part in street)) if self.sky == "town" else None,
                self.simulation.random(4000 + sat),
                has_pilot=system_of(sat) == GALILEO,
            )
            for column, values in zip(errors, own, strict=True):
                column[rows] = values
        return errors

    @cached_property
    def _measured(self) -> tuple[Observations, SimulatedRays]:
        sky, rays, rng = self.simulation.sky, self._rays(), self.simulation.random(3002)
        errors, sat = self._errors(rays), sky.sat[rays.place]
        system, carrier_hz = system_of(sat), sky.carrier_hz[rays.place, 0]
        delay_m, cycles_per_m = DELAY_M_HZ2_PER_TECU * rays.stec_tecu / carrier_hz**2, carrier_hz / LIGHT_M_S
        bias_m = sky.code_bias_m[rays.place, 0] + rng.normal(0, 1.0, len(SYSTEMS))[system]
        bias_m += (system == GLONASS) * rng.normal(0, 1.0, 14)[sky.channel[rays.place] + 7]
        fraction = sky.phase_bias_cycles[rays.place, 0] + rng.random(len(SYSTEMS))[system]
        columns = {
            "C": rays.range_m + delay_m + bias_m + errors.code_m,
            "L": (rays.range_m - delay_m + errors.phase_m) * cycles_per_m + errors.cycles + fraction,
            "D": -(rays.rate_m_s + errors.rate_m_s) * cycles_per_m,
            "S": errors.strength_db_hz,
        }
        signal = np.array([SIGNALS[each][0] for each in sorted(SIGNALS)])[system]
        owners = {str(name): signal == name for name in np.unique(signal)}
        observations = Observations(
            station=NAME,
            position_ecef_m=None,
            time_s=rays.time_s,
            sat=sat,
            values={
                kind + name: np.where(own, column.round(3), np.nan)
                for name, own in owners.items()
                for kind, column in columns.items()
            },
            lock_lost={"L" + name: own & errors.lock_lost for name, own in owners.items()},
            half_cycle={"L" + name: own & errors.half_cycle for name, own in owners.items()},
            glonass_channels=sky.glonass_channels,
        )
        heard = np.isfinite(errors.code_m)
        return observations.rows(heard), SimulatedRays._make(column[heard] for column in rays)
