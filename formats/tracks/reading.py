"""Any track, told by its content."""

import re

from formats.errors import IonocastError
from formats.files.detect import Kind, detect
from formats.files.text import decode_text
from formats.files.unpacking import HEAD_BYTES, PathLike, read_bytes
from formats.raw.framing import Framer
from formats.tracks.fixes import Fixes
from formats.tracks.gpx import gpx_fixes
from formats.tracks.nmea import nmea_fixes
from formats.tracks.rtklib import is_pos, pos_fixes
from formats.tracks.table import table_columns, table_fixes
from formats.tracks.ubx import ubx_date_s, ubx_fixes

_SENTENCE = re.compile(rb"\$G[A-Z](GGA|RMC|GLL|GSV|GNS),|\$BDGGA,")
_NEARLY_ALL = 0.9


def read_fixes(path: PathLike) -> Fixes:
    """From a table, GPX, RTKLIB's .pos, or a module's NMEA or UBX, which may lie among raw measurements."""
    content, name = read_bytes(path), str(path)
    head = content[:HEAD_BYTES].replace(b"\0", b"").decode("ascii", "ignore")
    kind = detect(content)
    if kind in (Kind.UBX, Kind.RTCM, Kind.NMEA, Kind.UNKNOWN) or _SENTENCE.search(content):
        fixes = log_fixes(content, name)
        if not fixes.count:
            raise IonocastError(
                f"{name} has no fix of a module's own; record NMEA GGA or UBX NAV-PVT under an open sky, "
                "or make a track from raw measurements with `ionocast locate`"
            )
    elif re.search(r"<(\w+:)?gpx\b", head):
        fixes = gpx_fixes(content, name)
    elif is_pos(head):
        fixes = pos_fixes(decode_text(content, name), name)
    elif kind in (Kind.TABLE, Kind.TEXT) or table_columns(content):
        fixes = table_fixes(content, name)
    else:
        raise IonocastError(
            f"{name} is {kind.phrase}, not a track; give CSV, NMEA, GPX, UBX or RTKLIB's .pos"
            + ", such as `ionocast locate` makes of it" * (kind == Kind.OBSERVATIONS)
        )
    if not fixes.count:
        raise IonocastError(f"{name} has no row with a fix; give another track")
    return fixes


def log_fixes(content: bytes, name: str) -> Fixes:
    """A module's own, which may be none. UBX has more digits than NMEA, so it comes first."""
    messages = Framer().feed(content, last=True)
    binary, text = ubx_fixes(messages), nmea_fixes(content, name)
    near_s = ubx_date_s(messages)
    if near_s is None and text.period_s is None and text.count:
        near_s = float(text.time_s[-1])
    fixes = binary if binary.count >= _NEARLY_ALL * text.count else text
    return fixes if near_s is None else fixes.dated(near_s)
