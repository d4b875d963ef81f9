"""RINEX to slant TEC beside pygnss-tec and pytecgg, and the cost of one live update.

    python benchmarks/reading.py [--data DIR] [--peers DIR] [--runs N]

Each peer is installed into its own environment under --peers. Every run is a fresh process; the libraries
take turns, after one run each that is not counted.
"""

import argparse
import copy
import json
import statistics
import subprocess
import sys
import time
import venv
from pathlib import Path

import numpy as np

from generator.slant import SlantTracker
from ionocast.inputs import gather

HERE = Path(__file__).parent
OBSERVATIONS = "formats/obs3/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz"
NAVIGATION = "formats/nav/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"
PEERS = {"pygnss-tec": "0.4.2", "pytecgg": "1.5.0"}
CASES = {"GC": ("pygnss-tec", "pytecgg"), "GREC": ("pytecgg",)}  # pygnss-tec has GPS and BeiDou only
MASK_DEG = 10
LIVE_STATIONS = 300


def peer_python(folder, name):
    python = folder / name / "bin" / "python"
    if not python.exists():
        venv.create(folder / name, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", f"{name}=={PEERS[name]}"], check=True)
    return python


def one_run(python, library, files, systems):
    command = [python, HERE / "reading_jobs.py", library, *files, systems, str(MASK_DEG)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1])


def compare(pythons, files, runs):
    print("| Systems | Library | Rows | Wall, s | CPU, s | Peak memory, MB | Wall time over ionocast's |")
    print("|---|---|---|---|---|---|---|")
    for systems, peers in CASES.items():
        libraries = ("ionocast", *peers)
        turns = [
            {name: one_run(pythons[name], name, files, systems) for name in libraries}
            for _ in range(runs + 1)
        ]
        own_s = statistics.median(turn["ionocast"]["wall_s"] for turn in turns[1:])
        for name in libraries:
            rows, wall_s, cpu_s, peak_mb = (
                statistics.median(turn[name][key] for turn in turns[1:])
                for key in ("rows", "wall_s", "cpu_s", "peak_mb")
            )
            print(
                f"| {systems} | {name} {PEERS.get(name, '')} | {rows:,.0f} | {wall_s:.2f} | {cpu_s:.2f} "
                f"| {peak_mb:.0f} | {wall_s / own_s:.1f} |",
                flush=True,
            )


def live_update(files):
    inputs = gather(files)
    observations = inputs.observations("BELE", kinds="CL")
    noon_s = np.unique(observations.time_s)[1440]
    tracker = SlantTracker()
    tracker.update(observations.rows(observations.time_s < noon_s), inputs.orbits)
    trackers = [copy.deepcopy(tracker) for _ in range(LIVE_STATIONS)]
    chunk = observations.rows(observations.time_s == noon_s)
    start_s = time.process_time()
    for tracker in trackers:
        tracker.update(chunk, inputs.orbits)
    spent_s = time.process_time() - start_s
    print(f"\nOne epoch of {len(chunk.sat)} satellites at {LIVE_STATIONS} stations: {spent_s:.2f} s of CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=HERE.parent.parent / "shared" / "data")
    parser.add_argument("--peers", type=Path, default=HERE.parent / "build" / "peers")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    files = [arguments.data / OBSERVATIONS, arguments.data / NAVIGATION]
    pythons = {"ionocast": sys.executable} | {name: peer_python(arguments.peers, name) for name in PEERS}
    compare(pythons, files, arguments.runs)
    live_update(files)


if __name__ == "__main__":
    main()
