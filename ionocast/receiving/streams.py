"""Reading a stream, and listing its frames."""

import os
from collections.abc import Iterator
from typing import Any

from formats.errors import IonocastError, notes
from formats.files.detect import Kind, detect, expect
from formats.files.unpacking import read_bytes
from formats.gnss.satellites import satellite_name
from formats.gnss.time import iso_time
from formats.message import Found, FrameError, decode_header, has_frame, is_authentic, scan
from formats.message.frames import (
    ANCHOR_STEP_DEG,
    CARRIER_COUNTS_PER_CYCLE,
    CARRIER_RATE_S,
    CARRIER_SIGMAS_M,
    RANGE_STEP_M,
    Arcs,
    BasisKind,
    Body,
    Burst,
    Carrier,
    CarrierBlock,
    Correction,
    RangeCorrection,
    RangeCorrections,
    Regional,
    Revisions,
    Satellites,
    Shell,
)
from formats.message.keys import checked_key
from formats.message.wrapping import stray_bytes

StreamLike = bytes | bytearray | memoryview | str | os.PathLike[str]
_WAY_OUT = "make one with `ionocast generate`"


def read_stream(stream: StreamLike) -> bytes:
    """The bytes of a stream file, compressed or not; bytes are passed through.

    Noise and other protocols may lie between the frames, but a file with no frame at all is an error.
    """
    if isinstance(stream, bytes | bytearray | memoryview):
        return bytes(stream)
    content = read_bytes(stream)
    if not has_frame(content):
        if detect(content) is not Kind.UNKNOWN:
            expect(stream, content, Kind.STREAM, way_out=_WAY_OUT)
        raise IonocastError(
            f"{stream} has no whole ionocast frame: it is cut, damaged or no stream; {_WAY_OUT}"
        )
    return content


def decode(stream: StreamLike, *, key: bytes | None = None) -> Iterator[dict[str, Any]]:
    """What each frame says, in the order sent, as plain data fit for JSON.

    Each has ``time``, ``type``, ``bytes``, ``offset``, ``sender``, ``sequence`` and ``signed``, and with a
    key ``authentic``. The type is ``regional``, ``satellites``, ``arcs``, ``ranges``, ``carrier``,
    ``burst``, ``unknown`` or ``malformed``. Coefficients are in TECU or metres, in the order of SPEC.md.
    """
    content, key = read_stream(stream), checked_key(key)
    frames = scan(content)
    if stray := stray_bytes(content, frames):
        notes.warning(
            f"{stray} of {len(content)} bytes are in no frame (noise, or damaged or cut frames); skipped"
        )
    return (_describe(found, key) for found in frames)


def _describe(found: Found, key: bytes | None) -> dict[str, Any]:
    header = decode_header(found.content)
    try:
        kind, fields = _body_fields(found.frame.body, found.time_s)
    except FrameError as error:
        kind, fields = "malformed", {"error": str(error)}
    return {
        "time": iso_time(found.time_s),
        "type": kind,
        "bytes": found.size,
        "offset": found.offset,
        "sender": header.sender,
        "sequence": header.sequence,
        "signed": header.signed,
        **({} if key is None else {"authentic": is_authentic(found.content, key)}),
        **fields,
    }


def _body_fields(body: Body, stamp_s: int) -> tuple[str, dict[str, Any]]:
    match body:
        case Regional():
            return "regional", {
                "epoch": iso_time(body.epoch_s),
                "valid_until": iso_time(body.epoch_s + body.valid_s),
                "area": dict(vars(body.area)),
                "sigma_tecu": round(body.sigma_tecu, 3),
                "sigma_growth_tecu": round(body.sigma_growth_tecu, 3),
                **_common_fields(body),
                "model": body.basis.name.lower(),
                "shells": [_shell_fields(shell, body) for shell in body.shells],
            }
        case Satellites():
            return "satellites", {
                "base_epoch": iso_time(body.base_epoch_s),
                "valid_until": iso_time(stamp_s + body.valid_s),
                "sigma_growth_tecu": round(body.sigma_growth_tecu, 3),
                **_common_fields(body),
                "satellites": [_correction_fields(row, body) for row in body.corrections],
                **({"revisions": _revisions_fields(body.revisions)} if body.revisions else {}),
            }
        case Arcs():
            arcs = [
                _correction_fields(arc.correction, body)
                | {"start": iso_time(arc.start_s), "valid_until": iso_time(arc.start_s + arc.valid_s)}
                for arc in body.arcs
            ]
            return "arcs", {"area": dict(vars(body.area)), **_common_fields(body), "arcs": arcs}
        case RangeCorrections():
            return "ranges", {
                "valid_until": iso_time(stamp_s + body.valid_s),
                "area": dict(vars(body.area)),
                "sigma_edge_m": round(body.sigma_edge_m, 4),
                "sigma_growth_m": round(body.sigma_growth_m, 4),
                "zenith_m": body.zenith_m,
                "tilt_m": list(body.tilt_m or ()),
                "satellites": [_range_fields(row, body) for row in body.corrections],
            }
        case Carrier():
            return "carrier", {"anchors": [_anchor_fields(block, stamp_s) for block in body.blocks]}
        case Burst():
            next_start = iso_time(stamp_s + body.lead_s)
            return "burst", {"next_start": next_start, "period_s": body.period_s, "length_s": body.length_s}
    return "unknown", {"version": body.version, "type_code": body.type, "payload": body.payload.hex()}


