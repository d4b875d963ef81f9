"""What the operator is told of a base: the true cause, and nothing that is not so."""

from dataclasses import replace

import numpy as np
import pytest

import ionocast
from formats.errors import IonocastError
from formats.gnss.satellites import GPS, system_of
from formats.raw.calendar import Calendar
from formats.raw.heard import HeardNavigation
from formats.raw.receiver import ReceiverOutput
from ionocast.broadcasting.status import BroadcastStatus, MonitorStatus
from tests.recorded import Recorded


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return Recorded(tmp_path_factory.mktemp("net"), stations=2, hours=0.12, systems="GE")


def test_a_system_with_one_frequency_and_the_coordinates_that_were_believed_are_named(net, caplog):
    caplog.set_level("INFO")
    (base,) = net.stations
    gps = system_of(base.sat) == GPS
    values = {name: np.where(gps & (name[1] != "1"), np.nan, each) for name, each in base.values.items()}
    ionocast.generate(net.files([replace(base, values=values)]), workers=1)
    assert "S002 has phase on only one frequency for GPS" in caplog.text and "Galileo" not in caplog.text
    assert "coordinates of S002 (from the observations' own header" in caplog.text


def test_a_station_that_fails_at_once_is_not_called_too_short(net):
    (base,) = net.stations
    later = base.time_s > base.time_s[0]
    values = {name: np.where(later & (name[0] == "L"), -each, each) for name, each in base.values.items()}
    with pytest.raises(IonocastError, match="no station is of use: S002: its c"):
        ionocast.generate(net.files([replace(base, values=values)]), workers=1)


def test_epochs_that_were_read_ahead_keep_the_position_that_was_stated_before_them(net, tmp_path):
    output, (base,) = ReceiverOutput("base", HeardNavigation(Calendar(recorded=True))), net.stations
    early = base.time_s < base.time_s[0] + 180
    parts = base.rows(early), replace(base.rows(~early), position_ecef_m=base.position_ecef_m + 10_000)
    epochs = [output.feed(ionocast.write_rtcm(net.files([part]), tmp_path)[0].read_bytes()) for part in parts]
    for own, part in zip(epochs, parts, strict=True):
        stated_m = output.decode(own[-1:], {}).position_ecef_m
        np.testing.assert_allclose(stated_m, part.position_ecef_m, rtol=0, atol=0.001)


@pytest.mark.parametrize(
    ("frame_m", "sigma_m", "monitor_m", "reason"),
    [(0.9, 0.5, 0.4, ""), (4.0, 2.4, 0.4, ""), (4.9, 1.0, 0.4, "4.9 m from"), (0.9, 0.5, 2.3, "2.3 m off")],
)
def test_health_heeds_the_frame_and_the_monitors(frame_m, sigma_m, monitor_m, reason):
    status = BroadcastStatus(
        time_s=1, stations={"A": ""}, outputs={"-": ""}, frames=9, dropped=0, rate_bit_s=9,
        air_time_percent=1, frame_m=frame_m, frame_sigma_m=sigma_m,
        monitors={"B": MonitorStatus(position_m=monitor_m)},
    )  # fmt: skip
    assert status.health.level == ("degraded" if reason else "ok") and reason in str(status.health)
