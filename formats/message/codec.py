"""One frame to its bytes and back."""

import hmac
from contextlib import suppress
from typing import NamedTuple

from formats.crc import crc24q
from formats.message import layout
from formats.message.carrier_payload import block_bits
from formats.message.fields import FrameError, LaterKindError
from formats.message.frames import (
    MAX_FRAME_BYTES,
    Arcs,
    Body,
    Burst,
    Carrier,
    Frame,
    Known,
    RangeCorrections,
    Regional,
    Satellites,
    Unknown,
)
from formats.message.layout import CRC_BYTES, HEADER, HEADER_BYTES, MIN_FRAME_BYTES, SYNC, TAG_BYTES, VERSION
from formats.message.payloads import PAYLOADS

_BY_TYPE = {payload.type: payload for payload in PAYLOADS.values()}


def _bits(body: Known, stamp_s: int) -> bytes:
    payload = PAYLOADS[type(body)]
    return bytes(payload.layout.build(payload.to_fields(body, stamp_s)))


def _payload_bits(body: Body) -> int:
    """The length of a body before padding, even if it is too long for a frame. No stamp changes it."""
    match body:
        case Regional():
            return len(_bits(body, body.epoch_s))
        case Satellites():
            return len(_bits(body, body.base_epoch_s))
        case Arcs():
            return len(_bits(body, min((arc.start_s for arc in body.arcs), default=0)))
        case RangeCorrections() | Burst():
            return len(_bits(body, 0))
        case Carrier():
            return sum(map(block_bits, body.blocks))
    return 8 * len(body.payload)


def frame_bytes(body: Body, *, signed: bool = False) -> int:
    """The length of the frame that would carry a body, even if that is over the limit."""
    return layout.overhead_bytes(signed) + (_payload_bits(body) + 7) // 8


def _tag(key: bytes, content: bytes) -> bytes:
    return hmac.digest(key, content, "sha256")[:TAG_BYTES]


def encode(frame: Frame, key: bytes | None = None) -> bytes:
    """The bytes of a frame, signed if there is a key. Sigmas are rounded up; all else must fit exactly."""
    body, signed = frame.body, key is not None
    if isinstance(body, Unknown):
        version, kind, payload = body.version, body.type, body.payload
    else:
        bits = _bits(body, frame.time_s)
        version, kind = VERSION, PAYLOADS[type(body)].type
        payload = (int(b"0" + bits, 2) << -len(bits) % 8).to_bytes((len(bits) + 7) // 8)
    length = layout.overhead_bytes(signed) + len(payload)
    for name, value, most in (
        ("length in bytes", length, MAX_FRAME_BYTES),
        ("version", version, 7),
        ("type", kind, 15),
        ("sender", frame.sender, 255),
        ("sequence", frame.sequence, 255),
        ("stamp", frame.time_s, 2**32 - 1),
    ):
        if not 0 <= value <= most or value != int(value):
            raise FrameError(f"a frame's {name} is {value}, but must be a whole number from 0 to {most}")
    header = {
        "length": length,
        "kind": {"version": version, "signed": signed, "type": kind},
        "sender": int(frame.sender),
        "sequence": int(frame.sequence),
        "stamp": int(frame.time_s),
    }
    content: bytes = HEADER.build(header) + payload
    if key is not None:
        content += _tag(key, content)
    return content + crc24q(content).to_bytes(CRC_BYTES)


class Header(NamedTuple):
    length: int
    version: int
    signed: bool
    type: int
    sender: int
    sequence: int
    stamp_s: int


def decode_header(content: bytes) -> Header:
    if len(content) < MIN_FRAME_BYTES or not content.startswith(SYNC):
        raise FrameError("the bytes do not start with a frame's header")
    fields = HEADER.parse(content)
    kind = fields.kind
    return Header(
        fields.length, kind.version, kind.signed, kind.type, fields.sender, fields.sequence, fields.stamp
    )


def is_authentic(content: bytes, key: bytes) -> bool:
    """Whether a whole frame is signed with this key."""
    end = len(content) - CRC_BYTES - TAG_BYTES
    signed = decode_header(content).signed
    return signed and hmac.compare_digest(_tag(key, content[:end]), content[end:-CRC_BYTES])


def decode(content: bytes, key: bytes | None = None) -> Frame:
    """The frame that these bytes are. With a key it must carry the right tag; without, no tag is checked."""
    header = decode_header(content)
    if header.length != len(content):
        raise FrameError(f"the frame says that it has {header.length} bytes, but has {len(content)}")
    if crc24q(content):
        raise FrameError("the frame's CRC is wrong")
    end = len(content) - CRC_BYTES - TAG_BYTES * header.signed
    if end < HEADER_BYTES:
        raise FrameError("the frame is too short to hold its tag")
    if key is not None and not header.signed:
        raise FrameError("the frame is not signed")
    if key is not None and not is_authentic(content, key):
        raise FrameError("the frame's tag does not match the key")
    packed = content[HEADER_BYTES:end]
    body: Body = Unknown(header.version, header.type, packed)
    if header.version == VERSION and (payload := _BY_TYPE.get(header.type)):
        bits = bin(int.from_bytes(b"\1" + packed))[3:].encode()
        with suppress(LaterKindError):
            body = payload.to_body(payload.layout.parse(bits), header.stamp_s)
    return Frame(header.stamp_s, header.sender, header.sequence, body)
