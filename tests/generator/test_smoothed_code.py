"""A station that smooths its code is late with its slant TEC, and the stream must make up for that."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import ionocast
from formats.arrays import rms
from generator.engine import steps
from generator.geometry import to_geodetic
from generator.quality.arcs import latest
from generator.quality.drifts import DriftCheck
from generator.quality.ledger import Ledger
from generator.slant import slant_tec
from ionocast.simulation.network import Simulation
from tests.recorded import Recorded, wavelength_m


def smoothed(observations, slipped, epochs):
    """A Hatch filter on each code, with the carrier of its band. It starts anew at each slip."""
    values, sat = dict(observations.values), observations.sat
    rows = [np.flatnonzero(sat == each) for each in np.unique(sat)]
    arcs = [arc for own in rows for arc in np.split(own, np.flatnonzero(slipped[own][1:]) + 1)]
    for code, phase in ("C1C", "L1C"), ("C1W", "L1C"), ("C2W", "L2W"), ("C5Q", "L5Q"):
        phase_m = values[phase] * wavelength_m(observations, phase)
        apart_m = values[code] - phase_m
        for arc in arcs:
            first_m = apart_m[arc[0]]
            apart_m[arc] = first_m + lfilter([1 / epochs], [1, 1 / epochs - 1], apart_m[arc] - first_m)
        values[code] = phase_m + apart_m
    return replace(observations, values=values)


@pytest.mark.parametrize("drift_m_h", [0, 3])
def test_a_code_that_is_smoothed_over_four_minutes_is_no_drift_and_hides_none(drift_m_h):
    day = Simulation(stations=1, hours=1.3, scenario="equatorial", systems="GE", start="2024-03-20T09:00")
    raw, truth = day.observe("S001")
    seen, ledger = smoothed(raw, truth.slipped, epochs=8), Ledger()
    drift_m = drift_m_h * np.maximum((seen.time_s - day.start_s) / 3600 - 0.5, 0)
    seen.values["L1C"] = seen.values["L1C"] + drift_m / wavelength_m(seen, "L1C")
    check, ledger.stations = DriftCheck(ledger), ["S001"]
    for time_s, chunks in steps([slant_tec(seen, day.orbits)]):
        check.judge(time_s, latest([0], chunks))
    rules = {each.rule for each in ledger.history()}
    assert "phase_drift" in rules if drift_m_h else not rules


def test_a_code_that_lags_moves_the_delays_less_than_one_that_leads_by_as_much(tmp_path):
    """No receiver's code leads, so nothing makes up for that: it shows what the lag alone would cost."""
    day = {"scenario": "equatorial", "start": "2024-03-20T06:00", "hours": 1, "interval_s": 60}
    net = Recorded(tmp_path, stations=2, spread_km=20, systems="GE", **day)
    raw, truth = net.day.observe("S002")
    lagging = smoothed(raw, truth.slipped, epochs=3)
    leading = replace(raw, values={name: 2 * old - lagging.values[name] for name, old in raw.values.items()})

    def delays_tecu(station):
        settings, user = ionocast.Settings(ranges=False, rate_bit_s=8), net.truth
        stream = ionocast.generate(net.files([station]), settings=settings, workers=1)
        look = user.azimuth_deg, user.elevation_deg
        delays = ionocast.delay(stream, user.time_s, user.sat, *to_geodetic(user.position_ecef_m), *look)
        return delays.stec_tecu[(user.time_s > net.day.start_s + 1800) & (user.elevation_deg > 10)]

    raw_tecu, lagging_tecu, leading_tecu = map(delays_tecu, (raw, lagging, leading))
    # The lag is still being learned: the ratio is 0.75, and it is 1 if nothing is done about it.
    assert rms(lagging_tecu - raw_tecu) < 0.88 * rms(leading_tecu - raw_tecu)
