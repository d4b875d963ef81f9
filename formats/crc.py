"""CRC-24Q, which both RTCM 3 and the ionocast message use."""

import numpy as np

_POLYNOMIAL = 0x1864CFB
_LONGEST = 1029  # an RTCM frame


def _tables() -> np.ndarray[tuple[int, ...], np.dtype[np.uint32]]:
    """What each byte value adds to the CRC at each distance from the end, the farthest first."""
    remainders = [_POLYNOMIAL & 0xFFFFFF]
    for _ in range(8 * _LONGEST - 1):
        shifted = remainders[-1] << 1
        remainders.append(shifted ^ _POLYNOMIAL if shifted >> 24 else shifted)
    by_bit = np.array(remainders, np.uint32).reshape(-1, 8)[::-1]
    tables = np.zeros((_LONGEST, 256), np.uint32)
    for bit in range(8):
        tables[:, 1 << bit : 2 << bit] = tables[:, : 1 << bit] ^ by_bit[:, bit, None]
    return tables.ravel()


_TABLES = _tables()
_ROWS = 256 * np.arange(_LONGEST)


def crc24q(content: bytes | bytearray | memoryview) -> int:
    """Of at most 1029 bytes. It is 0 for a frame that ends in its own CRC.

    The CRC is linear, so all bytes are looked up at once.
    """
    rows = _ROWS[_LONGEST - len(content) :]
    return int(np.bitwise_xor.reduce(_TABLES.take(rows + np.frombuffer(content, np.uint8))))
