"""The standard atmosphere, which range and carrier corrections are both relative to."""

from ionocast_receiver.arithmetic import _mul, _sincos, _sqrt
from ionocast_receiver.constants import _ONE


def _troposphere_mapping_q25(elevation_turns_q32: int) -> int:
    """Black and Eisner's 1.001 / root(0.002001 + sin^2 E), which is 1 / root(1 - cos^2 E / 1.001^2)."""
    cosine = _sincos(elevation_turns_q32)[1]
    square_q30 = _ONE - _mul(_mul(cosine, 1071597557), cosine)
    return _sqrt(16 * square_q30)[1] if square_q30 < _ONE >> 6 else _sqrt(square_q30)[1] >> 2


def _above_user(zenith: int, height_m: int, top_m: int) -> int:
    """Hopfield's profile: of a layer's zenith delay, (1 - height / top)^5 lies above the user."""
    share_q30 = max(top_m - height_m, 0) * ((_ONE + top_m // 2) // top_m)
    for _ in range(5):
        zenith = _mul(zenith, share_q30)
    return zenith


def _troposphere_m_q16(height_m: int, extra_wet_m_q24: int, mapping_q25: int) -> int:
    dry_q24 = _above_user(38671483, height_m, 42400)  # 2.305 m
    wet_q24 = _above_user(1677722 + extra_wet_m_q24, height_m, 11000)  # 0.1 m
    return _mul(dry_q24 + wet_q24, mapping_q25) >> 3
