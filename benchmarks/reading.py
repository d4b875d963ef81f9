"""RINEX to slant TEC beside pygnss-tec and pytecgg; rewrites the figures of docs/data.md.

    python -m benchmarks.reading [--data DIR] [--peers DIR] [--runs N]

Each peer is installed into its own environment under --peers. Every run is a fresh process; the libraries
take turns, after one run each that is not counted.
"""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import venv
from pathlib import Path

from benchmarks.tables import DOCS, markdown, publish
from tests.support import DATA, ROOT

OBSERVATIONS = "formats/obs3/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz"
NAVIGATION = "formats/nav/BRDC00IGS_R_20240100000_01D_MN.rnx.gz"
PEERS = {"pygnss-tec": "0.4.2", "pytecgg": "1.5.0"}
CASES = {"GC": ("pygnss-tec", "pytecgg"), "GREC": ("pytecgg",)}  # pygnss-tec has GPS and BeiDou only
MASK_DEG = 10


def peer_python(folder, name):
    python = folder / name / "bin" / "python"
    if not python.exists():
        venv.create(folder / name, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", f"{name}=={PEERS[name]}"], check=True)
    return python


def one_run(python, library, files, systems):
    command = [python, ROOT / "benchmarks" / "reading_jobs.py", library, *files, systems, str(MASK_DEG)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1])


def compare(pythons, files, runs):
    yield "Systems", "Library", "Rows", "Wall, s", "CPU, s", "Peak memory, MB", "Wall time over ionocast's"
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
            title = f"{name} {PEERS.get(name, '')}".strip()
            yield (
                systems,
                title,
                f"{rows:,.0f}",
                f"{wall_s:.2f}",
                f"{cpu_s:.2f}",
                f"{peak_mb:.0f}",
                f"{wall_s / own_s:.1f}",
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--peers", type=Path, default=ROOT / "build" / "peers")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    files = [arguments.data / OBSERVATIONS, arguments.data / NAVIGATION]
    pythons = {"ionocast": sys.executable} | {name: peer_python(arguments.peers, name) for name in PEERS}
    table = markdown(compare(pythons, files, arguments.runs))
    machine = f"{os.cpu_count()} cores of {platform.machine()}, Python {platform.python_version()}"
    machine += f", load average {os.getloadavg()[0]:.1f}"
    publish(DOCS / "data.md", "reading", f"{table}\nMedians of {arguments.runs} runs on {machine}.\n")


if __name__ == "__main__":
    main()
