"""The stream's rate that a link has the air time for."""

import math
from dataclasses import replace

from generator.encoder.budget import allows_carrier, budget
from generator.encoder.carrier_frames import Packer
from generator.encoder.plan import USED_SHARE
from generator.settings import STEP_S, Settings
from ionocast.links.pacing import Link, Pacer, capacity_bit_s

_USUAL_FRAME_BYTES = 55  # of the ionosphere and the ranges, beside carrier


def fitting_rate_bit_s(link: Link, settings: Settings) -> float:
    """The settings' rate, or as much of it as the link can carry."""
    rate_bit_s = min(capacity_bit_s(link, settings.frame_bytes), settings.rate_bit_s)
    while not settings.burst_s and allows_carrier(slower := replace(settings, rate_bit_s=max(rate_bit_s, 1))):
        # A frame at every step is shorter than the usual one, and so spends more on the radio's own header.
        carrier_bit_s = USED_SHARE * budget(slower, carrier=True).carrier_bit_s
        packer, step_bytes = Packer(slower), carrier_bit_s * STEP_S / 8
        turn_bytes = max(step_bytes, packer.bytes_for(packer.least_rows(step_bytes)))
        size_bytes = turn_bytes / math.ceil(turn_bytes / settings.frame_bytes)
        carrier_share = carrier_bit_s / 8 / size_bytes * link.air_time_s(size_bytes)
        usual_bytes = min(_USUAL_FRAME_BYTES, 0.8 * settings.frame_bytes)
        others_share = (
            (USED_SHARE * rate_bit_s - carrier_bit_s) / 8 / usual_bytes * link.air_time_s(usual_bytes)
        )
        if carrier_share + others_share <= Pacer(link).share:
            break
        rate_bit_s = math.ceil(2 * rate_bit_s - 1) / 2
    return rate_bit_s
