"""RTCM messages with the faults of real receivers, packed field by field."""

from formats.gnss.satellites import prn_of, system_of
from formats.rtcm.bits import pack
from formats.rtcm.framing import frame
from formats.rtcm.signals import LIGHT_M_PER_MS, MSM_BASES
from formats.rtcm.times import stamp_ms

RATE_M_S = 400


def msm7(time_s, sats, *, station=0, more=False, late_s=0, half_cycle=False, rate_sign=1):
    """The first signal of one system's satellites, whose ranges grow by ``RATE_M_S``."""
    system, count = system_of(sats[0]), len(sats)
    ranges = [round(2**29 * (70 + sat % 7 + time_s % 3600 * RATE_M_S / LIGHT_M_PER_MS)) for sat in sats]
    head = [(MSM_BASES[system] + 7, 12), (station, 12), (stamp_ms(system, time_s + late_s), 30), (more, 1)]
    head += [(0, 18), (sum(1 << 64 - prn_of(sat) for sat in sats), 64), (1 << 30, 32), (2**count - 1, count)]
    fields = [
        ([each >> 29 for each in ranges], 8), ([7] * count, 4), ([each >> 19 & 1023 for each in ranges], 10),
        ([rate_sign * RATE_M_S] * count, 14), ([each % 2**19 for each in ranges], 20),
        ([each % 2**19 * 4 for each in ranges], 24), ([700] * count, 10), ([half_cycle] * count, 1),
        ([720] * count, 10), ([0] * count, 15),
    ]  # fmt: skip
    return frame(pack(head + [(value, width) for values, width in fields for value in values]))
