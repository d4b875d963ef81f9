"""Rewrites every figure of the manual and the README, and the README's picture.

    python -m benchmarks [PART ...]

It needs the real sets in ../shared/data, the tools of .ci/run, Chromium, and the package nequick.
"""

import argparse
import logging
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

from benchmarks import streams

PARTS = [
    "faults",
    "positions",
    "accuracy",
    "tracker",
    "tracker_bench",
    "long_logs",
    "generation",
    "links",
    "receiver",
    "methods",
    "exports",
    "simulator",
    "virtual_base",
    "cortex_m0",
    "bridge",
    "packages",
    "picture",
]


def run(part: str) -> bool:
    start_s = time.monotonic()
    done = subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], capture_output=True, text=True)
    print(f"{part}: {time.monotonic() - start_s:.0f} s\n{done.stdout}{done.stderr[-3000:]}", flush=True)
    return done.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    logging.disable(logging.WARNING)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if "positions" in parts:
        with ProcessPoolExecutor() as pool:
            list(pool.map(streams.stream_of, *zip(*streams.HELD_OUT, strict=True)))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        if failed := [part for part, passed in zip(parts, pool.map(run, parts), strict=True) if not passed]:
            raise SystemExit(f"these failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
