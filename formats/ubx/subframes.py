"""RXM-SFRBX, the satellites' navigation messages, gathered into ephemerides and ionosphere values.

RTCM's ephemeris messages hold the very fields that the satellites send. So an ephemeris leaves here as such a
message, and is decoded and dated as any other: both protocols give the same record, to the last bit.
"""

import struct
from functools import cache, lru_cache
from typing import NamedTuple

from formats.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SLOTS_PER_SYSTEM
from formats.rtcm.ephemerides import pack_ephemeris
from formats.ubx.assistance import KLOBUCHAR_STEPS
from formats.ubx.pages import Page, beidou_page, galileo_page, glonass_page, gps_page
from formats.ubx.signals import SYSTEM_BY_ID, is_geostationary

# name:bits by page, in the order sent, with the names of ``formats.rtcm.ephemerides``. A name that comes
# again goes on with lower bits, and "_" is not used.
LNAV = {  # IS-GPS-200, figure 20-1
    1: """week:10 source:2 accuracy:4 health:6 tgd2_s:2 l2p_flag:1 _:87 tgd_s:8 tgd2_s:8 toc:16
        clock_rate_per_s:8 clock_rate:16 clock_s:22""",
    2: """iode:8 crs_m:16 delta_n_rad_s:16 m0_rad:32 cuc_rad:16 eccentricity:32 cus_rad:16 sqrt_a:32
        toe_week_s:16 long_fit:1""",
    3: """cic_rad:16 omega0_rad:32 cis_rad:16 i0_rad:32 crc_m:16 omega_rad:32 omega_dot_rad_s:24 iode_3:8
        i_dot_rad_s:14""",
}
INAV = {  # Galileo OS SIS ICD, 4.3.5
    1: "iode:10 toe_week_s:14 m0_rad:32 eccentricity:32 sqrt_a:32",
    2: "iode_2:10 omega0_rad:32 i0_rad:32 omega_rad:32 i_dot_rad_s:14",
    3: "iode_3:10 omega_dot_rad_s:24 delta_n_rad_s:16 cuc_rad:16 cus_rad:16 crc_m:16 crs_m:16 accuracy:8",
    4: "iode_4:10 own_prn:6 cic_rad:16 cis_rad:16 toc:14 clock_s:31 clock_rate:21 clock_rate_per_s:6",
    5: "ai0:11 ai1:11 ai2:14 _:5 tgd_s:10 tgd2_s:10 e5b:2 e1:2 e5b:1 e1:1 week:12",
}
_BEIDOU_FIRST = "health:1 fit_interval:5 accuracy:4 week:13 toc:17 tgd_s:10 tgd2_s:10"
D1 = {  # BDS-SIS-ICD-B1I, figures 5-8 to 5-10
    1: f"{_BEIDOU_FIRST} _:64 clock_rate_per_s:11 clock_s:24 clock_rate:22 iode:5",
    2: """delta_n_rad_s:16 cuc_rad:18 m0_rad:32 eccentricity:32 cus_rad:18 crc_m:18 crs_m:18 sqrt_a:32
        toe_week_s:2""",
    3: """toe_week_s:15 i0_rad:32 cic_rad:18 omega_dot_rad_s:24 cis_rad:18 i_dot_rad_s:14 omega0_rad:32
        omega_rad:32""",
}
D2 = {  # the same, figure 5-14
    1: _BEIDOU_FIRST,
    3: "_:38 clock_s:24 clock_rate:4",
    4: "clock_rate:18 clock_rate_per_s:11 iode:5 delta_n_rad_s:16 cuc_rad:14",
    5: "cuc_rad:4 m0_rad:32 cus_rad:18 eccentricity:10",
    6: "eccentricity:22 sqrt_a:32 cic_rad:10",
    7: "cic_rad:8 cis_rad:18 toe_week_s:17 i0_rad:21",
    8: "i0_rad:11 crc_m:18 crs_m:18 omega_dot_rad_s:19",
    9: "omega_dot_rad_s:5 omega0_rad:32 omega_rad:27",
    10: "omega_rad:5 i_dot_rad_s:14",
}
STRINGS = {  # GLONASS ICD 5.1, table 4.6
    1: "_:16 vx_km_s:24 ax_km_s2:5 x_km:27",
    2: "health:1 _:3 toc:7 _:5 vy_km_s:24 ay_km_s2:5 y_km:27",
    3: "_:1 clock_rate:11 _:3 malfunction:1 vz_km_s:24 az_km_s2:5 z_km:27",
    4: "tau_s:22 _:5 age_days:5 _:33 own_prn:5",
}

_MESSAGES = {GPS: 1019, GLONASS: 1020, GALILEO: 1046, BEIDOU: 1042, QZSS: 1044}
_HEAD = struct.Struct("<BBBBB3x")  # system, satellite, signal, GLONASS channel plus 7, words
_KLOBUCHAR_PAGE = 0b01_111000  # data ID 1 and page ID 56, in subframe 4
_PAGES_HOLD_S = 100.0
"""Issue numbers come round again, so a page from a satellite's last pass must not complete a set."""
_MOST_QZSS = 10


