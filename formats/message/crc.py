"""CRC-24Q, which RTCM 3 uses too."""

_POLYNOMIAL = 0x1864CFB


def _entry(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = crc << 1 ^ (_POLYNOMIAL if crc & 0x800000 else 0)
    return crc


_TABLE = [_entry(byte) for byte in range(256)]


def crc24q(content: bytes | bytearray) -> int:
    """It is 0 over bytes that end in their own CRC."""
    crc = 0
    for byte in content:
        crc = (crc & 0xFFFF) << 8 ^ _TABLE[crc >> 16 ^ byte]
    return crc
