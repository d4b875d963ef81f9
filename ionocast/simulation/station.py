"""One reference station: from geometry and electrons to code and phase."""

from dataclasses import dataclass

import numpy as np

from formats.arrays import Bools, Floats, Ints
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.gnss.observations import Observations
from formats.gnss.satellites import GLONASS, GPS, SATELLITE_SLOTS, SYSTEMS, system_of
from generator.geometry import LookAngles, local_axes, to_geodetic
from ionocast.simulation.rays import SimulatedRays, World
from ionocast.simulation.sky import SIGNALS

FAULTS = ("position", "bias-jump", "slips")
_WRONG_POSITION_M = 20e3
_BIAS_JUMP_M = 3.0
_SLIPS_PER_S = 4e-6  # at the zenith
_BURST_SLIPS_PER_S = 0.01
_REFLECTORS = 3
_CLOCK_SWING_S = 4000


@dataclass(frozen=True)
class Truth:
    """What lies behind each row of a station's observations."""

    position_ecef_m: Floats
    time_s: Floats
    sat: Ints
    azimuth_deg: Floats
    elevation_deg: Floats
    stec_tecu: Floats
    slipped: Bools
    """A phase has jumped by whole cycles since the satellite's last row, flagged or not."""
    range_m: Floats
    """The first code as a receiver with no noise, echoes or biases of its own would measure it."""


