"""What the C bridge adds to the receiver on an emulated Cortex-M0; or a run of its fuzz target.

    python -m benchmarks.bridge
    python -m benchmarks.bridge --fuzz FOLDER [--minutes 15]

The first writes its table. The second needs clang. FOLDER keeps the corpus from run to
run, and gets any input that fails.
"""

import argparse
import resource
import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

from benchmarks.tables import publish
from firmware_sim.cortex_m0.build import RECEIVER_SOURCES, compile_image, compilers
from firmware_sim.cortex_m0.image import Image
from firmware_sim.cortex_m0.machine import Machine
from formats.message import scan
from tests.bridging import BRIDGE, build_c_bridge, first_fuzz_inputs, gpsdecode, scene
from tests.support import ROOT

RECEIVER = ("ionocast_init_sized", "ionocast_feed", "ionocast_delay", "ionocast_range")
FUNCTIONS = tuple(
    f"ionocast_bridge_{name}" for name in ("init", "from_module", "time_s", "to_module", "is_busy")
)
STATE = f"""#include "{BRIDGE}/ionocast_bridge.h"
ionocast_t radio;
ionocast_bridge_t bridge;
void start(void) {{ ionocast_init(&radio, IONOCAST_ANY_SENDER); ionocast_bridge_init(&bridge, 18); }}
"""
NO_BYTE = 2**32 - 1


def one_second(image):
    """The satellites in a second's message; the instructions of that second, and of its longest call."""
    machine, made, calls, sent = Machine(image), scene(), [], bytearray()
    radio, bridge = machine.address("radio"), machine.address("bridge")
    machine.call("start")
    for found in scan(made.stream)[:3]:
        for byte in found.content:
            machine.call("ionocast_feed", radio, byte, found.time_s)
    for after_s in (100, 101):
        with machine.counting() as instructions:
            calls = []
            for byte in made.sentences(after_s):
                machine.call("ionocast_bridge_from_module", bridge, byte)
                calls.append(instructions.total())
            while machine.call("ionocast_bridge_is_busy", bridge):
                if (byte := machine.call("ionocast_bridge_to_module", bridge, radio)) != NO_BYTE:
                    sent.append(byte)
                calls.append(instructions.total())
    (message,) = gpsdecode(bytes(sent))
    return len(message["satellites"]), calls[-1], max(b - a for a, b in pairwise(calls))


def cost():
    with tempfile.TemporaryDirectory() as folder:
        (state := Path(folder, "state.c")).write_text(STATE)
        sources = (*RECEIVER_SOURCES, *sorted(BRIDGE.glob("*.c")), state)
        alone = Image(compile_image(sources, RECEIVER, options=["RANGES"]))
        both = Image(compile_image(sources, ("start", *RECEIVER, *FUNCTIONS), options=["RANGES"]))
    satellites, in_all, longest = one_second(both)
    ram_bytes = both.symbols["bridge"].size
    return [
        (f"Cortex-M0, {compilers()[0]} -Os", "The bridge", "With the receiver"),
        ("Flash, bytes", f"{both.flash_bytes - alone.flash_bytes:,}", f"{both.flash_bytes:,}"),
        ("RAM, bytes", f"{ram_bytes:,}", f"{ram_bytes + both.symbols['radio'].size:,}"),
        ("Deepest stack, bytes", "", max(map(both.stack_bytes, (*RECEIVER, *FUNCTIONS)))),
        (f"Instructions a second, with {satellites} satellites", "", f"{round(in_all, -3):,}"),
        ("Instructions in the longest call", "", f"{round(longest, -2):,}"),
    ]


def fuzz(folder, minutes):
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    for index, content in enumerate(first_fuzz_inputs()):
        (corpus / f"first-{index}").write_bytes(content)
    target = ROOT / "tests" / "ionocast" / "bridges" / "fuzz_target.c"
    program = build_c_bridge(folder / "fuzz", target, "-O1", "-fsanitize=fuzzer")
    limits = f"-max_total_time={round(60 * minutes)}", "-max_len=3000", "-timeout=60", "-print_coverage=1"
    subprocess.run([program, *limits, f"-artifact_prefix={folder}/", corpus], check=True)
    print(f"no failure in {resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime:.0f} s of CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--fuzz", type=Path, metavar="FOLDER")
    parser.add_argument("--minutes", type=float, default=15)
    arguments = parser.parse_args()
    if arguments.fuzz:
        fuzz(arguments.fuzz.resolve(), arguments.minutes)
    else:
        publish(bridge=cost())


if __name__ == "__main__":
    main()
