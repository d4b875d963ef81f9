"""The kit's tracker on `bench --tracker`, and bugs planted in it: python -m benchmarks.tracker_bench"""

import tempfile
from pathlib import Path

import ionocast
from benchmarks.tables import publish
from tests.tracker_bugs import BUGS, KEY, built


def first_failure(command, names):
    for name in names:
        (case,) = ionocast.bench_tracker(command, key=KEY, cases=name, require="carrier", timeout_s=60).cases
        if case.outcome == "failed":
            return f"`{name}`", case.detail.rpartition("probably ")[2].partition(":")[0]
    return "**none**", ""


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sound = ionocast.bench_tracker(built(folder), key=KEY, require="carrier", timeout_s=60, on_case=print)
        # A bug counts as caught only where the sound tracker passes.
        names = [case.name for case in sound.cases if case.outcome == "passed"]
        bugs = [[bug.title, *first_failure(built(folder, bug), names)] for bug in BUGS.values()]
    results = [[f"`{case.name}`", case.outcome, case.detail.partition("\n")[0]] for case in sound.cases]
    publish(
        tracker=[["Scenario", "The kit's tracker", "Simulated"], *results],
        tracker_bugs=[["Planted bug", "First caught by", "The diagnosis begins"], *bugs],
    )


if __name__ == "__main__":
    main()
