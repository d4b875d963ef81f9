"""The one set of receiver sources, what their header declares, and the same sources as a single file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import firmware_sim

FIRMWARE = Path(firmware_sim.__file__).parent
PROJECT = FIRMWARE / "project"
_HEADER = FIRMWARE / "c" / "ionocast.h"

Files = dict[str, bytes]
"""Contents by path, with forward slashes."""

_OWN_INCLUDE = re.compile(r'#include "(.+)"')
_SINGLE_FILE_HEAD = """\
/* The ionocast receiver {version} as a single file, made by `ionocast firmware`. MIT licence.
 *
 * Include it wherever you call the receiver. In one C or C++ file, which is best kept for this alone, write:
 *
 *     #define IONOCAST_IMPLEMENTATION
 *     #include "ionocast.h"
 */
"""


class Option(NamedTuple):
    """A compile-time option of the C library."""

    name: str
    default: int
    about: str

    @property
    def is_switch(self) -> bool:
        return self.default in (0, 1)


def read_files(folder: Path, *patterns: str) -> Files:
    return {path.name: path.read_bytes() for pattern in patterns for path in sorted(folder.glob(pattern))}


def under(folder: str, files: Files) -> Files:
    return {f"{folder}/{name}": content for name, content in files.items()}


def library() -> Files:
    return read_files(_HEADER.parent, "*.c", "*.h")


def bridge() -> Files:
    return read_files(FIRMWARE / "bridge", "*.c", "*.h")


def position_engine() -> Files:
    return read_files(FIRMWARE / "position", "ionocast*.c", "ionocast*.h")


def tracker() -> Files:
    return read_files(FIRMWARE / "tracker", "*.c", "*.h")


def options() -> list[Option]:
    found = re.findall(r"#ifndef (IONOCAST_\w+)\n#define \1 (\d+) +/\* (.+?) \*/", _header_text())
    return [Option(name, int(default), about) for name, default, about in found]


def version() -> str:
    """The C library's, such as 1.1.0."""
    (digits,) = re.findall(r"#define IONOCAST_LIBRARY_VERSION 0x(\w{6})", _header_text())
    return ".".join(map(str, bytes.fromhex(digits)))


def _header_text() -> str:
    return _HEADER.read_text(encoding="utf-8")


def single_file(sources: Files) -> bytes:
    """The public header, and after it all the rest for the one file that asks for the implementation."""
    pasted: set[str] = set()

    def lines_of(name: str) -> Iterator[str]:
        if name not in pasted:
            pasted.add(name)
            yield f"\n/* ======== {name} ======== */"
            for line in sources[name].decode().splitlines():
                included = _OWN_INCLUDE.match(line)
                yield from lines_of(included[1]) if included else [line]

    lines = [_SINGLE_FILE_HEAD.format(version=version()), *lines_of(_HEADER.name)]
    lines += ["\n#if defined(IONOCAST_IMPLEMENTATION) && !defined(IONOCAST_IMPLEMENTED)"]
    lines += ["#define IONOCAST_IMPLEMENTED"]
    # Headers go first, so that none lands inside the #if of an option that is off.
    for suffix in ("_private.h", ".c"):
        lines += [line for name in sources if name.endswith(suffix) for line in lines_of(name)]
    return "\n".join([*lines, "\n#endif\n"]).encode()
