"""The whole tracker's cost on an emulated Cortex-M4F and M0, and how far its fixes are from the host's."""

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

import ionocast
from benchmarks.streams import stream_for
from benchmarks.tables import publish
from firmware_sim.cortex_m0.machine import SAMPLE_INSTRUCTIONS, Machine
from firmware_sim.cortex_m4.tracker import EmulatedTracker, tracker_image
from formats.files.unpacking import read_unpacked
from formats.message import scan
from formats.raw.framing import RAWX, UBX, Framer
from formats.ubx.framing import frame
from formats.ubx.measurements import epoch_s
from tests import rovers
from tests.support import DATA

COMPILERS = {"Cortex-M4F": "gcc-m4f", "Cortex-M0": "gcc"}
M4F_EPOCHS, M0_EPOCHS = 60, 4
UBLOX = ("chapelle1", "chapelle2", "bat4")


def simulated(folder: Path, rover: str, sky: str, protocol: str) -> tuple[bytes, bytes]:
    """Four systems over Japan, where a module tracks over twice as many satellites as the tracker takes."""
    scene = {"stations": 1, "hours": 0.25, "systems": "GECJ", "centre_deg": (35, 135)}
    ionocast.simulate(folder, rover=rover, rover_sky=sky, rover_minutes=2, **scene)  # type: ignore[arg-type]
    return (folder / "rover" / f"rover.{protocol}").read_bytes(), ionocast.generate(
        folder / "stations", workers=1
    )


def troubled(log: bytes, stream: bytes) -> tuple[bytes, bytes]:
    """The stream starts late. Every fifth epoch has unflagged slips or reflections, on any satellites."""
    rng, frames, epochs = np.random.default_rng(0), [], 0
    for kind, payload in Framer().feed(log):
        if kind == RAWX:
            cells = np.frombuffer(bytearray(payload[16:])).reshape(-1, 4)  # code, phase, and all else
            if not epochs:
                start_s, slips_cycles = epoch_s(payload) or 0, np.zeros(64 * 8)
            epochs += 1
            struck = (rng.random(len(cells)) < rng.choice([0.2, 0.5, 1])) & (epochs % 5 == 0)
            if epochs % 10:
                slips_cycles[: len(cells)] += struck * rng.integers(1, 9, len(cells))
            else:
                cells[:, 0] += struck * rng.uniform(10, 200, len(cells))
            cells[:, 1] += slips_cycles[: len(cells)]
            payload = payload[:16] + cells.tobytes()
        frames.append(frame(kind - UBX, payload))
    return b"".join(frames), b"".join(found.content for found in scan(stream) if found.time_s > start_s)


def cost(processor: str, name: str, log: bytes, stream: bytes, epochs: int, profile: bool) -> list[str]:
    """An epoch counts from its first byte to its last sentence, with the radio's frames."""
    machine = Machine(tracker_image(COMPILERS[processor]))
    millions, satellites, functions = [], [], Counter[str]()
    solved = EmulatedTracker(machine=machine).play([log], stream)
    next(solved)  # the first epoch gets all of the stream's past at once
    with machine.sampling() as samples:
        for each in islice(solved, epochs):
            millions.append(samples.total() * SAMPLE_INSTRUCTIONS / 1e6)
            satellites.append(int(each.sentences.split(b"$GNGGA")[1].split(b",")[7]))
            functions += samples
            samples.clear()
    if profile:
        shares = (
            f"{function} {count / functions.total():.0%}" for function, count in functions.most_common(12)
        )
        print(f"{processor}, {name}: {', '.join(shares)}")
    ram_bytes = machine.image.ram_bytes + machine.used_stack_bytes
    figures = (f"{value:.1f}" for value in (np.mean(satellites), np.mean(millions), max(millions)))
    return [processor, name, *figures, f"{ram_bytes:,}", f"{machine.image.flash_bytes:,}"]


def costs(folder: Path, profile: bool) -> Iterator[list[str]]:
    yield ["Processor", "Input", "Satellites", "Mean", "Worst", "RAM", "Flash"]
    walk, town = (
        simulated(folder / "walk", "walk", "open", "ubx"),
        simulated(folder / "town", "drive", "town", "rtcm3"),
    )
    (real,) = (each for each in rovers.recordings(DATA) if each.name == "chapelle2")
    stream = stream_for(real)
    yield cost("Cortex-M4F", "Real u-blox, UBX", read_unpacked(real.path), stream, M4F_EPOCHS, profile)
    yield cost("Cortex-M4F", "Simulated walk, UBX", *walk, M4F_EPOCHS, profile)
    yield cost("Cortex-M4F", "Simulated town, RTCM 3", *town, M4F_EPOCHS, profile)
    yield cost("Cortex-M4F", "The walk, with many faults", *troubled(*walk), M4F_EPOCHS, profile)
    yield cost("Cortex-M0", "Simulated walk, UBX", *walk, M0_EPOCHS, profile)


def distances() -> Iterator[list[str]]:
    yield ["Log", "Epochs", "Median from the host", "95 % within", "RMS error: emulated", "Host"]
    for recording in (each for each in rovers.recordings(DATA) if each.name in UBLOX):
        stream = stream_for(recording)
        device, host = (ionocast.locate(recording.path, stream, engine=name) for name in ("cortex-m4", "c"))
        _, own, hosts = np.intersect1d(device.time_s, host.time_s, return_indices=True)
        apart_m = np.linalg.norm(device.position_ecef_m[own] - host.position_ecef_m[hosts], axis=1)
        figures_m = (
            *np.nanpercentile(apart_m, [50, 95]),
            *(recording.score(each).rms_m for each in (device, host)),
        )
        yield [recording.name, f"{np.isfinite(apart_m).sum():,}", *(f"{value:.4f}" for value in figures_m)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--profile", action="store_true", help="print where the instructions go")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        publish(tracker_cost=costs(Path(folder), arguments.profile))
    publish(tracker_distance=distances())


if __name__ == "__main__":
    main()
