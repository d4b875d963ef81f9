"""Time and memory of generating, beside the last release, which is built from this clone's history."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import ionocast
from benchmarks.tables import Rows, publish
from generator.engine import Generator, steps
from generator.slant import slant_tec
from ionocast.simulation.network import Simulation
from tests.support import DATA

IONOCAST = (sys.executable, "-m", "ionocast")
SPREAD_KM = 400
RELEASE = "caca0cb"


class Cost(NamedTuple):
    time_s: float
    memory_mb: float

    def cells(self) -> tuple[str, str]:
        return f"{self.time_s:.{1 + (self.time_s < 1)}f} s", f"{self.memory_mb:,.0f} MB"


def cost(*command: object, cwd: Path | None = None) -> Cost:
    """Wall time, and the peak of the summed memory of a process and its workers."""
    start_s, peak_bytes = time.perf_counter(), 0
    process = psutil.Popen(
        list(map(str, command)), cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            process.wait(0.1)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return Cost(time.perf_counter() - start_s, peak_bytes / 1e6)


def built_release(folder: Path) -> Path:
    """The folder in which ``python -m ionocast`` is the release."""
    source, target = folder / "source.tar", folder / "release"
    subprocess.run(["git", "archive", "--prefix=source/", "-o", source, RELEASE], check=True)
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", target, source], check=True
    )
    return target


def slowest_step_s(stations: int) -> float:
    day = Simulation(stations=stations, hours=0.5, spread_km=SPREAD_KM)
    network = [slant_tec(day.observe(name)[0], day.orbits) for name in day.names]
    generator, slowest_s = Generator(ionocast.Settings(), day.orbits), 0.0
    for time_s, chunks in steps(network):
        start_s = time.perf_counter()
        generator.step(time_s, chunks)
        slowest_s = max(slowest_s, time.perf_counter() - start_s)
    return slowest_s


def rows(folder: Path) -> Rows:
    network, release = folder / "network", built_release(folder)
    ionocast.simulate(network, stations=10, hours=6, spread_km=SPREAD_KM, truth=False)
    yield "Job", "Time", "Memory", "Release 1.1: time", "Memory"
    for title, inputs in (
        ("`generate`, nl-2021-001", DATA / "nl-2021-001"),
        ("`generate`, 10 simulated stations, five systems, 6 hours", network),
    ):
        command = *IONOCAST, "generate", inputs, "--workers", 1, "-o", folder / "stream.bin"
        yield title, *cost(*command).cells(), *cost(*command, cwd=release).cells()
    yield "`demo`", *cost(*IONOCAST, "demo", "-o", folder / "demo").cells(), "", ""
    yield "The slowest update of 300 simulated stations", f"{slowest_step_s(300):.2f} s", "", "", ""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        publish(generating=rows(Path(folder)))


if __name__ == "__main__":
    main()
