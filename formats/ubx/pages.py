"""The words of RXM-SFRBX as pages of a navigation message: checked, and with their parity taken out.

A receiver hands on what it demodulated, so a weak signal's wrong bits must be caught here.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from formats.crc import crc24q


class Page(NamedTuple):
    number: int
    bits: int
    """The data after the page's own header."""
    size: int
    """How many bits that is."""
    frame: int = 0
    """The same for pages that were sent together, where the data do not show that."""


def _joined(parts: Sequence[int], width: int) -> int:
    bits = 0
    for part in parts:
        bits = bits << width | part & (1 << width) - 1
    return bits


def _last(bits: int, size: int) -> int:
    return bits & (1 << size) - 1


# IS-GPS-200, table 20-XIV: the data bits that each of the six parity bits covers.
_GPS_PARITY_MASKS = (0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27)
# Parity also covers the last two bits of the word before. The receiver has undone the second, which inverts
# the word; the first may leave this pattern.
_GPS_SYNDROMES = (0, 0b101001)
_GPS_PREAMBLE = 0x8B


@lru_cache(maxsize=2048)  # most words come again every 30 s
def gps_parity(data: int) -> int:
    return _joined([(data & mask).bit_count() for mask in _GPS_PARITY_MASKS], 1)


def gps_page(words: Sequence[int]) -> Page | None:
    """A subframe of the C/A code's message, of GPS or QZSS: its words 3 to 10."""
    data = [_last(word >> 6, 24) for word in words]
    if len(words) != 10 or data[0] >> 16 != _GPS_PREAMBLE:
        return None
    if any(
        gps_parity(bits) ^ word & 63 not in _GPS_SYNDROMES for bits, word in zip(data, words, strict=True)
    ):
        return None
    return Page(data[1] >> 2 & 7, _joined(data[2:], 24), 192)


def galileo_page(words: Sequence[int]) -> Page | None:
    """A word of I/NAV, from the even and the odd half of a nominal page (OS SIS ICD, 4.3.2)."""
    if len(words) < 8:
        return None
    even, odd = _joined(words[:4], 32) >> 14, _joined(words[4:8], 32) >> 22  # 114 bits; 82 and the CRC
    if even >> 112 != 0b00 or odd >> 104 != 0b10 or crc24q((even << 106 | odd).to_bytes(28)):
        return None
    word = even << 16 | _last(odd >> 88, 16)
    return Page(word >> 122, _last(word, 122), 122)


_BEIDOU_PREAMBLE = 0b11100010010
_BCH_POLYNOMIAL = 0b10011
_BEIDOU_HEAD_BITS = 38
_D1_PAGE_S, _D2_PAGE_S = 6, 3


def bch_parity(data: int) -> int:
    """The four check bits of BCH(15,11) (BDS-SIS-ICD-B1I, 5.1.3)."""
    rest = data << 4
    while rest >> 4:
        rest ^= _BCH_POLYNOMIAL << rest.bit_length() - 5
    return rest


_BCH_PARITIES = [bch_parity(data) for data in range(1 << 11)]


def _bch_word_holds(word: int) -> bool:
    first, second = _last(word >> 19, 11), _last(word >> 8, 11)
    return _BCH_PARITIES[first] << 4 | _BCH_PARITIES[second] == word & 255


def beidou_page(words: Sequence[int], *, geostationary: bool) -> Page | None:
    """A subframe of D1, or a page of the first subframe of D2, which fills five words."""
    if len(words) != 10 or _last(words[0] >> 19, 11) != _BEIDOU_PREAMBLE:
        return None
    first, *rest = words[:5] if geostationary else words
    if _BCH_PARITIES[_last(first >> 4, 11)] != first & 15 or not all(map(_bch_word_holds, rest)):
        return None
    subframe, week_s = first >> 12 & 7, _last(first >> 4, 8) << 12 | _last(rest[0] >> 18, 12)
    size = 26 + 22 * len(rest) - _BEIDOU_HEAD_BITS
    bits = _last(_joined([word >> 8 for word in rest], 22), size)
    if not geostationary:
        return Page(subframe, bits, size, week_s - _D1_PAGE_S * subframe)
    number = bits >> size - 4
    return (
        Page(number, _last(bits, size - 4), size - 4, week_s - _D2_PAGE_S * number) if subframe == 1 else None
    )


# A Hamming code: the 77 data bits, last first, take the places that are no power of two (ICD 5.1, 4.7).
_HAMMING_PLACES = [place for place in range(3, 85) if place & place - 1]
_HAMMING_MASKS = [
    sum(1 << bit for bit, place in enumerate(_HAMMING_PLACES) if place >> check & 1) for check in range(7)
]


def glonass_parity(data: int) -> int:
    checks = _joined([(data & mask).bit_count() for mask in reversed(_HAMMING_MASKS)], 1)
    return (data.bit_count() + checks.bit_count() & 1) << 7 | checks


def glonass_page(words: Sequence[int]) -> Page | None:
    """A string. The fourth word is u-blox's own, and numbers the superframe and the frame."""
    if len(words) != 4:
        return None
    data, parity = divmod(_joined(words[:3], 32) >> 11, 256)
    return Page(data >> 72, _last(data, 72), 72, words[3]) if glonass_parity(data) == parity else None
