"""The simulated rover's errors beside those of the real cheap modules: python -m benchmarks.simulator"""

import logging
import tempfile
from pathlib import Path

import numpy as np

import ionocast
from benchmarks.streams import stream_for
from benchmarks.tables import publish
from tests import rovers
from tests.support import DATA

SCORED_S = 600
WAYS = {
    "No stream, code alone": (False, {"code_only": True}),
    "No stream": (False, {}),
    "Stream, code alone": (True, {"code_only": True}),
    "Stream": (True, {}),
}


def errors_m(inputs, stream, true_m, from_s, to_s):
    """For each way: the 3-D RMS. ``true_m`` gives the places at any times."""
    found = []
    for corrected, options in WAYS.values():
        track = ionocast.locate(inputs, stream if corrected else None, **options)
        rows = track.fixed & (track.time_s >= from_s) & (track.time_s <= to_s)
        error_m = np.linalg.norm(track.position_ecef_m - true_m(track.time_s), axis=1)[rows]
        found.append(np.sqrt(np.nanmean(error_m**2)))
    return found


def real(recording):
    inputs = [recording.path, *recording.navigation()]
    return errors_m(inputs, stream_for(recording), recording.true_m, *recording[3:5])


def simulated(seed, systems, motion, sky="open", settling_s=rovers.SETTLING_S, km=3.0):
    """As in Paris: an active ionosphere, and two stations of which the nearer is 3 km away."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ionocast.simulate(
            folder, stations=2, spread_km=20, hours=1.5, scenario="storm", seed=seed, systems=systems,
            truth=False, rover=motion, rover_sky=sky, rover_km=km, rover_minutes=(settling_s + 1200) / 60,
        )  # fmt: skip
        true_m = np.loadtxt(folder / "rover/truth.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
        stream, log = ionocast.generate(folder / "stations", workers=1), folder / "rover/rover.ubx"
        first_s = round(ionocast.gather(log).observations("rover").time_s[0])

        def at(time_s):
            return true_m[np.rint(time_s - first_s).astype(int)]

        return errors_m(log, stream, at, first_s + settling_s, np.inf)


def main():
    logging.disable(logging.WARNING)
    nine = [real(recording) for recording in rovers.recordings(DATA)]
    rows = {
        "Real u-blox, standing, GPS (mean of 6)": np.mean(nine[:6], axis=0),
        "Simulated, the same (3)": np.mean([simulated(seed, "G", "stand") for seed in range(3)], axis=0),
        "Real u-blox, standing, GPS and Galileo (3)": np.mean(nine[6:], axis=0),
        "Simulated, the same (2)": np.mean([simulated(seed, "GE", "stand") for seed in (3, 4)], axis=0),
        "Real Quectel, walking in a town (1)": real(rovers.shanghai(DATA)),
        "Simulated, the same (1)": simulated(5, "GREC", "walk", "town", 0, 0.25),
    }
    table = [[name, *(f"{error_m:.2f}" for error_m in row)] for name, row in rows.items()]
    publish(rover=[["3-D RMS, m", *WAYS], *table])


if __name__ == "__main__":
    main()
