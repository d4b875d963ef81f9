"""Builds of the tracker for this computer, and a module's output to give them."""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from firmware_sim import tracker
from formats.gnss.observations import Observations
from formats.nmea.sentences import sentence
from formats.raw.framing import RAWX, SFRBX, Framer
from formats.rtcm.writing import encode_module
from formats.ubx.writing import encode_receiver
from ionocast.simulation.network import Simulation

CLIENTS = Path(__file__).parent / "firmware_sim" / "tracker"
EXAMPLE = tracker.FOLDERS[-1] / "example" / "main.c"
DECODERS = [path for path in tracker.SOURCES if "position" not in path.name and "tracker" not in path.name]
SANITISERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
ENCODERS = {"ubx": encode_receiver, "rtcm3": encode_module}


def build(program, sources, *flags, compiler="cc"):
    options = [f"-DIONOCAST_{option}=1" for option in (*tracker.NEEDED_OPTIONS, "AUTH")]
    includes = [f"-I{folder}" for folder in tracker.FOLDERS]
    command = [compiler, "-std=c99", "-Wall", "-Wextra", "-Werror", *options, *includes, *flags]
    objects = [f"{program}-{path.stem}.o" for path in sources]
    for path, made in zip(sources, objects, strict=True):  # one by one, which a compiler's cache can keep
        subprocess.run([*command, "-c", path, "-o", made], check=True)
    subprocess.run([compiler, *flags, *objects, "-lm", "-o", program], check=True)
    return program


@cache
def simulated(start="2024-03-20T12:00:00", systems="GRECJ", epochs=40) -> tuple[Observations, Simulation]:
    """At 1 Hz in Japan, where all systems are seen."""
    day = Simulation(stations=1, hours=0.1, start=start, systems=systems, centre_deg=(35, 135), interval_s=1)
    return day.station("S001").observe(day.start_s + np.arange(epochs, dtype=float))[0], day


def module_epochs(protocol, *arguments, **settings):
    observations, day = simulated(*arguments, **settings)
    return [frames for _, frames in ENCODERS[protocol](observations, day.orbits.navigation)]


def first_inputs():
    """For fuzz_target.c: each system alone in both protocols, noise, and a fix."""
    inputs = [b"\5\2\0" + bytes([0x3F, 4, 0x40, 2] * 128), b"\0\0\6\xb5\x62\xd3\0\xd3\xb5\6\0\0"]
    inputs.append(b"\0\0\x30" + sentence("GNGGA", *"123456789", "M", -33.25, "M", "", ""))
    for protocol in ENCODERS:
        for system in "GECJ":
            messages = Framer().feed(b"".join(module_epochs(protocol, systems=system, epochs=3)))
            kinds = [{RAWX: 2, SFRBX: 3}.get(kind, 1) for kind, _ in messages]
            pairs = zip(kinds, messages, strict=True)
            inputs.append(
                b"".join(bytes([kind]) + len(m.payload).to_bytes(2) + m.payload for kind, m in pairs)
            )
    return inputs
