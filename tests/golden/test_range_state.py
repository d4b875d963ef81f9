"""The state file of release 1.1, the first with range corrections, opens whole, and a run goes on from it.

That release's ``generate`` wrote it from the first 1.5 hours of ``NETWORK``.
"""

import shutil

import numpy as np

import ionocast
from formats.state import load_state
from generator.engine import Generator
from generator.orbits import Orbits
from tests.golden.promises import RELEASE_1_1
from tests.networks import some_epochs

STATE = RELEASE_1_1 / "state"
NETWORK = {"stations": 4, "systems": "G", "start": "2024-03-20T09:00", "faults": {"S004": "position"}}


def test_every_array_is_kept():
    saved, generator = load_state(STATE), Generator(ionocast.Settings(), Orbits())
    assert saved["ranges_noise_rows"].any()
    generator.restore(saved)
    now = generator.state()
    for name, array in load_state(STATE).items():  # read again, in case restoring shares them
        if array.dtype.kind == "f":
            np.testing.assert_allclose(now[name], array, rtol=1e-9, atol=1e-6, err_msg=name)
        else:
            np.testing.assert_array_equal(now[name], array, err_msg=name)


def test_a_run_goes_on_with_what_both_estimators_had_learned(tmp_path):
    paths = ionocast.simulate(tmp_path / "sim", hours=1.65, truth=False, **NETWORK)
    for path in (tmp_path / "sim").glob("S*.rnx"):
        path.write_text(some_epochs(path, slice(180, None)))
    states = shutil.copy(STATE, tmp_path / "warm"), tmp_path / "cold"
    streams = [ionocast.generate(paths, state=state, workers=1) for state in states]
    assert not list(tmp_path.glob("*.damaged*"))

    ray = "2024-03-20T10:38", [f"G{prn:02d}" for prn in range(1, 33)], 50, 8, 0, 0, 45
    warm, cold = (ionocast.delay(stream, *ray) for stream in streams)
    assert np.nanmedian(warm.sigma_tecu) < 0.8 * np.nanmedian(cold.sigma_tecu)
    assert ionocast.range_correction(streams[0], *ray).ok.sum() >= 6
    warm_rows, cold_rows = (load_state(state)["ranges_noise_rows"].sum() for state in states)
    assert warm_rows > 2 * cold_rows
