"""Fuzz the tracker with libFuzzer under ASan and UBSan: its decoders and NMEA alone, or the whole device.

    python -m benchmarks.fuzz_tracker FOLDER [--minutes 15] [--whole] [--small]

FOLDER keeps the corpus from run to run, and gets any input that fails. It needs clang.
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from firmware_sim.tracker import SOURCES
from tests.tracking import CLIENTS, DECODERS, SANITISERS, build, first_inputs

# Tables this small are often full, which the default ones seldom are within one input.
SMALL = ("-DIONOCAST_TRACKED=3", "-DIONOCAST_MODULE_FRAME_BYTES=1029")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--whole", action="store_true", help="with the position engine")
    parser.add_argument("--small", action="store_true", help="with the smallest tables")
    arguments = parser.parse_args()
    folder, seconds = arguments.folder.resolve(), max(5, round(60 * arguments.minutes))
    name = ("whole" if arguments.whole else "decoders") + "-small" * arguments.small
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    for index, content in enumerate(first_inputs()):
        (corpus / f"first-{index}").write_bytes(content)

    sources = [*(SOURCES if arguments.whole else DECODERS), CLIENTS / "fuzz_target.c"]
    flags = [*SANITISERS, "-fsanitize=fuzzer", "-O1", "-g", *SMALL * arguments.small]
    flags += ["-DDECODERS_ALONE"] * (not arguments.whole)
    program, log = build(folder / name, sources, *flags, compiler="clang"), folder / f"{name}.log"
    before_s = sum(os.times()[2:4])
    limits = f"-max_total_time={seconds}", "-max_len=6000", "-timeout=120"
    with log.open("w") as file:
        run = subprocess.run(
            [program, *limits, f"-artifact_prefix={folder}/", corpus], stderr=file, check=False
        )
    if run.returncode:
        sys.exit(f"{log.read_text()[-3000:]}\nan input failed; see {log}")
    executions, edges = re.findall(r"#(\d+)\s+DONE\s+cov: (\d+)", log.read_text())[0]
    took = f"{seconds} s ({sum(os.times()[2:4]) - before_s:.0f} s of CPU)"
    print(f"{name}: {int(executions):,} executions in {took}, {edges} edges, no failure")


if __name__ == "__main__":
    main()
