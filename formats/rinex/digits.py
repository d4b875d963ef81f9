"""Decimal digits to integers, eight at a time in a 64-bit word."""

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools, Ints

Words = NDArray[np.uint64]
_EACH_BYTE = 0x0101010101010101
_LAST_BYTES = np.array([2**64 - 256 ** (8 - count) for count in range(9)], np.uint64)


def joined_digits(words: Words) -> Ints:
    """Each byte holds 0 to 9, the first being the most significant. The words are overwritten."""
    for factor, bits, mask in (
        (10, 8, 0x00FF00FF00FF00FF),
        (100, 16, 0x0000FFFF0000FFFF),
        (10000, 32, 2**32 - 1),
    ):
        words *= np.uint64((factor << bits) + 1)
        words >>= np.uint64(bits)
        words &= np.uint64(mask)
    return words.view(np.int64)


def last_digits(text: Words, count: Ints | int) -> tuple[Ints, Bools]:
    """The number in the last ``count`` of eight characters, and whether those are all digits."""
    words = (text ^ np.uint64(ord("0") * _EACH_BYTE)) & _LAST_BYTES[count]
    beyond_nine = (words + np.uint64((128 - 10) * _EACH_BYTE) | words) & np.uint64(128 * _EACH_BYTE)
    return joined_digits(words), beyond_nine == 0
