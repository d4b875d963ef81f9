"""What a file is, from its content."""

import codecs
import re
from enum import StrEnum

from formats.crc import crc24q
from formats.errors import IonocastError
from formats.files.unpacking import HEAD_BYTES, PathLike, read_bytes, read_head


class Kind(StrEnum):
    OBSERVATIONS = "observations"
    NAVIGATION = "navigation"
    IONEX = "ionex"
    SP3 = "sp3"
    BIAS_SINEX = "bias-sinex"
    DCB = "dcb"
    SINEX = "sinex"
    RTCM = "rtcm"
    UBX = "ubx"
    STREAM = "stream"
    PIVOT = "pivot"
    TABLE = "table"
    CONFIG = "config"
    STATE = "state"
    OTHER_RINEX = "other-rinex"
    ARCHIVE = "archive"
    HTML = "html"
    POINTER = "git-lfs-pointer"
    EMPTY = "empty"
    TEXT = "text"
    UNKNOWN = "unknown"
    NMEA = "nmea"
    ANDROID = "android"
    SERVICE_LOG = "service-log"
    ANTEX = "antex"

    @property
    def phrase(self) -> str:
        """What follows "is" in a message."""
        return _PHRASES[self]


_PHRASES = {
    Kind.OBSERVATIONS: "a RINEX observation file",
    Kind.NAVIGATION: "a RINEX navigation file",
    Kind.IONEX: "an IONEX map",
    Kind.SP3: "an SP3 orbit file",
    Kind.BIAS_SINEX: "a Bias-SINEX file",
    Kind.DCB: "a DCB file",
    Kind.SINEX: "a SINEX file",
    Kind.ANTEX: "an ANTEX file",
    Kind.RTCM: "an RTCM 3 log",
    Kind.UBX: "a u-blox UBX log",
    Kind.STREAM: "an ionocast stream",
    Kind.PIVOT: "a Trimble Pivot TEC file",
    Kind.TABLE: "a table",
    Kind.CONFIG: "a broadcast's TOML file",
    Kind.STATE: "an ionocast state file",
    Kind.OTHER_RINEX: "a RINEX clock or weather file",
    Kind.ARCHIVE: "an archive that must be unpacked first",
    Kind.HTML: "an HTML page (a login or error page saved by a download?)",
    Kind.POINTER: "a Git LFS pointer (the data was never fetched)",
    Kind.EMPTY: "empty",
    Kind.TEXT: "text of no known format",
    Kind.UNKNOWN: "binary data of no known format",
    Kind.NMEA: "NMEA, with no raw measurements",
    Kind.ANDROID: "a log of Android's GnssLogger",
    Kind.SERVICE_LOG: "a log or status file of an ionocast command",
}

ADVICE = {
    Kind.NMEA: "turn on RXM-RAWX and RXM-SFRBX, or RTCM 3 MSM; a module with neither needs `ionocast bridge`",
    Kind.ANDROID: "turn on the app's RINEX log, and give that with a navigation file",
    Kind.SERVICE_LOG: "`ionocast health` reads a status file",
}
"""For what users may take for observations."""

_SIGNATURES = (
    (Kind.OBSERVATIONS, rb".{0,60}CRINEX VERS"),
    (Kind.IONEX, rb".{0,60}IONEX[ _]VERSION"),
    (Kind.ANTEX, rb".{0,60}ANTEX VERSION"),
    (Kind.SP3, rb"#[a-d ][PV ]\d{4} "),
    (Kind.BIAS_SINEX, rb"%=BIA"),
    (Kind.SINEX, rb"%=SNX"),
    (Kind.DCB, rb"(?s:.{0,1000})DIFFERENTIAL \(\w\w-\w\w\) CODE BIASES"),
    (
        Kind.HTML,
        rb"(?is)(HTTP/.{0,2000}?)?(<(\?xml|!--).{0,1000}?)?"
        rb"<(!doctype html|html|head|body|title|script|meta|h1|error)",
    ),
    (Kind.STATE, rb"IONOCAST STATE\n"),
    (Kind.ANDROID, rb"(?s)#.{0,4000}\n# ?Raw, ?(utcTimeMillis|ElapsedRealtimeMillis|TimeNanos)"),
    (Kind.SERVICE_LOG, rb'\d{4}-\d\d-\d\dT[\d:]{8}Z (INFO|WARNING|ERROR) |\{[^\n]*"(written_utc|frames)":'),
    (Kind.POINTER, rb"version https://git-lfs"),
    (Kind.ARCHIVE, rb"(?s)7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar"),
)
PIVOT_EPOCH = re.compile(
    r"#\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?(?:[.,]\d*)?)(?:\s+\d+)?"
)
_WIDE_MARKS = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])


