"""A RINEX observation file with the ionospheric delay taken out."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from formats.arrays import Floats, Ints
from formats.errors import IonocastError, notes
from formats.files.atomic import write_atomic
from formats.files.detect import Kind, read_as
from formats.files.overwriting import writes
from formats.files.unpacking import PathLike
from formats.gnss.carriers import carrier_hz
from formats.gnss.constants import DELAY_M_HZ2_PER_TECU, LIGHT_M_S
from formats.message import scan
from formats.rinex.observations import ObservationText
from formats.rinex.observations.fields import FIELD_BYTES, VALUE_BYTES
from formats.rinex.observations.header import CORRECTED
from formats.rinex.writing import fixed_point, header_record
from generator.geometry import look_angles, to_geodetic
from generator.orbits import Orbits
from generator.pseudoranges import first_frequency_ranges
from generator.slant.tracker import row_channels
from ionocast.exports.checks import need_orbits, span_text
from ionocast.inputs import gather
from ionocast.receiving import delay
from ionocast.receiving.streams import StreamLike, read_stream
from ionocast.single_point import linearised

_FIX_INTERVAL_S = 30
_FIX_RAYS = 5
_SAME_PLACE_KM = 2.0  # over which the delay changes by millimetres
_COMMENTS = (
    CORRECTED,
    "from code and phase on all bands: apply no ionosphere model.",
    "Values that could not be corrected are left blank.",
)


@writes("output")
def correct(
    stream: StreamLike,
    observations: PathLike,
    navigation: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    key: bytes | None = None,
    sender: int | None = None,
) -> dict[str, int]:
    """Write a RINEX observation file with the stream's delay taken out of code and phase on every band.

    Code and phase that cannot be corrected are left blank, so that no solver mixes the two kinds. The header
    says what was done, and all else stays as it is. The receiver may move. Returns how many records (one
    satellite at one epoch) are ``ok``, and how many were blanked for each reason.
    """
    if re.fullmatch(r"\.(gz|z|bz2|zip|crx|\d\dd)", Path(output).suffix.lower()):
        raise IonocastError(
            f"{output} names a compressed file, but the output is plain RINEX; end the name with .rnx"
        )
    content = read_stream(stream)
    way_out = "give the stream, the observations and the navigation file in that order"
    text = ObservationText(read_as(observations, Kind.OBSERVATIONS, way_out=way_out), str(observations))
    if text.header.corrected:
        raise IonocastError(
            f"{observations} has been corrected already, as its header says; give the original"
        )
    orbits = gather(navigation).orbits
    need_orbits(orbits, text.epochs_s[0], text.epochs_s[-1])
    satellites_m = orbits.position_m(text.sat, text.time_s)
    if np.isnan(satellites_m).all():
        raise IonocastError(
            f"no satellite in {observations} has an orbit; give navigation files for its systems and for "
            f"{span_text(text.epochs_s[0], text.epochs_s[-1])}"
        )
    position_m = receiver_position_m(text, orbits)
    place, look = to_geodetic(position_m), look_angles(position_m, satellites_m)
    answers = delay(content, text.time_s, text.sat, *place, *look, key=key, sender=sender)

    counts = Counter(np.where(np.isnan(look.elevation_deg), "no_orbit", answers.status).tolist())
    if text.skipped:
        counts["other_system"] = text.skipped.total()
    blanked = ", ".join(f"{count} {reason}" for reason, count in counts.most_common() if reason != "ok")
    if not counts["ok"]:
        stamps_s = [found.time_s for found in scan(content)] or [0]
        raise IonocastError(
            f"the stream corrects nothing in {observations} ({blanked}). The file is for "
            f"{span_text(text.epochs_s[0], text.epochs_s[-1])} "
            f"at lat {place.lat_deg[0]:.1f}, lon {place.lon_deg[0]:.1f}, "
            f"the stream for {span_text(min(stamps_s), max(stamps_s))}; `ionocast decode` shows its area"
        )
    write_atomic(output, without_delay(text, answers.stec_tecu, orbits))
    if blanked:
        advice = "; more navigation files may supply the orbits" if counts["no_orbit"] else ""
        notes.warning(
            f"{output}: code and phase are left blank where there is no correction: {blanked}{advice}"
        )
    return dict(counts.most_common())


def receiver_position_m(text: ObservationText, orbits: Orbits) -> Floats:
    """At each record, from the file's own code: a header's position may be stale, and a rover leaves it."""
    stated_m, source = text.header.position_ecef_m, text.header.source
    thinned_s = text.epochs_s[np.unique(text.epochs_s // _FIX_INTERVAL_S, return_index=True)[1]]
    code = text.observations("C").rows(np.isin(text.time_s, thinned_s)).ordered()
    ranges = first_frequency_ranges(code, orbits, 0.0)
    fixed_s, fixes_m = np.zeros(0), np.zeros((0, 3))
    if np.isfinite(orbits.broadcast_states(ranges.sat, ranges.time_s).clock_s).any():
        geometry = linearised(ranges, orbits)
        sound = np.flatnonzero(np.bincount(geometry.epoch) >= _FIX_RAYS)
        fixed_s, fixes_m = geometry.time_s[sound], geometry.position_m[sound]
    if stated_m is not None:
        apart_km = np.linalg.norm(fixes_m - stated_m, axis=1).max(initial=0) / 1000
        if apart_km < _SAME_PLACE_KM:
            return np.broadcast_to(stated_m, (len(text.time_s), 3))
        notes.warning(
            f"{source} is up to {apart_km:,.0f} km from its header position; following its code fixes"
        )
    elif len(fixed_s):
        notes.warning(f"{source} states no position; following its code fixes")
    else:
        raise IonocastError(
            f"{source} states no position and its code gives no fix; fill in APPROX POSITION XYZ"
        )
    return np.column_stack([np.interp(text.time_s, fixed_s, axis_m) for axis_m in fixes_m.T])


def without_delay(text: ObservationText, stec_tecu: Floats, orbits: Orbits) -> bytes:
    """The file less ``stec_tecu``, which is by record and NaN where there is no correction."""
    edited = np.frombuffer(text.text + b"\n" * FIELD_BYTES, np.uint8).copy()
    channel = row_channels(text.observations(""), orbits)
    _blank(edited, text.unread_offsets())
    no_carrier = set()
    for column in text.columns("CL"):
        records = column.records
        frequency_hz = carrier_hz(text.sat[records], int(column.signal[1]), channel[records])
        delay_m = DELAY_M_HZ2_PER_TECU * stec_tecu[records] / frequency_hz**2
        # The ionosphere delays the code and advances the phase.
        change = -delay_m if column.signal[0] == "C" else delay_m * frequency_hz / LIGHT_M_S
        written = (column.values + change) * column.scale
        known = (written > -1e9 + 1) & (written < 1e10 - 1)
        edited[column.offsets[known, None] + np.arange(VALUE_BYTES)] = fixed_point(
            written[known], VALUE_BYTES, 3
        )
        _blank(edited, column.offsets[~known])
        if (np.isnan(frequency_hz) & np.isfinite(stec_tecu[records])).any():
            no_carrier.add(column.signal)
    if no_carrier:
        notes.warning(f"{' '.join(sorted(no_carrier))} are left blank where their frequency is not known")

    keep = np.ones(len(edited), bool)
    keep[len(text.text) :] = False
    for start, end in text.unread_spans:
        keep[start:end] = False
    return _labelled(edited[keep].tobytes())


def _blank(edited: np.typing.NDArray[np.uint8], offsets: Ints) -> None:
    """With the two flags, as far as the line goes."""
    for column in range(FIELD_BYTES):
        offsets = offsets[edited[offsets + column] >= ord(" ")]
        edited[offsets + column] = ord(" ")


def _labelled(content: bytes) -> bytes:
    last_line = content.rfind(b"\n", 0, content.index(b"END OF HEADER")) + 1
    comments = "".join(header_record(comment, "COMMENT") for comment in _COMMENTS).encode()
    if content[:last_line].endswith(b"\r\n"):
        comments = comments.replace(b"\n", b"\r\n")
    return content[:last_line] + comments + content[last_line:]