class Station:
    """Call ``observe`` with successive runs of epochs; how they are cut makes no difference."""

    def __init__(
        self,
        name: str,
        position_ecef_m: Floats,
        world: World,
        rng: np.random.Generator,
        *,
        interval_s: float,
        has_p1: bool,
        fault: str | None,
        fault_span_s: tuple[float, float],
    ) -> None:
        self._name, self._position_m, self._world, sky = name, position_ecef_m, world, world.sky
        self._interval_s, self._fault, self._fault_span_s = interval_s, fault, fault_span_s
        self._axes = local_axes(*to_geodetic(position_ecef_m)[:2])
        system = system_of(sky.sat)
        self.signals = {
            int(each): [kind + signal for signal in SIGNALS[each] for kind in "CL"]
            + [kind + SIGNALS[each][0] for kind in "DS"]
            for each in np.unique(system)
        }
        if has_p1 and GPS in self.signals:
            self.signals[GPS].append("C1W")

        self._noise, self._slips, self._tracking, of_phases = rng.spawn(4)
        # One fraction for each satellite and one for the receiver: double differences are whole cycles.
        self._fraction = sky.phase_bias_cycles + of_phases.random((len(SYSTEMS), 2))[system]
        self._clock_m, self._clock_swing_m = rng.normal(0, 2e-5) * LIGHT_M_S, rng.uniform(15, 45)
        self._bias_m = rng.normal(0, 2.0, (len(SYSTEMS), 2))[system]
        by_channel_m = np.outer(np.arange(-7, 7), rng.normal(0, 0.12, 2)) + rng.normal(0, 0.2, (14, 2))
        self._bias_m += by_channel_m[sky.channel + 7] * (system == GLONASS)[:, None]
        self._reflector_m = rng.uniform(0.2, 2.5, _REFLECTORS)
        self._reflector_azimuth_rad = rng.uniform(0, 2 * np.pi, _REFLECTORS)
        self._cycles = rng.integers(-10_000, 10_000, (SATELLITE_SLOTS, 2))[sky.sat]
        self._tracked = np.ones(len(sky.sat), bool)

    def observe(self, epochs_s: Floats) -> tuple[Observations, Truth]:
        sky, (states_m, rates_m_s) = self._world.sky, np.zeros((2, len(epochs_s), 4))
        states_m[:, :3] = self._position_m
        states_m[:, 3] = self._clock_m + self._clock_swing_m * np.sin(epochs_s / _CLOCK_SWING_S)
        rates_m_s[:, 3] = self._clock_swing_m / _CLOCK_SWING_S * np.cos(epochs_s / _CLOCK_SWING_S)
        visible, rays = self._world.trace(epochs_s, states_m, rates_m_s)
        time_s, index, look, range_m, stec_tecu = (
            rays.time_s,
            rays.place,
            rays.look,
            rays.range_m,
            rays.stec_tecu,
        )
        sat = sky.sat[index]
        delay_m = DELAY_M_HZ2_PER_TECU * stec_tecu[:, None] / sky.carrier_hz[index] ** 2
        wavelength_m = LIGHT_M_S / sky.carrier_hz[index]

        code_error_m, phase_error_m = self._errors_m(look, wavelength_m)
        cycles, slipped, flagged = self._ambiguities(visible, time_s, look.elevation_deg)
        common_m = range_m[:, None] + delay_m + self._bias_m[index]
        code_m = common_m + sky.code_bias_m[index] + code_error_m[:, :2]
        if self._fault == "bias-jump":
            code_m[time_s >= self._fault_span_s[0], 1] += _BIAS_JUMP_M
        phase = (range_m[:, None] - delay_m + phase_error_m) / wavelength_m + cycles + self._fraction[index]

        doppler_hz, strength_db_hz = self._doppler_and_strength(rays, wavelength_m[:, 0])

        values: dict[str, Floats] = {}
        lock_lost: dict[str, Bools] = {}
        for system, names in self.signals.items():
            ours = system_of(sat) == system
            columns = (code_m[:, 0], phase[:, 0], code_m[:, 1], phase[:, 1], doppler_hz, strength_db_hz)
            p1_m = common_m[:, 0] + sky.p1_bias_m[index] + code_error_m[:, 2]
            for name, column in zip(names, (*columns, p1_m), strict=False):
                values[name] = np.where(ours, column.round(3), values.get(name, np.nan))
                if name[0] == "L":
                    lock_lost[name] = lock_lost.get(name, False) | (ours & flagged)
        header_error_m = _WRONG_POSITION_M * self._axes[0] if self._fault == "position" else 0
        observations = Observations(
            station=self._name,
            position_ecef_m=self._position_m + header_error_m,
            time_s=time_s,
            sat=sat,
            values=values,
            lock_lost=lock_lost,
            glonass_channels=sky.glonass_channels,
        )
        ideal_m = range_m + delay_m[:, 0] + sky.code_bias_m[index, 0]
        return observations, Truth(self._position_m, time_s, sat, *look, stec_tecu, slipped, ideal_m)

    def _doppler_and_strength(self, rays: SimulatedRays, wavelength_m: Floats) -> tuple[Floats, Floats]:
        """On the first band, in Hz and dB-Hz. An approaching satellite's Doppler is positive."""
        low = np.exp(-rays.elevation_deg / 20)
        white = self._tracking.standard_normal((len(low), 2)).T
        rate_m_s = rays.rate_m_s + (0.005 + 0.02 * low) * white[0]
        return -rate_m_s / wavelength_m, 50 - 17 * low + (0.2 + low) * white[1]

    def _errors_m(self, look: LookAngles, wavelength_m: Floats) -> tuple[Floats, Floats]:
        """Of two codes, P1 and two phases: white noise and echoes, both worst near the horizon.

        An echo's phase follows the elevation, so it swings over minutes and returns with the geometry.
        """
        low = np.exp(-look.elevation_deg / 15)[:, None]
        white = self._noise.standard_normal((len(low), 5))
        detour_m = 2 * np.outer(np.sin(np.radians(look.elevation_deg)), self._reflector_m)
        detour_m += 0.1 * np.sin(np.radians(look.azimuth_deg)[:, None] - self._reflector_azimuth_rad)
        echo_rad = (2 * np.pi * detour_m[:, None] / wavelength_m[..., None]).astype(np.float32)
        in_phase, across = (
            wave(echo_rad).sum(axis=-1) / np.sqrt(_REFLECTORS / 2) for wave in (np.cos, np.sin)
        )
        code_m = (0.1 + 0.4 * low) * (white[:, :3] + in_phase[:, [0, 1, 0]])
        return code_m, (0.0007 + 0.003 * low) * (white[:, 3:] + across)

    def _ambiguities(
        self, visible: Bools, time_s: Floats, elevation_deg: Floats
    ) -> tuple[Ints, Bools, Bools]:
        """Whole cycles on each band, which rows have slipped, and which of them the receiver flags."""
        risen = (visible & ~np.vstack([self._tracked, visible[:-1]]))[visible]
        chance, told, *sizes = self._slips.random((len(time_s), 4)).T
        slipped = risen | (chance < _SLIPS_PER_S * self._interval_s / np.sin(np.radians(elevation_deg)))
        flagged = risen | (slipped & (told < 0.5))
        if self._fault == "slips":
            during = (time_s >= self._fault_span_s[0]) & (time_s < self._fault_span_s[1])
            slipped |= during & (chance < _BURST_SLIPS_PER_S * self._interval_s)
        jumps = (np.column_stack(sizes) * 13).astype(np.int64) - 6
        jumps[~jumps.any(axis=1), 0] = 1
        steps = np.zeros((*visible.shape, 2), np.int64)
        steps[visible] = jumps * slipped[:, None]
        cycles = self._cycles + np.cumsum(steps, axis=0)
        self._cycles, self._tracked = cycles[-1], visible[-1]
        return cycles[visible], slipped, flagged