def detect(content: bytes) -> Kind:
    """The kind of unpacked content, from its start."""
    head = content[:HEAD_BYTES]
    text = head.lstrip()
    if not text:
        return Kind.EMPTY
    if rinex := re.match(rb" *[\d.,]+ +(\w).{0,60}RINEX VERSION */ *TYPE", text.upper()):
        letter = rinex[1]
        return (
            Kind.OBSERVATIONS if letter == b"O" else Kind.OTHER_RINEX if letter in b"MC" else Kind.NAVIGATION
        )
    for kind, signature in _SIGNATURES:
        if re.match(signature, text):
            return kind
    marked = head.startswith(_WIDE_MARKS) and not head.startswith(codecs.BOM_UTF32_LE)
    wide = head.decode("utf-16", "ignore").encode() if marked else head
    narrow = wide.replace(b"\0", b"") if 3 * wide.count(0) > len(wide) else wide  # UTF-32, or with no mark
    if not narrow or len(narrow.translate(None, _CONTROL_BYTES)) < len(narrow):
        kind = _framed_kind(head)
        return Kind.NMEA if kind == Kind.UNKNOWN and _is_nmea(head) else kind
    if _is_nmea(narrow):
        return Kind.NMEA
    return Kind.PIVOT if is_pivot(head) else _text_kind(narrow.decode("utf-8", "ignore"))


def detect_file(path: PathLike) -> Kind:
    return detect(read_head(path))


def expect(path: PathLike, content: bytes, *wanted: Kind, way_out: str = "") -> Kind:
    """The kind of ``content``; if it is not wanted, an error like "X is an IONEX map, not a DCB file"."""
    kind = detect(content)
    if kind not in wanted:
        advice = way_out or ("fetch it again" if kind in FAILED_DOWNLOADS else "check the arguments")
        raise IonocastError(f"{path} is {kind.phrase}, not {' or '.join(k.phrase for k in wanted)}; {advice}")
    return kind


def read_as(path: PathLike, *wanted: Kind, way_out: str = "") -> bytes:
    """The unpacked content of a file that must be of a wanted kind."""
    content = read_bytes(path)
    expect(path, content, *wanted, way_out=way_out)
    return content


FAILED_DOWNLOADS = (Kind.EMPTY, Kind.HTML, Kind.POINTER)


def is_pivot(content: bytes) -> bool:
    head = content[:4096].replace(b"\0", b"").decode("latin-1")
    return "Total Electron Content (TEC)" in head or bool(
        PIVOT_EPOCH.search(head) and re.search(r"[A-Z]\d\d ?;", head)
    )


def _is_nmea(head: bytes) -> bool:
    sentences = re.findall(rb"\$[A-Z]{4,5},[ -~]{0,120}\*[0-9A-Fa-f]{2}", head[:16384])
    return 3 * sum(map(len, sentences)) > len(head[:16384])


def _text_kind(text: str) -> Kind:
    if re.search(r"^\s*(\[\[station\]\]|\[(stream|link|ntrip)\])\s*(#|$)", text[:8192], re.MULTILINE):
        return Kind.CONFIG
    lines = [line for line in text.splitlines()[:60] if line.strip() and not line.lstrip().startswith("#")]
    rows = [re.split(r'[\s,;|"]+', line.strip()) for line in lines]
    numbers = [sum(bool(re.match(r"[-+\u2212]?\.?\d", cell)) for cell in row) for row in rows]
    numeric = sum(
        2 * count >= len(row) > 1 or (count >= 2 and max(map(line.count, ",;\t|")) >= 3)
        for count, row, line in zip(numbers, rows, lines, strict=True)
    )
    return Kind.TABLE if numeric and 2 * numeric >= len(rows) else Kind.TEXT


def _framed_kind(head: bytes) -> Kind:
    """Protocols can share a port, so the one whose sound frames cover the most bytes names the log."""
    head = head[:16384]
    covered = dict.fromkeys((Kind.UNKNOWN, Kind.STREAM, Kind.RTCM, Kind.UBX), 0)
    end = 0
    for sync in re.finditer(rb"\xe9\x1c(?=.)|\xd3(?=[\0-\3].)|\xb5\x62(?=....)", head, re.DOTALL):
        start = sync.start()
        if start < end:
            continue
        if sync[0] == b"\xb5\x62":
            kind, size = Kind.UBX, 8 + int.from_bytes(head[start + 4 : start + 6], "little")
        elif sync[0] == b"\xd3":
            kind, size = Kind.RTCM, 6 + int.from_bytes(head[start + 1 : start + 3], "big")
        else:
            kind, size = Kind.STREAM, head[start + 2]
        frame = head[start : start + size]
        if len(frame) == size >= 6 and (_ubx_sound(frame) if kind == Kind.UBX else crc24q(frame) == 0):
            wraps = kind == Kind.RTCM and frame[5:8] == b"\xe9\x1c%c" % ((size - 8) % 256)
            covered[Kind.STREAM if wraps else kind] += size * (size > 6)  # an empty one only keeps alive
            end = start + size
    return max(covered, key=lambda kind: covered[kind])


def _ubx_sound(frame: bytes) -> bool:
    body = frame[2:-2]
    weighted = sum(byte * (len(body) - index) for index, byte in enumerate(body))
    return frame[-2:] == bytes([sum(body) % 256, weighted % 256])
