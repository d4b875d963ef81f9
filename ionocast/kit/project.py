"""The folder that `ionocast firmware` writes."""

import os
from pathlib import Path

from formats import vectors
from formats.errors import IonocastError, argument
from formats.files.atomic import write_atomic
from ionocast.kit import micropython, sources
from ionocast.kit.packages import embedded_package
from ionocast.kit.sources import FIRMWARE, PROJECT, Files, read_files, under


def kit_files() -> Files:
    return {
        **read_files(PROJECT, "README.md", "*.txt", "example.c"),
        **read_files(vectors.FOLDER.parent, "SPEC.md"),
        **under("c", sources.library()),
        **under("bridge", sources.bridge()),
        **under("bridge/example", read_files(FIRMWARE / "bridge" / "example", "*.c", "*.h")),
        **under("position", sources.position_engine()),
        **under("tracker", sources.tracker() | read_files(FIRMWARE / "tracker", "README.md")),
        **under("tracker/example", read_files(FIRMWARE / "tracker" / "example", "*.c")),
        **under("bench", read_files(PROJECT, "bench_*")),
        **under("micropython", micropython.board_files()),
        **under("vectors", read_files(vectors.FOLDER, "*.txt", "*.jsonl")),
        **under("packages/ionocast", embedded_package()),
        **under("packages/single-file", {"ionocast.h": sources.single_file(sources.library())}),
        **under("packages/micropython", micropython.mip_package()),
    }


def write_firmware(folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Write the C and MicroPython receivers, the tracker, a CMake file, examples, SPEC.md and vectors.

    ``packages/`` has the same sources for Arduino, PlatformIO, ESP-IDF and ``mip``, and as a single file.
    Returns the files. If one exists with other content, nothing is written unless ``overwrite`` is set.
    Other files in the folder are left alone.
    """
    contents = {Path(folder, name): content for name, content in kit_files().items()}
    for target in contents:
        if target.is_dir():
            raise IonocastError(f"{target} is a folder, but a file must go there; choose another folder")
        for parent in target.parents:
            if parent.exists() and not parent.is_dir():
                raise IonocastError(f"{parent} is a file, but must be a folder; choose another folder")
    stale = [path for path, content in contents.items() if not path.exists() or path.read_bytes() != content]
    if not overwrite and (changed := [path for path in stale if path.exists()]):
        others = f" and {len(changed) - 1} more" * (len(changed) > 1)
        raise IonocastError(
            f"this would replace {changed[0]}{others}, whose content differs; "
            f"choose another folder, or allow it with {argument('overwrite', True)}"
        )
    for path in stale:
        write_atomic(path, contents[path])
    return list(contents)