def _common_fields(body: Regional | Satellites | Arcs) -> dict[str, Any]:
    return {
        "sigma_edge_tecu": round(body.sigma_edge_tecu, 3),
        "handover_s": body.handover_s,
        "step_tecu": body.step_tecu,
    }


def _shell_fields(shell: Shell, body: Regional) -> dict[str, Any]:
    names = (
        ("south_deg", "north_deg", "west_deg", "width_deg")
        if body.basis is BasisKind.TRAPEZIUM
        else ("half_angle_deg",)
    )
    return {
        "height_km": shell.height_km,
        **dict(zip(names, shell.extent_deg, strict=True)),
        "degrees": [block.degree for block in shell.blocks],
        "coefficients_tecu": [[count * body.step_tecu for count in block.counts] for block in shell.blocks],
    }


def _correction_fields(correction: Correction, body: Satellites | Arcs) -> dict[str, Any]:
    terms_tecu = [count * body.step_tecu for count in correction.counts]
    in_time = len(terms_tecu) - body.spatial.terms
    return {
        "sat": satellite_name(correction.sat),
        "sigma_tecu": round(correction.sigma_tecu, 3),
        "time_terms_tecu": terms_tecu[:in_time],
        "spatial_terms_tecu": terms_tecu[in_time:],
    }


def _revisions_fields(revisions: Revisions) -> dict[str, Any]:
    return {
        "run": revisions.run,
        "drift_tecu": round(revisions.drift_tecu, 3),
        "drift_edge_tecu": round(revisions.drift_edge_tecu, 3),
        "step_tecu": revisions.step_tecu,
        "satellites": [
            {
                "sat": satellite_name(row.sat),
                "pass": row.pass_number,
                "terms_tecu": [count * revisions.step_tecu for count in row.counts],
            }
            for row in revisions.rows
        ],
    }


def _range_fields(correction: RangeCorrection, body: RangeCorrections) -> dict[str, Any]:
    terms_m, in_time = [count * RANGE_STEP_M for count in correction.counts], 1 + body.rates
    return {
        "sat": satellite_name(correction.sat),
        "do_not_use": correction.sigma_m is None,
        "ephemeris": correction.ephemeris,
        "leans": correction.leans,
        "sigma_m": None if correction.sigma_m is None else round(correction.sigma_m, 4),
        "time_terms_m": terms_m[:in_time],
        "spatial_terms_m": terms_m[in_time:],
    }


def _anchor_fields(block: CarrierBlock, stamp_s: int) -> dict[str, Any]:
    epoch_s, rate_s = stamp_s - block.lag_s, CARRIER_RATE_S[block.further]
    return {
        "further": block.further,
        "lat_deg": round(block.lat_counts * ANCHOR_STEP_DEG, 4),
        "lon_deg": round(block.lon_counts * ANCHOR_STEP_DEG, 4),
        "epoch": iso_time(epoch_s),
        "valid_until": iso_time(epoch_s + block.valid_s),
        "based_s": block.based_s,
        "gradient_mm_per_km": round(block.gradient_mm_per_km, 3),
        "ephemeris_mask": block.ephemeris_mask,
        "satellites": [
            {
                "sat": satellite_name(row.sat),
                "ephemeris": None if block.further else row.ephemeris,
                "unbroken_s": row.unbroken_s,
                "sigma_growth_m": CARRIER_SIGMAS_M[row.grade],
                "phase_cycles": row.phase_counts / CARRIER_COUNTS_PER_CYCLE,
                "rate_cycles_per_s": round(row.rate_counts / CARRIER_COUNTS_PER_CYCLE / rate_s, 6),
            }
            for row in block.rows
        ],
    }
