"""The memory that the sketches need on an Arduino Mega, and that each form of the MicroPython module needs.

    python -m benchmarks.packages

It needs arduino-builder with the AVR core, and MicroPython's unix port.
"""

import bisect
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import ionocast
from benchmarks.tables import publish
from tests.ionocast.kit.building import output_of, sketch_for_a_mega

MEGA_RAM_BYTES = 8192
FORMS = {
    "Bytecode": "packages/micropython",
    "Source in parts": "packages/micropython/source",
    "Source in one file": "micropython",
}
IMPORT = """
import gc
gc.collect()
before = gc.mem_alloc()
import ionocast_receiver
gc.collect()
print(gc.mem_alloc() - before)
"""


def sketches(kit: Path) -> Iterator[list[str]]:
    yield ["Sketch", "Flash", "RAM", "Left for the stack"]
    for name in ("Bridge", "Bench"):
        package = shutil.copytree(kit / "packages" / "ionocast", kit / name / "libraries" / "ionocast")
        sizes = output_of("avr-size", sketch_for_a_mega(package, name)).splitlines()[1]
        text, data, bss = map(int, sizes.split()[:3])
        yield [f"`{name}`", *(f"{size:,}" for size in (text + data, data + bss, MEGA_RAM_BYTES - data - bss))]


def imports_in(folder: Path, heap_kb: int) -> bool:
    command = "micropython", "-X", f"heapsize={heap_kb}K", "-c", "import ionocast_receiver"
    return subprocess.run(command, cwd=folder, capture_output=True, check=False).returncode == 0


def heap(kit: Path) -> Iterator[list[str]]:
    yield ["Form", "In `kit`", "Heap needed to import it", "Heap held afterwards"]
    for title, name in FORMS.items():
        folder = kit / name
        least_kb = bisect.bisect_left(range(1024), True, lo=16, key=lambda kb, at=folder: imports_in(at, kb))
        held_bytes = int(output_of("micropython", "-c", IMPORT, cwd=folder))
        yield [title, f"`{name}`", str(least_kb), f"{held_bytes / 1024:.0f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        ionocast.write_firmware(scratch)
        publish(sketches=sketches(Path(scratch)), heap=heap(Path(scratch)))
