"""What the satellites really do, and the not quite equal story that they broadcast."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import make_interp_spline

from formats.arrays import Floats, Ints
from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import LIGHT_M_S
from formats.gnss.ephemerides import Navigation
from formats.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SATELLITE_SLOTS,
    SYSTEMS,
    prn_of,
    system_of,
)
from formats.gnss.time import DAY_S
from formats.rtcm.ephemerides import round_as_sent
from formats.ubx.assistance import KLOBUCHAR_STEPS
from generator.orbits.glonass import StateVectorOrbits
from generator.orbits.kepler import KeplerOrbits
from generator.orbits.timeline import Timeline
from ionocast.simulation.clocks import ClockNoise
from ionocast.simulation.constellations import GLONASS_CHANNELS, glonass_records, kepler_records
from ionocast.simulation.ephemeris_errors import spoil
from ionocast.simulation.satellite_faults import as_broadcast, clock_faults
from ionocast.simulation.scenarios import Scenario

SIGNALS = {
    GPS: ("1C", "2W"),
    GLONASS: ("1C", "2P"),
    GALILEO: ("1C", "5Q"),
    BEIDOU: ("2I", "6I"),
    QZSS: ("1C", "2L"),
}
_NODE_S = 300.0

# Standard deviations by system. The first code's error is mostly the bias of C/A against P.
_FIRST_CODE_ERROR_NS = np.array([1.2, 1.5, 0.2, 0.8, 0.5])
_SECOND_CODE_ERROR_NS = np.array([0.3, 5.0, 0.3, 0.6, 0.5])
_CLOCK_WANDER_M = np.array([0.3, 0.9, 0.1, 0.35, 0.3])  # over hours; no ephemeris follows it
_CLOCK_JITTER_M = np.array([0.03, 0.08, 0.005, 0.015, 0.015])  # from one node to the next


class Sky:
    """Arrays have a row for each of ``sat``; those with two columns are by band."""

    def __init__(
        self,
        scenario: Scenario,
        systems: str,
        start_s: float,
        end_s: float,
        rng: np.random.Generator,
        faults: Mapping[int, str],
        fail_s: float,
    ) -> None:
        # Draws are made for every satellite number, so that leaving out a system changes no other.
        wanted = [SYSTEMS.index(letter) for letter in systems]
        kepler, glonass = kepler_records(start_s, end_s, rng), glonass_records(start_s, end_s)
        kepler, glonass = (
            records[np.isin(system_of(records["sat"]), wanted)] for records in (kepler, glonass)
        )
        self.sat = np.unique(np.concatenate([kepler["sat"], glonass["sat"]]))
        self._start_s = start_s
        system = system_of(self.sat)

        offset_s, rate, group_delay_s = rng.normal(0, [[2e-4], [5e-12], [5e-9]], (3, SATELLITE_SLOTS))
        group_delay_s = np.round(group_delay_s * 2**31) / 2**31
        for records in (kepler, glonass):
            records["clock_rate"] = rate[records["sat"]]
            records["clock_s"] = offset_s[records["sat"]] + records["clock_rate"] * (
                records["toc_s"] - start_s
            )
        kepler["tgd_s"] = group_delay_s[kepler["sat"]]
        two_delays = np.isin(system_of(kepler["sat"]), (GALILEO, BEIDOU))
        kepler["tgd2_s"][two_delays] = kepler["tgd_s"][two_delays]
        days_s = np.arange(start_s // DAY_S * DAY_S, end_s, DAY_S)
        klobuchar = np.multiply(scenario.klobuchar_counts, KLOBUCHAR_STEPS)
        self.navigation = Navigation(
            kepler=kepler,
            glonass=glonass,
            klobuchar=np.array([[day_s, *klobuchar] for day_s in days_s]),
            galileo_ionosphere=np.array([[day_s, *scenario.galileo] for day_s in days_s]),
        ).merged()

        self.glonass_channels = {
            int(sat): GLONASS_CHANNELS[prn_of(sat) - 1] for sat in self.sat[system == GLONASS]
        }
        self.channel = np.array([self.glonass_channels.get(sat, 0) for sat in self.sat])
        bands = np.array([[int(signal[0]) for signal in SIGNALS[each]] for each in system])
        self.carrier_hz = carrier_hz(self.sat[:, None], bands, self.channel[:, None])
        ionosphere_ratio = (self.carrier_hz[:, :1] / self.carrier_hz) ** 2

        # BeiDou's clocks are those of its second band; the others' are free of the ionosphere.
        factor = np.where((system == BEIDOU)[:, None], [1, 0], ionosphere_ratio)
        told_s = (group_delay_s[self.sat] * (system != GLONASS))[:, None] * factor
        error_ns = rng.normal(size=(SATELLITE_SLOTS, 2))[self.sat]
        error_ns *= np.column_stack([_FIRST_CODE_ERROR_NS, _SECOND_CODE_ERROR_NS])[system]
        self.code_bias_m = LIGHT_M_S * (told_s + 1e-9 * error_ns)
        self.p1_bias_m = LIGHT_M_S * told_s[:, 0]

        since_s = np.arange(-3 * _NODE_S, end_s - start_s + 4 * _NODE_S, _NODE_S)
        states_m = self._broadcast_states_m(start_s + since_s)
        phase_rad, period_s = rng.uniform([[0.0], [3e4]], [[2 * np.pi], [9e4]], (2, SATELLITE_SLOTS))[
            :, self.sat
        ]
        states_m[..., 3] += (
            1.4 * _CLOCK_WANDER_M[system] * np.sin(phase_rad + 2 * np.pi * since_s[:, None] / period_s)
        )
        of_clocks, of_records, of_noise, of_phases = rng.spawn(4)
        jitter = of_clocks.standard_normal((len(since_s), SATELLITE_SLOTS), np.float32)[:, self.sat]
        states_m[..., 3] += _CLOCK_JITTER_M[system] * jitter
        self._states_m = make_interp_spline(since_s, states_m, k=5)
        # The truth has been taken from the exact records, and only now do they get their errors.
        spoil(self.navigation.kepler, self.navigation.glonass, start_s - DAY_S / 4, of_records)
        self.navigation = as_broadcast(self.navigation, faults, fail_s)
        self._faults, self._fail_s = faults, fail_s
        round_as_sent(self.navigation.kepler)
        round_as_sent(self.navigation.glonass)
        self._noise = ClockNoise(self.sat, of_noise)
        self.phase_bias_cycles = of_phases.random((SATELLITE_SLOTS, 2))[self.sat]

    def clock_noise_m(self, time_s: Floats, index: Ints) -> Floats:
        """What ``states`` leaves out of the clocks of the satellites at ``index``."""
        return self._noise.offset_m(time_s - self._start_s, index)

    def states(self, time_s: Floats, before_s: float) -> tuple[Floats, Floats]:
        """Earth-fixed position and clock offset in metres, and their rates: each (times, satellites, 4)."""
        since_s = time_s - self._start_s - before_s
        states_m, rates_m_s = self._states_m(since_s), self._states_m(since_s, 1)
        if self._faults:
            error_m, error_m_s = clock_faults(self._faults, self.sat, time_s - self._fail_s)
            states_m[..., 3] += error_m
            rates_m_s[..., 3] += error_m_s
        return states_m, rates_m_s

    def _broadcast_states_m(self, time_s: Floats) -> Floats:
        states_m = np.empty((len(time_s), len(self.sat), 4))
        for orbits in (KeplerOrbits(self.navigation.kepler), StateVectorOrbits(self.navigation.glonass)):
            ours = np.isin(self.sat, orbits.records["sat"])
            times_s, sats = (grid.ravel() for grid in np.meshgrid(time_s, self.sat[ours], indexing="ij"))
            row = Timeline(orbits.records["sat"], orbits.toe_s).nearest(sats, times_s, DAY_S, DAY_S)
            found_m = np.column_stack(
                [orbits.position_m(row, times_s), LIGHT_M_S * orbits.clock_s(row, times_s)]
            )
            states_m[:, ours] = found_m.reshape(len(time_s), -1, 4)
        return states_m
