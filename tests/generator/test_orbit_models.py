"""Orbits against physics and against each other, with no real file."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from formats.gnss.satellites import satellite_number
from formats.products.sp3 import PreciseOrbits
from generator.orbits import Orbits
from generator.orbits.glonass import StateVectorOrbits
from generator.pseudoranges import open_carrier_hz
from ionocast.simulation.network import Simulation

DAY = Simulation(stations=1, hours=4, systems="GRE")
GM_M3_S2, J2, RADIUS_M, TURN_RAD_S = 3.986004418e14, 1.08262575e-3, 6_378_136.0, 7.292115e-5  # PZ-90


def gravity_m_s2(position_m):
    """The gradient of the potential with J2, by a complex step."""
    x_m, y_m, z_m = (position_m + 1j * np.eye(3)).T
    r_m = np.sqrt(x_m**2 + y_m**2 + z_m**2)
    return (GM_M3_S2 / r_m * (1 - J2 * (RADIUS_M / r_m) ** 2 * (3 * (z_m / r_m) ** 2 - 1) / 2)).imag


def test_a_glonass_satellites_open_carrier_is_that_of_its_channel():
    sat, time_s = np.array([satellite_number("G01"), satellite_number("R02")]), np.full(2, DAY.start_s + 600)
    channel = DAY.orbits.glonass_channel(sat, time_s)[1]
    assert channel != 0
    assert open_carrier_hz(sat, time_s, DAY.orbits) == pytest.approx([1575.42e6, 1602e6 + 562_500 * channel])


@pytest.mark.parametrize("after_s", [-850, 850])
def test_a_glonass_orbit_is_that_of_an_integration_in_a_frame_that_does_not_turn(after_s):
    records = DAY.navigation.glonass[::40].copy()
    for axis in "xyz":
        records[f"a{axis}_km_s2"] = 0
    orbits = StateVectorOrbits(records)
    ours_m = orbits.position_m(np.arange(len(records)), orbits.toe_s + after_s)
    for record, (x_m, y_m, z_m) in zip(orbits.records, ours_m, strict=True):
        start_m = 1000 * np.array([record[f"{axis}_km"] for axis in "xyz"])
        speed_m_s = 1000 * np.array([record[f"v{axis}_km_s"] for axis in "xyz"])
        start = np.r_[start_m, speed_m_s + np.cross([0, 0, TURN_RAD_S], start_m)]
        path = solve_ivp(lambda _, s: np.r_[s[3:], gravity_m_s2(s[:3])], (0, after_s), start, rtol=1e-11)
        turned_m = (x_m + 1j * y_m) * np.exp(1j * TURN_RAD_S * after_s)
        assert [turned_m.real, turned_m.imag, z_m] == pytest.approx(path.y[:3, -1], abs=0.05)


def test_sampled_orbits_and_clocks_are_right_from_the_first_sample_to_the_last():
    def rows(step_s):
        grid = np.meshgrid([3, 4, 9], np.arange(DAY.start_s, DAY.end_s + 1.0, step_s), indexing="ij")
        return [column.ravel() for column in grid]

    def clock_s(sat, time_s):
        return 1e-5 * sat + 1e-12 * (time_s - DAY.start_s)

    (sat, time_s), asked = rows(900), rows(200)
    position_m = DAY.orbits.position_m(sat, time_s)
    precise = PreciseOrbits(sat=sat, time_s=time_s, position_m=position_m, clock_s=clock_s(sat, time_s))
    orbits = Orbits(precise=precise)
    # The samples come from several ephemerides, which part by metres.
    np.testing.assert_allclose(orbits.position_m(*asked), DAY.orbits.position_m(*asked), rtol=0, atol=30)
    np.testing.assert_allclose(orbits.clock_s(*asked), clock_s(*asked), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("name", "band", "most_ns"), [("G03", 2, 59.6), ("E03", 5, 119.2)])
def test_a_group_delay_that_the_message_cannot_hold_is_ignored(name, band, most_ns):
    def is_known(delay_ns):
        kepler = DAY.navigation.kepler.copy()
        kepler["tgd_s"] = delay_ns * 1e-9
        orbits = Orbits(replace(DAY.navigation, kepler=kepler))
        return np.isfinite(orbits.group_delay_s([satellite_number(name)], [DAY.start_s + 60.0], band)).all()

    assert is_known(-most_ns) and not is_known(-1.02 * most_ns) and not is_known(1.02 * most_ns)
