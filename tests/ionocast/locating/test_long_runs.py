"""`locate` left running: over a gap of a day, and with a module that says nothing."""

import threading
import time
from contextlib import closing
from itertools import islice

import numpy as np

import ionocast
from formats.gnss.ephemerides import Navigation
from formats.rinex.writing import navigation_file
from ionocast.simulation.network import Simulation
from tests.links import Port
from tests.ubx import encode_receiver


def test_navigation_files_still_serve_a_module_that_comes_back_after_more_than_a_day(tmp_path):
    days = [Simulation(stations=1, hours=0.05, systems="G", start=f"2024-03-{day}T09:00") for day in (20, 22)]
    epochs = [frames for day in days for _, frames in encode_receiver(day.observe("S001")[0], Navigation())]
    (tmp_path / "rover.ubx").write_bytes(b"".join(epochs))
    (tmp_path / "nav.rnx").write_bytes(navigation_file(days[0].navigation.merged(days[1].navigation), []))
    *_, last = ionocast.locate_live(tmp_path / "rover.ubx", navigation=tmp_path / "nav.rnx")
    assert last.track.time_s[-1] > days[1].start_s
    assert np.linalg.norm(last.track.position_ecef_m[-1] - days[1].positions_ecef_m[0]) < 30


def test_a_silent_module_is_warned_of_once(tmp_path, monkeypatch, caplog):
    now_s, real = [time.monotonic()], time.monotonic

    def hurried():
        """It leaps only for the thread that locates, so the port itself does not time out."""
        if threading.current_thread() is not threading.main_thread():
            return real()
        now_s[0] += 0.5
        return now_s[0]

    with (
        Port(tmp_path / "module") as module,
        closing(ionocast.locate_live(module.path)) as statuses,
        monkeypatch.context() as patch,
    ):
        patch.setattr(time, "monotonic", hurried)
        assert not any(status.track for status in islice(statuses, 12))
    assert caplog.text.count("no measurements come from the module") == 1
