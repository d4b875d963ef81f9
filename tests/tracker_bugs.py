"""Mistakes that a port of the tracker could have, as changes to the kit's sources."""

import subprocess
from typing import NamedTuple

from firmware_sim import tracker
from tests import tracking
from tests.support import need_tool

KEY = bytes(range(100, 132))


class Bug(NamedTuple):
    title: str
    file: str
    right: str
    wrong: str


BUGS = {
    "leap": Bug(
        "GPS time in NMEA",
        "ionocast_sentences.c",
        "whole_s - tracker->module.leap_s",
        "(void)tracker, whole_s",
    ),
    "sign": Bug("North for south", "ionocast_sentences.c", "sides[angle_deg < 0]", "sides[0]"),
    "geoid": Bug(
        "The geoid counted twice", "ionocast_sentences.c", "fix->height_m - geoid_m", "fix->height_m"
    ),
    "rotation": Bug(
        "No rotation of the Earth", "ionocast_position_geometry.c", "(EARTH_RATE_RAD_S / LIGHT_M_S)", "0"
    ),
    "relativity": Bug(
        "No relativity", "ionocast_position_orbits.c", "sight->clock_m += swing_m", "sight->clock_m += 0"
    ),
    "float": Bug(
        "Float called fixed", "ionocast_sentences.c", "? RTK_FIXED : RTK_FLOAT", "? RTK_FIXED : RTK_FIXED"
    ),
    "variance": Bug(
        "Variances in GST", "ionocast_sentences.c", "(double)sqrtf(covariance_m2[", "(double)(covariance_m2["
    ),
    "text": Bug(
        "The radio read as 7-bit text", "ionocast_tracker.c", "->receiver, byte,", "->receiver, byte & 127,"
    ),
    "key": Bug(
        "The key never set",
        "ionocast_tracker.c",
        "return ionocast_set_key(&tracker->receiver, key, key_bytes);",
        "return (void)tracker, (void)key, (void)key_bytes, IONOCAST_OK;",
    ),
    "checksum": Bug(
        "UBX checksums not checked",
        "ionocast_module.c",
        "return (uint8_t)sum == frame",
        "return 1 || (uint8_t)sum == frame",
    ),
    "week": Bug(
        "RTCM's week not followed",
        "ionocast_dates.c",
        "nearest_s(week_ms / 1000, WEEK_S, module->near_s)",
        "module->near_s / WEEK_S * WEEK_S + week_ms / 1000",
    ),
    "issue": Bug(
        "Corrections on any ephemeris",
        "ionocast_position_ephemerides.c",
        "(held->record.name & mask) != name",
        "0",
    ),
    "stale": Bug(
        "Quality 2 once any frame has come",
        "ionocast_sentences.c",
        "fix->source >= IONOCAST_BY_IONOSPHERE ?",
        "!isnan(fix->age_s) ?",
    ),
}


def built(folder, bug=None):
    """The command of the kit's tracker, with a key and a geoid, and with the bug if there is one."""
    sources = [*tracker.SOURCES, tracking.EXAMPLE]
    if bug:
        (at,) = (at for at, path in enumerate(sources) if path.name == bug.file)
        text = sources[at].read_text(encoding="utf-8")
        assert bug.right in text, f"{bug.file} no longer has the line for: {bug.title}"
        sources[at] = folder / bug.file
        sources[at].write_text(text.replace(bug.right, bug.wrong), encoding="utf-8")
    (folder / "key").write_text(KEY.hex())
    return [link(folder, sources), "--in-step", "--key-file", folder / "key", "--geoid", "47"]


def link(folder, sources):
    """Objects of the sound sources are made once for each folder."""
    options = [f"-DIONOCAST_{option}=1" for option in (*tracker.NEEDED_OPTIONS, "AUTH")]
    command = [need_tool("cc"), "-std=c99", "-O1", "-w", *options, *(f"-I{each}" for each in tracker.FOLDERS)]
    objects = [folder / ("bug.o" if path.parent == folder else f"{path.stem}.o") for path in sources]
    for path, made in zip(sources, objects, strict=True):
        if path.parent == folder or not made.exists():
            subprocess.run([*command, "-c", path, "-o", made], check=True)
    subprocess.run([command[0], *objects, "-lm", "-o", folder / "tracker"], check=True)
    return folder / "tracker"
