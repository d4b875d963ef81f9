"""CPU time and memory of `locate` on long simulated logs, beside RTKLIB.

    python -m benchmarks.long_logs [--hours H]

It takes about four minutes. Every run is a fresh process.
"""

import argparse
import gzip
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from benchmarks.tables import publish

LOG_SHARE = 3 / 8  # of the span; UBX and RTCM are slow to simulate


def write_inputs(folder, hours):
    """Each kind of file whole, and its first tenth."""
    import numpy as np

    from formats.rinex.writing import navigation_file, observation_epochs, observation_header
    from formats.rtcm.writing import encode_module
    from formats.ubx.writing import encode_receiver
    from generator.engine import replay_many
    from generator.settings import Settings
    from generator.slant import slant_tec
    from ionocast.simulation.network import Simulation

    day = Simulation(stations=3, hours=hours, systems="GRECJ")
    stations = [slant_tec(day.observe(name)[0], day.orbits) for name in day.names[1:]]
    (folder / "stream.bin").write_bytes(replay_many([Settings()], day.orbits, stations)[0])
    (folder / "nav.rnx").write_bytes(navigation_file(day.navigation, []))
    times_s = np.arange(day.start_s, day.end_s, dtype=float)
    user, _ = replace(day, interval_s=1).station(day.names[0]).observe(times_s)

    def first(share):
        return user.rows(slice(user.time_s.searchsorted(day.start_s + share * 3600 * hours)))

    signals = {
        system: [
            name
            for name, values in user.values.items()
            if np.isfinite(values[user.sat // 64 == system]).any()
        ]
        for system in range(5)
    }
    for name, part in (("long", user), ("short", first(0.1))):
        text = observation_header(part, signals, 1, []) + observation_epochs(part, signals)
        (folder / f"{name}.rnx").write_bytes(text)
    for suffix, encode in (("ubx.gz", encode_receiver), ("rtcm3.gz", encode_module)):
        epochs = [frames for _, frames in encode(first(LOG_SHARE), day.navigation)]
        for name, count in (("long", len(epochs)), ("short", len(epochs) // 10)):
            (folder / f"{name}.{suffix}").write_bytes(gzip.compress(b"".join(epochs[:count]), 1))


def cost(folder, epochs, *command):
    """CPU seconds and peak megabytes of a command that must give a fix for nearly every epoch."""
    job = subprocess.Popen([*command, "-o", "track.pos"], cwd=folder, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(job.pid, 0)
    job.returncode = os.waitstatus_to_exitcode(status)
    with (folder / "track.pos").open() as track:
        if job.returncode or sum(line[0] != "%" for line in track) < 0.95 * epochs:
            raise SystemExit(f"{' '.join(command)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def rows(folder, hours):
    locate = sys.executable, "-m", "ionocast", "locate"
    rtklib = "rnx2rtkp", "-p", "0", "-m", "7", "-sys", "G,R,E,C,J"
    jobs = (
        ("`rnx2rtkp`, single-point, RINEX", hours, (*rtklib, "{}.rnx", "nav.rnx")),
        ("`locate`, RINEX", hours, (*locate, "{}.rnx", "nav.rnx")),
        ("`locate`, RINEX and a stream", hours, (*locate, "{}.rnx", "nav.rnx", "--stream", "stream.bin")),
        ("`locate`, gzipped UBX", LOG_SHARE * hours, (*locate, "{}.ubx.gz")),
        ("`locate`, gzipped RTCM 3", LOG_SHARE * hours, (*locate, "{}.rtcm3.gz")),
    )
    yield "Job", "Hours", "CPU, s", "Peak memory, MB", "With a tenth of the log, MB"
    for title, span_h, command in jobs:
        (cpu_s, peak_mb), (_, short_mb) = (
            cost(folder, share * 3600 * span_h, *(word.replace("{}", name) for word in command))
            for name, share in (("long", 1), ("short", 0.1))
        )
        yield title, f"{span_h:g}", f"{cpu_s:.1f}", f"{peak_mb:.0f}", f"{short_mb:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=8)
    hours = parser.parse_args().hours
    if not shutil.which("rnx2rtkp"):
        raise SystemExit("this needs RTKLIB's rnx2rtkp")
    with tempfile.TemporaryDirectory() as folder:
        # In another process, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_inputs, Path(folder), hours).result()
        publish(long_logs=rows(Path(folder), hours))


if __name__ == "__main__":
    main()