class Ionosphere(NamedTuple):
    system: int
    values: tuple[float, ...]
    """Klobuchar's eight for GPS, and NeQuick's three for Galileo."""


class SubframeCollector:
    """Follows one receiver. An ephemeris comes out each time that all its pages have been heard."""

    def __init__(self) -> None:
        self._pages: dict[tuple[int, int, int], dict[int, tuple[float, Page]]] = {}

    def feed(self, payload: bytes, time_s: float) -> list[bytes | Ionosphere]:
        """What a message completes; bytes are an RTCM payload. ``time_s`` is the receiver's last epoch."""
        if len(payload) < _HEAD.size:
            return []
        gnss, prn, signal, channel, count = _HEAD.unpack_from(payload)
        system = SYSTEM_BY_ID.get(gnss)
        if system is None or len(payload) != _HEAD.size + 4 * count:
            return []
        if not 1 <= prn <= (_MOST_QZSS if system == QZSS else SLOTS_PER_SYSTEM - 1):
            return []
        page, layout = _page(system, prn, struct.unpack_from(f"<{count}I", payload, _HEAD.size))
        if page is None:
            return []
        if system == GPS and page.number == 4 and page.bits >> page.size - 8 == _KLOBUCHAR_PAGE:
            return [_klobuchar(page)]
        if page.number not in layout:
            return []

        held = self._pages.setdefault((system, prn, signal), {})
        held[page.number] = time_s, page
        if len(held) < len(layout) or any(
            other.frame != page.frame or abs(time_s - heard_s) > _PAGES_HOLD_S
            for heard_s, other in held.values()
        ):
            return []
        pages = ((text, held[number][1]) for number, text in layout.items())
        used = tuple((text, each.size, each.bits & _used_bits(text, each.size)) for text, each in pages)
        if items := _items(system, prn, channel & 31, used):
            held.clear()
        return list(items)


@lru_cache(maxsize=256)  # a satellite repeats its ephemeris for up to two hours
def _items(
    system: int, prn: int, channel: int, pages: tuple[tuple[str, int, int], ...]
) -> tuple[bytes | Ionosphere, ...]:
    """From each page's layout, size and bits; empty if they do not belong together."""
    counts: dict[str, int] = {}
    for text, size, bits in pages:
        for name, width, shift in _fields(text, size):
            counts[name] = counts.get(name, 0) << width | bits >> shift & (1 << width) - 1
    if not _belong_together(counts, system, prn):
        return ()
    counts |= {"prn": prn, "channel": channel}
    if system == QZSS:
        counts["fit_interval"] = counts["long_fit"]
    if system == GLONASS:
        counts["health"] |= counts["malfunction"]
    ephemeris = pack_ephemeris(_MESSAGES[system], counts)
    return (ephemeris, _nequick(counts)) if system == GALILEO else (ephemeris,)


def _page(system: int, prn: int, words: tuple[int, ...]) -> tuple[Page | None, dict[int, str]]:
    if system == GALILEO:
        return galileo_page(words), INAV
    if system == GLONASS:
        return glonass_page(words), STRINGS
    if system == BEIDOU:
        return beidou_page(words, geostationary=is_geostationary(prn)), D2 if is_geostationary(prn) else D1
    return gps_page(words), LNAV


@cache
def _fields(text: str, size: int) -> list[tuple[str, int, int]]:
    """Each name with its width, and how many of the page's bits follow it."""
    fields = []
    for name, width in (item.split(":") for item in text.split()):
        size -= int(width)
        fields += [(name, int(width), size)] * (name != "_")
    return fields


@cache
def _used_bits(text: str, size: int) -> int:
    return sum((1 << width) - 1 << shift for _, width, shift in _fields(text, size))


def _belong_together(counts: dict[str, int], system: int, prn: int) -> bool:
    """Whether the pages are of one issue, and of this satellite: a receiver can lock on to another's code."""
    issues = {count for name, count in counts.items() if name.startswith("iode")}
    if system in (GPS, QZSS):
        issues.add(counts["tgd2_s"] & 255)  # the IODC
    one_time = system != BEIDOU or counts["toe_week_s"] == counts["toc"]
    return len(issues) <= 1 and one_time and counts.get("own_prn", prn) == prn


def _klobuchar(page: Page) -> Ionosphere:
    counts = struct.unpack_from("8b", page.bits.to_bytes(page.size // 8), 1)
    return Ionosphere(GPS, tuple(count * step for count, step in zip(counts, KLOBUCHAR_STEPS, strict=True)))


def _nequick(counts: dict[str, int]) -> Ionosphere:
    def signed(name: str, width: int) -> int:
        return counts[name] - (counts[name] >> width - 1 << width)

    return Ionosphere(GALILEO, (counts["ai0"] / 4, signed("ai1", 11) / 2**8, signed("ai2", 14) / 2**15))
