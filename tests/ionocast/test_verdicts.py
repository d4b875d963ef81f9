"""Verdicts as users get them: from `generate`, and in the service's status."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import ionocast
from formats.rtcm.writing import encode_station
from ionocast.simulation.network import Simulation
from tests.air import as_logs, from_logs

DAY = Simulation(stations=2, hours=0.2, systems="G")


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """The second station's coordinates are 20 km off, so it gives no row at all."""
    sound, other = (DAY.observe(name)[0] for name in DAY.names)
    wrong = replace(other, position_ecef_m=other.position_ecef_m + np.array([0, 20e3, 0]))
    mounts = {each.station: list(encode_station(each, DAY.navigation)) for each in (sound, wrong)}
    return as_logs(mounts, tmp_path_factory.mktemp("logs"), DAY.end_s)


def test_the_stream_is_bytes_and_tells_of_a_station_that_never_served(logs):
    stream = pickle.loads(pickle.dumps(ionocast.generate(logs, workers=1)))
    assert isinstance(stream, bytes) and list(ionocast.decode(stream))
    cause = "its coordinates are wrong by about 20 km"
    assert stream.verdicts == (ionocast.Verdict("S002", "", "data", "coordinates", DAY.start_s, None, cause),)


def test_the_status_has_the_verdicts_in_force(logs, tmp_path):
    from_logs(logs, tmp_path, status_file=tmp_path / "status")
    status = json.loads((tmp_path / "status").read_text())
    (verdict,) = status["verdicts"]
    assert (verdict["station"], verdict["rule"], verdict["until"]) == ("S002", "coordinates", None)
    assert verdict["since"].startswith("2024-03-20T09:0") and status["stations"]["S002"] == verdict["cause"]
