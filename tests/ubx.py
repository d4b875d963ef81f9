"""UBX made by hand: the product's writer, and a measurement with plausible defaults."""

from formats.ubx import writing
from formats.ubx.writing import encode_receiver, ephemeris_frames, ephemeris_words, gps_words, rawx, sfrbx

__all__ = ["encode_receiver", "ephemeris_frames", "ephemeris_words", "gps_words", "rawx", "sfrbx"]

_GNSS_BYTE = 20


def measurement(sat, code_m=2.2e7, phase=1.1e8, *, signal=0, lock_s=64.5, status=7, channel=0, gnss=None):
    tracking = {"signal": signal, "lock_s": lock_s, "status": status, "channel": channel}
    cell = bytearray(writing.measurement(sat, code_m, phase, -1234.5, 45, **tracking))
    if gnss is not None:
        cell[_GNSS_BYTE] = gnss
    return bytes(cell)
