"""The C receiver as a package.

One folder is an Arduino library, a PlatformIO library and an ESP-IDF component at once, since each of those
tools reads only its own manifest. The manifests take the version and the options from ionocast.h.
"""

import json
from pathlib import Path

from firmware_sim.tracker import NEEDED_OPTIONS
from ionocast.kit import sources
from ionocast.kit.sources import PROJECT, Files, read_files, under

_AUTHORS = "The ionocast authors"
_SUMMARY = "A fixed-point receiver for ionocast's GNSS corrections."
_ABOUT = "Broadcast bytes in; ionospheric delays and range corrections out. No heap and no floating point."
_HOME = "https://example.org/ionocast"  # Arduino demands an address; replace it before publishing
_KEYWORDS = ["gnss", "gps", "dgps", "ionosphere", "rtcm"]

# Arduino cannot pass options to a library, so those that the example sketches need are on.
_PACKAGE_DEFAULTS = {"IONOCAST_RANGES": 1}
_MOST_SATELLITES = 500
_TRACKER_NEEDS = [f"IONOCAST_{name}" for name in NEEDED_OPTIONS]
_TRACKER = sources.Option("IONOCAST_TRACKER", 0, "1 adds the position engine and the whole tracker")

_CONFIG_HEAD = """\
/* The options of this package, for the library and its callers alike. With Arduino, change them here.
 * PlatformIO's build_flags and ESP-IDF's menuconfig take precedence. */
#ifndef IONOCAST_TRACKER /* 1 adds the position engine and the whole tracker, which need 32 bits and floats */
#if defined(ARDUINO_ARCH_ESP32) || defined(ARDUINO_ARCH_RP2040) /* the second is the RP2350's too */
#define IONOCAST_TRACKER 1
#else
#define IONOCAST_TRACKER 0
#endif
#endif
"""
_COMPONENT_CMAKE = """\
# The ESP-IDF component. Its options are in menuconfig, under "ionocast".
idf_component_register(SRC_DIRS src INCLUDE_DIRS src)
target_compile_definitions(${{COMPONENT_LIB}} PUBLIC
{definitions}
)
"""


def embedded_package() -> Files:
    """For Arduino, PlatformIO and ESP-IDF."""
    options = [
        one._replace(default=_PACKAGE_DEFAULTS.get(one.name, one.default)) for one in sources.options()
    ]
    code = sources.library() | _only_with(["IONOCAST_RANGES"], sources.bridge())
    code |= _only_with([_TRACKER.name, *_TRACKER_NEEDS], sources.position_engine() | sources.tracker())
    code["ionocast.h"] = b'#include "ionocast_config.h"\n\n' + code["ionocast.h"]
    code["ionocast_config.h"] = _config_header(options).encode()
    manifests = {
        "library.properties": _arduino_manifest(),
        "library.json": _platformio_manifest(),
        "idf_component.yml": _component_manifest(),
        "CMakeLists.txt": _component_cmake([*options, _TRACKER]),
        "Kconfig": _kconfig([*options, _TRACKER]),
    }
    return {
        **{name: text.encode() for name, text in manifests.items()},
        **read_files(PROJECT, "LICENSE.txt"),
        **under("src", code),
        **under("examples", _sketches()),
    }


def _only_with(switches: list[str], part: Files) -> Files:
    """These tools compile every file, also for a user who has turned its part off."""
    head = f'#include "ionocast.h"\n#if {" && ".join(switches)}\n\n'.encode()
    return {name: head + code + b"\n#endif\n" if name.endswith(".c") else code for name, code in part.items()}


def _sketches() -> Files:
    """Arduino wants each sketch in a folder of its own name."""
    sketches = read_files(PROJECT / "arduino", "*.ino")
    files = {f"{Path(name).stem}/{name}": content for name, content in sketches.items()}
    return files | under("Bench", read_files(PROJECT, "bench_device.[ch]"))


def _config_header(options: list[sources.Option]) -> str:
    with_tracker = dict.fromkeys([*_TRACKER_NEEDS, "IONOCAST_AUTH"], _TRACKER.name)
    return _CONFIG_HEAD + "".join(
        f"#ifndef {name}\n#define {name} {default or with_tracker.get(name, 0)} /* {about} */\n#endif\n"
        for name, default, about in options
    )


def _arduino_manifest() -> str:
    fields = {
        "name": "ionocast",
        "version": sources.version(),
        "author": _AUTHORS,
        "maintainer": _AUTHORS,
        "sentence": _SUMMARY,
        "paragraph": _ABOUT,
        "category": "Communication",
        "url": _HOME,
        "architectures": "*",
        "includes": "ionocast.h",
    }
    return "".join(f"{key}={value}\n" for key, value in fields.items())


def _platformio_manifest() -> str:
    fields = {
        "name": "ionocast",
        "version": sources.version(),
        "description": f"{_SUMMARY} {_ABOUT}",
        "keywords": _KEYWORDS,
        "authors": [{"name": _AUTHORS}],
        "license": "MIT",
        "frameworks": "*",
        "platforms": "*",
        "headers": ["ionocast.h"],
    }
    return json.dumps(fields, indent=2) + "\n"


def _component_manifest() -> str:
    fields = {
        "version": sources.version(),
        "description": f"{_SUMMARY} {_ABOUT}",
        "license": "MIT",
        "tags": _KEYWORDS,
        "files": {"exclude": ["examples/**/*", "library.*"]},  # those are Arduino's and PlatformIO's
    }
    return "".join(f"{key}: {json.dumps(value)}\n" for key, value in fields.items())  # YAML includes JSON


def _component_cmake(options: list[sources.Option]) -> str:
    definitions = []
    for option in options:
        chosen = f"${{CONFIG_{option.name}}}"
        definitions.append(f"    {option.name}=" + (f"$<BOOL:{chosen}>" if option.is_switch else chosen))
    return _COMPONENT_CMAKE.format(definitions="\n".join(definitions))


def _kconfig(options: list[sources.Option]) -> str:
    lines = ['menu "ionocast"', ""]
    for option in options:
        if option.is_switch:
            about = option.about.removeprefix("1 adds ").partition(". ")[0]
            entry = [f'bool "Add {about}"', f"default {'y' if option.default else 'n'}"]
            entry += [f"select {name}" for name in _TRACKER_NEEDS if option == _TRACKER]
        else:
            title = "Satellites that the tables are sized for"
            entry = [f'int "{title}"', f"range 1 {_MOST_SATELLITES}", f"default {option.default}"]
        lines += [f"    config {option.name}", *(f"        {line}" for line in entry), ""]
    return "\n".join([*lines, "endmenu\n"])
