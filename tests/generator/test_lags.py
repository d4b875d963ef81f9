"""A receiver that smooths its code with its carriers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from generator.engine import steps
from generator.ionosphere.estimator import Estimator
from generator.ionosphere.lags import CodeLags
from tests.streams import network


def smoothed(series, rows):
    """A Hatch filter on each band. The carriers' TEC has the opposite sign to the codes'."""
    code_tecu = series.code_tecu.copy()
    for arc in np.unique(series.arc):
        own = (series.arc == arc) & np.isfinite(code_tecu)
        apart_tecu = code_tecu[own] + series.phase_tecu[own]
        mean_tecu = apart_tecu[:1] + lfilter([1 / rows], [1, 1 / rows - 1], apart_tecu - apart_tecu[:1])
        code_tecu[own] = mean_tecu - series.phase_tecu[own]
    return replace(series, code_tecu=code_tecu)


def test_the_lag_is_learned_for_the_smoothing_station_alone_and_saved():
    net, estimator, lags = network(scenario="equatorial", stations=3, hours=5), Estimator(), CodeLags()
    for time_s, chunks in steps([smoothed(net.stations[0], rows=4), net.stations[1]]):
        estimator.step(time_s, chunks, net.orbits)
    lags.restore(estimator.state(), stations=2)
    # A filter of four rows is three rows late, and code and carrier part at twice the rate.
    assert lags.lags_s() == pytest.approx([2 * 3 * 30, 0], abs=36)
