"""Fuzz the C receiver with libFuzzer under ASan and UBSan. It needs clang, llvm-profdata and llvm-cov.

    python -m benchmarks.fuzz FOLDER [--minutes 10]

FOLDER keeps the corpus from run to run, and gets any input that fails. The corpus is then replayed under
MemorySanitizer, for coverage, and through the MicroPython receiver, which must give the same integers.
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from formats.vectors import read_cases
from tests.firmware_sim import fuzzing
from tests.firmware_sim.fuzzing import EVERY_OPTION, LIBRARY, SANITISERS, TARGET, build

SMALL_TABLES = "-DIONOCAST_SATELLITES=2", "-UIONOCAST_CARRIER_SATELLITES"
FUZZER = (TARGET, "-O1", "-fsanitize=fuzzer")
# Tracing these tight loops would take most of the time and guide nothing. The sanitisers still watch them.
UNTRACED = "src:*fuzz_target.c fun:ionocast_move fun:ionocast_clear fun:ionocast_divide_q30 fun:crc_is_right"


def fuzz(folder: Path, corpus: Path, name: str, options: tuple[str, ...], seconds: int) -> None:
    untraced, log = folder / "untraced.txt", folder / f"{name}.log"
    untraced.write_text(UNTRACED.replace(" ", "\n"))
    program = build(
        folder / name, *FUZZER, *SANITISERS, *options, f"-fsanitize-coverage-ignorelist={untraced}"
    )
    before_s = sum(os.times()[2:4])
    limits = f"-max_total_time={seconds}", "-max_len=2048", "-timeout=10", "-use_value_profile=1"
    with log.open("w") as file:
        run = subprocess.run(
            [program, *limits, f"-artifact_prefix={folder}/", corpus], stderr=file, check=False
        )
    if run.returncode:
        sys.exit(f"{log.read_text()[-3000:]}\nthe {name} build failed on an input; see {log}")
    executions, edges = re.findall(r"#(\d+)\s+DONE\s+cov: (\d+)", log.read_text())[0]
    took = f"{seconds} s ({sum(os.times()[2:4]) - before_s:.0f} s of CPU)"
    print(f"{name}: {int(executions):,} executions in {took}, {edges} edges, no failure", flush=True)


def replay(program: Path, corpus: Path, **environment: str) -> str:
    run = subprocess.run(
        [program, "-runs=0", corpus], capture_output=True, text=True, env=environment, check=False
    )
    if run.returncode:
        sys.exit(run.stderr[-3000:])
    return run.stdout


def compare(folder: Path, corpus: Path) -> None:
    """One build serves for the transcript and for MemorySanitizer, since printing uses every result."""
    program = build(folder / "transcript", *FUZZER, *EVERY_OPTION, "-fsanitize=memory", "-DTRANSCRIPT")
    vectors = folder / "transcript.txt"
    vectors.write_text(replay(program, corpus))
    steps, device = (
        [step for case in read_cases(vectors) for step in case.steps],
        fuzzing.micropython_device(),
    )
    for step in steps:
        if tuple(map(int, (reply := device.answer(step.command)).split()[1:])) != step.reply:
            sys.exit(f"{vectors}, line {step.line}: the MicroPython receiver gives {reply}")
    print(
        f"corpus: clean under MemorySanitizer; the MicroPython receiver agrees on all {len(steps):,} replies"
    )


def coverage(folder: Path, corpus: Path) -> None:
    program = build(
        folder / "coverage", *FUZZER, *EVERY_OPTION, "-fprofile-instr-generate", "-fcoverage-mapping"
    )
    raw, profile = folder / "coverage.profraw", folder / "coverage.profdata"
    replay(program, corpus, LLVM_PROFILE_FILE=str(raw))
    subprocess.run(["llvm-profdata", "merge", raw, "-o", profile], check=True)
    subprocess.run(["llvm-cov", "report", program, f"-instr-profile={profile}", LIBRARY], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--minutes", type=float, default=10)
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    corpus, seconds = folder / "corpus", max(5, round(60 * arguments.minutes))
    corpus.mkdir(parents=True, exist_ok=True)
    for index, content in enumerate(fuzzing.first_inputs()):
        (corpus / f"first-{index}").write_bytes(content)
    fuzz(folder, corpus, "every-option", EVERY_OPTION, seconds * 3 // 5)
    fuzz(folder, corpus, "default", (), seconds // 5)
    # A table this small is often full, which the default one seldom is within one input.
    fuzz(folder, corpus, "small-table", (*EVERY_OPTION, *SMALL_TABLES), seconds // 5)
    compare(folder, corpus)
    coverage(folder, corpus)


if __name__ == "__main__":
    main()
