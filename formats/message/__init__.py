"""Message format 1. SPEC.md gives the bits, layout.py defines them, and frames.py holds what they say."""

from formats.message.codec import decode, encode, frame_bytes, payload_bits
from formats.message.crc import crc24q
from formats.message.fields import FrameError, coded_bits, sigma_as_sent
from formats.message.framing import Found, Scanner, scan
from formats.message.keys import read_key

__all__ = [
    "Found",
    "FrameError",
    "Scanner",
    "coded_bits",
    "crc24q",
    "decode",
    "encode",
    "frame_bytes",
    "payload_bits",
    "read_key",
    "scan",
    "sigma_as_sent",
]
